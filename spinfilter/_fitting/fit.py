"""One candidate trajectory laid against a window, and the information it carries."""

from typing import NamedTuple

import numpy as np

from .._base.dynamics import STEADY, Dynamics
from .._base.observations import Window
from .._base.rotations import IDENTITY, to_matrix
from .._base.types import Array, Vector
from .._kernels import fits
from .._kernels.geometry import rotate


class Start(NamedTuple):
    """A motion with no attitude: where a refinement begins."""

    rate: Array
    dynamics: Dynamics = STEADY


class Equations(NamedTuple):
    """Over δθ, the free part of the rate, and the inertia's shapes."""

    information: Array
    descent: Array  # the direction in which the cost falls
    gram: Array  # the mean square, over the window, of the attitude error that each causes


class Joint(NamedTuple):
    """What a fit to samples of every kind adds."""

    equations: Equations  # of the samples alone, with the sensors' unknowns last
    prior: Array  # the information on those unknowns
    table: Array
    turns: Array  # a quaternion a row of the table
    misfits: Array  # body vectors, in sigmas
    components: int
    sensor_unknowns: Array


class Fit(NamedTuple):
    """Vectors are in the body frame of the newest epoch, where the spin has been taken out."""

    quaternion: Array
    rate: Array
    dynamics: Dynamics
    free: Array  # (3, k): the directions in which the rate was estimated
    path: Array
    measured: Array
    predicted: Array
    sample_costs: Array
    cost: float
    joint: Joint | None = None

    @property
    def start(self) -> Start:
        return Start(self.rate, self.dynamics)

    @property
    def unknowns(self) -> int:
        return 3 + int(self.free.shape[1]) + len(self.dynamics.shapes)

    def basis(self) -> Array:
        """From the unknowns to (δθ, δω, shapes)."""
        size = 6 + len(self.dynamics.shapes)
        if self.free.shape[1] == 3:
            return np.eye(size)
        basis = np.zeros((size, self.unknowns))
        basis[:3, :3], basis[3:6, 3:] = IDENTITY, self.free
        return basis

    def equations(self, window: Window, scale: float = 1.0) -> Equations:
        """`scale` is the variance of the noise in units of 1/κ, which a prior does not share."""
        if self.joint is not None:
            (whole, descent, gram), size = self.joint.equations, self.unknowns
            coupling = np.linalg.solve(
                whole[size:, size:] + scale * self.joint.prior, whole[size:, :size]
            )
            return Equations(
                whole[:size, :size] - whole[:size, size:] @ coupling, descent[:size], gram
            )
        path = self.dynamics.path(self.rate, window.offsets, errors=True)
        found = fits.normal_equations(path, self.measured, self.predicted, window.weights)
        return self.restricted(*found)

    def restricted(self, information: Array, descent: Array, gram: Array) -> Equations:
        if self.free.shape[1] == 3:
            return Equations(information, descent[:, 0], gram)
        basis = self.basis()
        return Equations(
            basis.T.dot(information).dot(basis),
            descent[:, 0].dot(basis),
            basis.T.dot(gram).dot(basis),
        )

    def to_inertial(self, vector: Array) -> Vector:
        return rotate(self.quaternion.tolist(), vector.tolist())

    def in_body(self, vectors: Array) -> Array:
        """Vectors (n, 3, ...) turned back into the body frame of their own samples."""
        return np.asarray(np.einsum("nij,ni...->nj...", to_matrix(self.path[:, :4]), vectors))


def lay(
    window: Window, start: Start, free: Array = IDENTITY, quaternion: Array | None = None
) -> Fit:
    """A motion against the vectors of a window, with the best attitude unless one is given."""
    attitude = np.zeros(4) if quaternion is None else quaternion
    path = start.dynamics.path(start.rate, window.offsets)
    laid = fits.lay(path, window.body, window.reference, window.weights, attitude)
    return Fit(attitude, start.rate, start.dynamics, free, path, *laid)


def lay_again(window: Window, fit: Fit) -> Fit:
    """The same trajectory against other samples."""
    return lay(window, fit.start, fit.free, fit.quaternion)
