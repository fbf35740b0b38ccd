"""Starting points for a tumbling body: Wahba's problem on a grid over the ball of body rates."""

import math

import numpy as np

from .._base.errors import LimitError
from .._base.observations import Window
from .._base.rigid_body import RigidBody
from .._base.rotations import QUADRATIC_MAP, best_gains
from .._base.types import Array

MAX_WORK = 1e8  # grid points × (samples + radians turned): about a minute
_SPACING = 1.2  # over the time span
_BATCH_STATES = 30_000


def tumble_seeds(window: Window, body: RigidBody, max_rate: float, most: int) -> list[Array]:
    """Body rates at the newest epoch that fit better than their neighbours, best first."""
    from scipy.ndimage import maximum_filter

    turned = max_rate * window.span
    reach = max(turned / _SPACING, 3.0)  # the ball's radius, in grid cells
    if reach > 1e3 or 4.2 * reach**3 * (len(window) + turned) > MAX_WORK:
        raise LimitError(
            f"the tumble search is too large: max_rate × the time span is {turned:.3g} rad, with "
            f"{len(window)} samples. Reduce max_rate, or use a shorter window; the work grows as "
            "the fourth power of their product, and 20 rad takes about a second."
        )
    half = math.ceil(reach)
    cells = np.mgrid[-half : half + 1, -half : half + 1, -half : half + 1]
    inside = (cells**2).sum(axis=0) <= (reach + 0.5) ** 2
    # Principal axes make the grid, and so the result, turn with the body frame.
    rates = np.linalg.eigh(body.tensor)[1] @ cells[:, inside] * (max_rate / reach)

    # Rates are those at mid-window, from where errors have the least time to grow.
    middle = float(window.offsets[0] + window.offsets[-1]) / 2
    batch = max(64, _BATCH_STATES // max(len(window), 30))
    gains = np.full(inside.shape, -np.inf)
    gains[inside] = np.concatenate(
        [
            _gains(window, body.states_at(rates[:, i : i + batch], window.offsets - middle, 3e-3))
            for i in range(0, rates.shape[1], batch)
        ]
    )
    # Only face neighbours count, so that a long slanting ridge gives several seeds.
    faces = np.abs(np.mgrid[-1:2, -1:2, -1:2]).sum(axis=0) <= 1
    peaks = np.flatnonzero((gains == maximum_filter(gains, footprint=faces))[inside])
    peaks = peaks[(-gains[inside][peaks]).argsort()[:most]]
    return list(body.states_at(rates[:, peaks], np.array([-middle]))[0, 4:].T)


def _gains(window: Window, states: Array) -> Array:
    quaternions = states[:, :4]
    products = (quaternions[:, :, None] * quaternions[:, None]).reshape(-1, states.shape[2])
    # Σ κ r (Φ b)ᵀ is linear in the products of each Φ's quaternion.
    to_profile = np.einsum(
        "n,ni,nk,jkq->ijnq",
        window.weights,
        window.reference,
        window.body,
        QUADRATIC_MAP.reshape(3, 3, 16),
    )
    return best_gains((to_profile.reshape(9, -1) @ products).T.reshape(-1, 3, 3))
