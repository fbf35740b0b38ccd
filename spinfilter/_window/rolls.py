"""A rigid body's rivals, turned about a reference that moves little."""

import math
from collections.abc import Iterator

import numpy as np

from .._data.window import Window
from .._math.geometry import compose, from_rotvec
from .._math.rotations import symmetric_eigen
from .._math.types import Array
from .fit import Fit, Start, evaluate_motion

_TURNS = 6  # the cost along the valley has one or two minima, each far wider than a sixth of it
_STEPS = 3  # of Gauss-Newton, which bring a turn that can compete within 0.1 of its least cost


def rolled_fits(window: Window, fit: Fit) -> Iterator[Fit]:
    """Yield the fit rolled about the references' main direction, where a rate makes up for it.

    Those rates differ so little that a search takes them all for one peak. A spinner's mirror is
    such a turn, but a tumbler's has no closed form.
    """
    main = symmetric_eigen((fit.predicted.T * window.weights) @ fit.predicted)[1][:, 2]
    free = np.linalg.svd(np.append(main, np.zeros(3))[None])[2][1:]  # all of δθ and δω but that
    for part in range(1, _TURNS):
        turned = _moved(window, fit, np.append(main * (math.tau * part / _TURNS), np.zeros(3)))
        cutoff = (fit.cost + turned.cost) / 2  # in a valley, the rate takes up most of the rise
        for _ in range(_STEPS):
            information, negative_gradient, _gram = turned.equations(window)
            step = (
                np.linalg.lstsq(free @ information[:6, :6] @ free.T, free @ negative_gradient[:6])[
                    0
                ]
                @ free
            )
            if turned.cost - step @ negative_gradient[:6] / 2 > cutoff:
                break
            turned = _moved(window, turned, step)
        else:
            yield turned


def _moved(window: Window, fit: Fit, step: Array) -> Fit:
    quaternion = compose(fit.quaternion.tolist(), from_rotvec(*step[:3]))
    return evaluate_motion(
        window, Start(fit.rate + step[3:], fit.dynamics), fit.free, np.array(quaternion)
    )
