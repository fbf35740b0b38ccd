"""The result of a solve."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks, clock
from .._data.errors import InputError
from .._dynamics.dynamics import SHAPES, STEADY, Dynamics, known_inertia
from .._math.types import Array

Status = Literal["ok", "ambiguous", "unobservable", "poor_fit"]


def copied_attribute(estimate: object, name: str) -> object:
    """Return an attribute, with arrays copied: SciPy's Rotation refuses read-only ones."""
    value = object.__getattribute__(estimate, name)
    return value.copy() if type(value) is np.ndarray else value


@dataclass(frozen=True, eq=False, kw_only=True)
class SpinEstimate:
    """Attitude and rate at the newest epoch of a window, with the evidence. Check `ok` first."""

    time: float
    attitude: Rotation
    """From body to inertial."""
    spin_rate: float
    """The right-handed component of `angular_velocity` along `spin_axis`."""
    spin_axis: Array
    angular_velocity: Array
    covariance: Array = field(repr=False)
    """6×6 over (δθ, δω) in the body frame. It describes this solution only, not its rivals."""
    cost: float
    lower_bound: float
    """No trajectory of the model costs less on the kept samples."""
    certified: bool
    """`lower_bound` proves `cost` globally least. Whether the model is right is for `status`."""
    solver: str
    status: Status
    reason: str
    residuals: Array = field(repr=False)
    """Each sample's residual angle, in the order given, those left out included."""
    outliers: Array
    """Indices of the samples left out, as outliers or as no measurement."""
    residual_sigma: float
    """The noise per axis that the kept residuals show."""
    rivals: tuple["SpinEstimate", ...] = field(default=(), repr=False)
    """Other solutions that the data cannot rule out, best first."""
    relaxation_exact: bool | None = None
    """With `error_bounds`, whether the relaxation gave a single trajectory."""
    inertia: Array | None = field(default=None, repr=False)
    """The tensor, if the fit follows Euler's equations. An estimated one has a trace of 3."""
    joint_covariance: Array | None = field(default=None, repr=False)
    """With an estimated inertia, 11×11: (δθ, δω), then the tensor's five shapes."""
    _handover: Any = field(default=None, repr=False)

    if not TYPE_CHECKING:
        __getattribute__ = copied_attribute

    @property
    def inertia_sigma(self) -> Array | None:
        """The standard deviation of each entry of an estimated `inertia`."""
        covariance = self.joint_covariance
        if covariance is None:
            return None
        return np.asarray(np.sqrt(np.einsum("aij,ab,bij->ij", SHAPES, covariance[6:, 6:], SHAPES)))

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    @property
    def inertial_spin_axis(self) -> Array:
        """The unit vector along the angular velocity, or along `spin_axis` at rest."""
        speed = np.linalg.norm(self.angular_velocity)
        direction = self.angular_velocity / speed if speed else self.spin_axis
        return np.asarray(self.attitude.as_matrix() @ direction)

    def attitude_at(self, t: ArrayLike) -> Rotation:
        """Return the attitude at one time or an array of times, earlier or later."""
        times = checks.finite_array("t", clock.seconds("t", t))
        if times.ndim > 1:
            raise InputError(f"t must be a number or have shape (n,), not {times.shape}")
        offsets = np.atleast_1d(times) - self.time
        turns = dynamics_of(self).trajectory(self.angular_velocity, offsets)[0]
        return self.attitude * Rotation.from_quat(turns if times.ndim else turns[0])


def dynamics_of(estimate: SpinEstimate) -> Dynamics:
    if (tensor := estimate.inertia) is None:
        return STEADY
    return known_inertia(tensor) if estimate.joint_covariance is None else Dynamics(tensor, SHAPES)
