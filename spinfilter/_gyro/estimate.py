"""The result of a solve with a gyro."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from scipy.spatial.transform import Rotation

from .._math.types import Array
from .._window.estimate import Status, copied_attribute


class Tuning(NamedTuple):
    """What a window has found out about the sensors, for the filter."""

    walk: float  # the attitude's random walk, in rad²/s
    interval: float  # the seconds between two samples of a sensor that tell something new
    bias_sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class GyroEstimate:
    """The attitude and the gyro's bias at the newest epoch of a window. Check `ok` first."""

    time: float
    attitude: Rotation
    """From body to inertial."""
    gyro_bias: Array
    """The gyro reads the body rate plus this."""
    covariance: Array = field(repr=False)
    """6×6 over δθ and the true bias less this one. It describes this solution, not its rivals."""
    cost: float
    """The least of the vectors' cost plus the bias's prior, for a gyro that has no noise."""
    lower_bound: float
    certified: bool
    """`lower_bound` proves `cost` globally least. Whether the model is right is for `status`."""
    status: Status
    reason: str
    outliers: Array
    """Indices of the samples left out, as wild or as no measurement."""
    rivals: tuple["GyroEstimate", ...] = field(default=(), repr=False)
    """Other solutions that the data cannot rule out, best first."""
    _handover: Any = field(default=None, repr=False)

    if not TYPE_CHECKING:
        __getattribute__ = copied_attribute

    @property
    def ok(self) -> bool:
        return self.status == "ok"
