"""What `reconstruct` reports."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._batch.priors.model import SpacecraftModel
from .._data import clock
from .._data.findings import Finding
from .._data.track import Track, with_dates
from .._math.types import Array
from .._model.calibration.calibration import Calibration
from .._model.sensor import Quantity
from .._window.estimate import Status
from .timeline import Timeline


class Strengths(NamedTuple):
    """The field's magnitude at each magnetometer reading, in the reference's unit."""

    t: Array
    model: Array
    raw: Array  # with the mean gain alone
    calibrated: Array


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
    motion: Literal["spin", "tumble"] | None = None
    attitude_sigma: float | None = None
    """The median over the tracked epochs of the root of the attitude covariance's trace."""
    clock_offset: float | None = None
    """The seconds to add to its times, if the data show an offset."""
    clock_offset_sigma: float | None = None
    controlled: bool = False
    """Whether a controller holds or steers it."""


@dataclass(frozen=True)
class Check:
    """One test of whether a reconstruction can be trusted, over all of its fitted passes."""

    name: str
    passed: bool
    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Spacecraft:
    """What the motion shows of the body, in its last configuration. The rest is None.

    The inertia has a trace of 3 unless it was given, or a rotor's was.
    The others are in SI units for that inertia.
    """

    inertia: Array | None = None
    inertia_sigma: Array | None = None
    dipole: Array | None = None
    """The residual magnetic dipole, in A m²."""
    dipole_sigma: Array | None = None
    damping: float | None = None
    """The torque is `damping` (ω × B) × B, in N m s / T²: eddy currents, or a B-dot controller."""
    damping_sigma: float | None = None
    momentum: Array | None = None
    """Of a steady wheel that is not logged, in the body frame and in N m s."""
    momentum_sigma: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorFit:
    """What the fit found of one sensor."""

    used: int
    """How many of its readings are in the fit, outliers aside. It is 0 if it was left out."""
    residual_rms: float | None = None
    """Per component: in the reference's unit for a magnetometer, in radians for a direction, in
    rad/s for a gyro, in counts for a photodiode, and in sigmas for projections."""
    steps: tuple[float, ...] = ()
    """The time of the first reading after each step in its bias or gain."""
    parameters: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    """By name, a value and its sigma."""


class SensorDetails(NamedTuple):
    """Some of a sensor's residuals, for a plot, and its constants with their units."""

    t: Array
    residuals: Array
    unit: str
    quantities: dict[str, Quantity]


class Upload(NamedTuple):
    """What is left when the calibration's matrix and mean bias are applied alone."""

    sensor: str
    error: float  # the RMS on each axis, in the reference's unit


class Details(NamedTuple):
    """What only the summary and the report read."""

    timeline: Timeline
    sensors: dict[str, SensorDetails]
    findings: list[list[Finding]]  # of each pass: the parts of its reason that are news
    has_covariates: bool
    still_frames: frozenset[str | None] = frozenset()  # in which its steered segments hold still
    upload: Upload | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction:
    """A whole record's attitude history, with a verdict on each pass."""

    track: Track
    passes: tuple[Pass, ...]
    calibration: Calibration | None
    strengths: Strengths | None = field(repr=False)
    """At each raw magnetometer reading: `t`, and the `model`, `raw` and `calibrated` magnitude."""
    left_out: dict[str, int]
    """How many readings were no measurement, by cause."""
    spacecraft: Spacecraft = field(default_factory=Spacecraft)
    sensors: dict[str, SensorFit] = field(default_factory=dict)
    clock_offset: float | None = None
    """The seconds to add to the record's times, if the data show an offset."""
    clock_offset_sigma: float | None = None
    checks: tuple[Check, ...] = ()
    """A gross failure has made its pass `poor_fit`. Any other is a reason for caution."""
    model: SpacecraftModel | None = None
    """What the fit has learnt of the spacecraft and its sensors, for later passes."""
    _details: Details = field(
        default_factory=lambda: Details(Timeline(), {}, [], False), repr=False
    )

    def at(self, t: ArrayLike) -> Track:
        """Return the state at any times, in the order given: within, between or after passes.

        A row that cannot be known is not `tracking`, and its reason says why.
        """
        times = clock.times(np.atleast_1d(clock.seconds("t", t)))
        return with_dates(self._details.timeline.at(times), t)


def details_of(reconstruction: Reconstruction) -> Details:
    return reconstruction._details  # noqa: SLF001
