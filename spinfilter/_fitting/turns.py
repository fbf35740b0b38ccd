"""A rigid body's rivals, turned about a reference that moves little."""

import math
from collections.abc import Iterator

import numpy as np

from .._base.observations import Window
from .._base.rotations import symmetric_eigen
from .._kernels.geometry import compose, from_rotvec
from .fit import Fit, Start, lay

_TURNS = 6  # the cost along the valley has one or two minima, each far wider than a sixth of it


def turned_starts(window: Window, fit: Fit) -> Iterator[Start]:
    """The rates that best make up for turning the attitude about the references' main direction.

    They differ so little from the fit's that a search over rates takes them all for one peak. A
    spinner's mirror is such a turn, but a tumbler's has no closed form.
    """
    main = symmetric_eigen((fit.predicted.T * window.weights) @ fit.predicted)[1][:, 2]
    free = np.linalg.svd(np.append(main, np.zeros(3))[None])[2][1:]  # all of δθ and δω but that
    for part in range(1, _TURNS):
        turn = from_rotvec(*(main * (math.tau * part / _TURNS)))
        turned = lay(window, fit.start, fit.free, np.array(compose(tuple(fit.quaternion), turn)))
        information, descent, _ = turned.equations(window)
        step = np.linalg.lstsq(free @ information[:6, :6] @ free.T, free @ descent[:6])[0] @ free
        if step @ descent[:6] > turned.cost:  # the rate takes up over half of the cost
            yield Start(fit.rate + step[3:], fit.dynamics)
