"""What `reconstruct` reports."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._base.types import Array
from .._fitting.conclude import Solution
from .._fitting.estimate import Status
from .._sensors.calibration import Calibration
from .intake import Strengths
from .track import Track

_KNOWN = 0.2  # a rate whose sigma is a greater share of it is not worth giving


@dataclass(frozen=True, eq=False, kw_only=True)
class Pass:
    """One unbroken spell of telemetry. What is undecided is None.

    The motion is that at the middle of the longest segment that was tracked.
    """

    start: float
    stop: float
    samples: int
    """How many epochs it has."""
    tracked: int
    """How many of them have an attitude."""
    status: Status
    reason: str
    spin_rate: float | None = None
    """The size of the angular velocity."""
    spin_rate_sigma: float | None = None
    """Where the attitude is undecided, it covers the rivals."""
    inertial_spin_axis: Array | None = None
    inertia: Array | None = None
    inertia_sigma: Array | None = None
    rate_noise: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction:
    """A whole record's attitude history, with a verdict on each pass."""

    track: Track
    passes: tuple[Pass, ...]
    calibration: Calibration | None
    strengths: Strengths | None = field(repr=False)
    """At each raw magnetometer reading: `t`, and the `model`, `raw` and `calibrated` strength."""
    left_out: dict[str, int]
    """How many readings were no measurement, by cause."""


def speed_and_sigma(rate: Array, covariance: Array) -> tuple[float, float]:
    speed = float(np.linalg.norm(rate))
    along = rate / speed if speed else np.full(3, 3**-0.5)
    return speed, math.sqrt(max(along @ covariance[3:, 3:] @ along, 0.0))


def undecided_rate(solution: Solution) -> tuple[float | None, float | None]:
    """The speed that all of a window's solutions share, if they nearly do."""
    best = solution.estimate
    if solution.search is None or best.status == "poor_fit":
        return None, None
    speeds, sigmas = np.transpose(
        [speed_and_sigma(each.angular_velocity, each.covariance) for each in (best, *best.rivals)]
    )
    sigma = float(np.hypot(speeds - speeds[0], sigmas).max())
    if best.status == "unobservable":
        # The reference's own turning adds to the spin or takes from it, as the attitude has it.
        used, sensors = solution.search.used, solution.sensors
        rows = np.flatnonzero(sensors == np.bincount(sensors).argmax())
        if span := used.offsets[rows[-1]] - used.offsets[rows[0]]:
            sigma = math.hypot(sigma, math.dist(*used.reference[rows[[0, -1]]]) / span)
    return (float(speeds[0]), sigma) if sigma <= _KNOWN * speeds[0] else (None, None)
