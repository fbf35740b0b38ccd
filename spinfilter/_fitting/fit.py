"""One candidate trajectory laid against a window, and the information it carries."""

from dataclasses import dataclass

import numpy as np

from .._base.dynamics import turns_about, turns_and_levers
from .._base.observations import Window
from .._base.rigid_body import RigidBody
from .._base.rotations import IDENTITY, best_quaternion, skew, to_matrix
from .._base.types import Array


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """Vectors are in the body frame of the newest epoch, where the spin has been taken out."""

    quaternion: Array
    matrix: Array
    rate: Array
    free: Array  # (3, k): the directions in which the rate was estimated
    turns: Array  # (n, 3, 3): from the body frame of each sample
    levers: Array  # (n, 3, k): the attitude error at each sample, per error in the rate
    measured: Array
    predicted: Array
    sample_costs: Array
    cost: float

    @property
    def unknowns(self) -> int:
        return 3 + int(self.free.shape[1])

    def jacobian(self) -> Array:
        """(n, 3, 3 + k): how the predicted vectors move with the errors. Theory equation (12)."""
        cross = skew(self.predicted)
        return np.concatenate((cross, cross @ self.levers), axis=2)

    def normal_equations(self, weights: Array) -> tuple[Array, Array]:
        """The information matrix, and the direction in which the cost falls."""
        jacobian = self.jacobian()
        weighted = (jacobian * weights[:, None, None]).reshape(-1, self.unknowns).T
        misfit = (self.measured - self.predicted).ravel()
        return weighted.dot(jacobian.reshape(-1, self.unknowns)), weighted.dot(misfit)

    def rate_units(self, window: Window) -> Array:
        """(k, k): rate errors that each move the attitude by 1 rad, RMS over the window."""
        gram = np.einsum("n,nij,nik->jk", window.weights, self.levers, self.levers)
        gram = gram / window.total_weight
        if len(gram) < 2:
            return np.asarray((gram + 1e-200) ** -0.5)
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1] + 1e-200)))

    def in_body(self, vectors: Array) -> Array:
        """Vectors (n, 3, ...) turned back into the body frame of their own samples."""
        return np.asarray(np.einsum("nij,ni...->nj...", self.turns, vectors))


def spin_fit(
    window: Window, axis: Array, rate: float, pinned: bool, quaternion: Array | None = None
) -> Fit:
    """A spin about a known axis, with the best attitude unless one is given."""
    free = axis[:, None][:, : 0 if pinned else 1]
    turns = turns_about(axis, window.offsets * rate)
    return _fit(window, axis * rate, free, turns, window.offsets[:, None, None] * free, quaternion)


def free_fit(
    window: Window, rate: Array, body: RigidBody | None, quaternion: Array | None = None
) -> Fit:
    """A motion from any body rate, with the best attitude unless one is given."""
    return _fit(window, rate, IDENTITY, *turns_and_levers(rate, window.offsets, body), quaternion)


def _fit(
    window: Window, rate: Array, free: Array, turns: Array, levers: Array, quaternion: Array | None
) -> Fit:
    measured = np.einsum("nij,nj->ni", turns, window.body)
    if quaternion is None:
        quaternion = best_quaternion((window.reference.T * window.weights).dot(measured))
    matrix = to_matrix(quaternion)
    predicted = window.reference.dot(matrix)
    misfit = measured - predicted
    costs = np.vecdot(misfit, misfit) * (window.weights / 2)
    return Fit(
        quaternion,
        matrix,
        rate,
        free,
        turns,
        levers,
        measured,
        predicted,
        costs,
        float(costs.sum()),
    )
