"""One candidate trajectory evaluated on a window, and the information it carries."""

import math
from typing import NamedTuple

import numpy as np

from .._data.window import Window
from .._dynamics.dynamics import STEADY, Dynamics
from .._math.geometry import difference, rotate
from .._math.rotations import IDENTITY, to_matrix
from .._math.types import Array, Vector
from .._search import normal_equations
from .axis_prior import AxisPrior


class Start(NamedTuple):
    """A motion with no attitude: where a refinement begins."""

    rate: Array
    dynamics: Dynamics = STEADY


class Equations(NamedTuple):
    """The normal equations, over δθ, δω and the inertia's shapes."""

    information: Array
    negative_gradient: Array  # of the vectors' cost
    gram: Array  # the mean square, over the window, of the attitude error that each causes


class Joint(NamedTuple):
    """What a fit adds that is under torque, or to samples of every kind."""

    information: Array  # of the samples alone, on the fit's unknowns and then the torque's
    torque: Array  # in sigmas of its prior; any precession's terms come last
    scalars: "Scalars | None"
    precession: float = 0.0  # rad/s about the field
    precession_sigma: float = 0.0
    field: Vector = (0.0, 0.0, 0.0)  # at its newest sample


class Scalars(NamedTuple):
    """A table of vectors and projections, as a fit leaves it."""

    table: Array
    turns: Array  # a quaternion a row of the table
    residuals: Array  # body vectors, in sigmas
    components: int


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
    gap_to_richer: Array | None = None  # `gap_to` a fit with more unknowns, which was not needed
    axis_prior: AxisPrior | None = None
    axis_cost: float = 0.0  # that prior's part of `cost`, which says nothing of the noise

    @property
    def start(self) -> Start:
        return Start(self.rate, self.dynamics)

    @property
    def scalars(self) -> Scalars | None:
        return None if self.joint is None else self.joint.scalars

    @property
    def speed(self) -> float:
        return math.hypot(*self.rate.tolist())

    @property
    def unknowns(self) -> int:
        return 3 + int(self.free.shape[1]) + len(self.dynamics.shapes)

    def basis(self) -> Array:
        """Return the map from the unknowns to (δθ, δω, shapes)."""
        size = 6 + len(self.dynamics.shapes)
        if self.free.shape[1] == 3:
            return np.eye(size)
        basis = np.zeros((size, self.unknowns))
        basis[:3, :3], basis[3:6, 3:] = IDENTITY, self.free
        return basis

    def equations(self, window: Window, scale: float = 1.0) -> Equations:
        """Return the normal equations. `scale`, the noise's variance in 1/κ, weighs a prior."""
        path = self.dynamics.path(self.rate, window.offsets, errors=True)
        information, negative_gradient, gram = normal_equations.normal_equations(
            path, self.measured, self.predicted, window.weights
        )
        if self.joint is not None:
            whole, size, basis = self.joint.information, self.unknowns, self.basis()
            coupling = np.linalg.solve(
                whole[size:, size:] + scale * np.eye(len(whole) - size), whole[size:, :size]
            )
            information = basis @ (whole[:size, :size] - whole[:size, size:] @ coupling) @ basis.T
        return Equations(information, negative_gradient[:, 0], gram)

    def gap_to(self, other: "Fit") -> Array:
        """Return the errors (δθ, δω, this fit's shapes) that would make `other` the truth."""
        turn = difference(self.quaternion.tolist(), other.quaternion.tolist())
        change = other.dynamics.tensor - self.dynamics.tensor
        shapes = self.dynamics.shapes.reshape(-1, 9).dot(change.ravel())
        return np.concatenate([turn, other.rate - self.rate, shapes])

    def to_inertial(self, vector: Array) -> Vector:
        return rotate(self.quaternion.tolist(), vector.tolist())

    def in_body(self, vectors: Array) -> Array:
        """Return vectors (n, 3, ...) turned back into the body frame of their own samples."""
        return np.asarray(np.einsum("nij,ni...->nj...", to_matrix(self.path[:, :4]), vectors))


def evaluate_motion(
    window: Window,
    start: Start,
    free: Array = IDENTITY,
    quaternion: Array | None = None,
    axis_prior: AxisPrior | None = None,
) -> Fit:
    """Return a motion's fit to a window's vectors, at the best attitude unless one is given."""
    attitude = np.zeros(4) if quaternion is None else quaternion
    path = start.dynamics.path(start.rate, window.offsets)
    evaluated = normal_equations.evaluate_motion(
        path, window.body, window.reference, window.weights, attitude
    )
    return Fit(attitude, start.rate, start.dynamics, free, path, *evaluated, None, None, axis_prior)


def reevaluate(window: Window, fit: Fit) -> Fit:
    """Return the same trajectory, free of any torque, against other samples."""
    return evaluate_motion(window, fit.start, fit.free, fit.quaternion, fit.axis_prior)
