"""The test for divergence: a CUSUM of graded innovations, theory equation (21)."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ._data import checks
from ._data.errors import InputError
from ._math.thresholds import THRESHOLDS
from ._math.types import Vector

_WHEN_DIVERGED = (0.2, 0.2, 0.6)  # the shares taken to be fine, suspicious and rejected
_SAME_SENSOR = math.cos(math.radians(10))
_MAX_SENSORS = 8
DEFAULT_GATE = THRESHOLDS.gate


class DivergenceMonitor:
    """Gates single outliers, and declares divergence only when the misfit persists.

    Args:
        gate: The probability of rejecting a good measurement.
        false_alarm: The most that the probability of a false divergence may be, per measurement.
        outlier_rate: The share of outliers that a healthy filter is allowed.
    """

    def __init__(
        self,
        *,
        gate: float = THRESHOLDS.gate,
        false_alarm: float = THRESHOLDS.divergence_false_alarm,
        outlier_rate: float = THRESHOLDS.outlier_rate,
    ) -> None:
        self._cusum = Cusum(
            Thresholds.of(
                checks.probability("gate", gate),
                checks.probability("false_alarm", false_alarm),
                checks.number("outlier_rate", outlier_rate, at_least=0),
            )
        )

    @property
    def diverged(self) -> bool:
        """Whether divergence has been declared. It stays so until `reset`."""
        return self._cusum.diverged

    @property
    def since_onset(self) -> int:
        """How many measurements, the newest included, have come since the declared misfit began."""
        return self._cusum.since_onset

    def check(
        self, innovation: ArrayLike, covariance: ArrayLike, reference: ArrayLike | None = None
    ) -> bool:
        """Return whether the filter may use an innovation (m,), whose covariance is (m, m).

        Give the measurement's inertial `reference` to have each sensor judged by itself too: a
        fast sensor that cannot see a fault then cannot outvote a slow one that can.
        """
        square, freedom = _nis_of_a_pair(innovation, covariance) or _nis(innovation, covariance)
        if reference is not None:
            reference = checks.unit_vector("reference", reference)
        return self._cusum.add(square, freedom, reference)

    def reset(self) -> None:
        """Forget all evidence, as after a restart."""
        self._cusum = Cusum(self._cusum.thresholds)


def allow_correlation(monitor: object, samples: float) -> float:
    """Return a monitor's gate, after telling it how many samples an error lasts for."""
    if not isinstance(monitor, DivergenceMonitor):
        return THRESHOLDS.gate
    cusum = monitor._cusum  # noqa: SLF001
    cusum.thresholds = cusum.thresholds.for_correlation(samples)
    return cusum.thresholds.gate


def _nis(innovation: ArrayLike, covariance: ArrayLike) -> tuple[float, int]:
    """Return the normalised innovation squared, and its degrees of freedom."""
    vector = checks.finite_array("innovation", innovation)
    if not vector.size or vector.shape not in ((), (vector.size,), (vector.size, 1)):
        raise InputError(f"innovation must have shape (m,) or (m, 1), not {vector.shape}")
    matrix = np.atleast_2d(checks.real_array("covariance", covariance))
    values, axes = np.linalg.eigh(checks.covariance_matrix("covariance", matrix, vector.size))
    spread = values > 1e-14 * values[-1]  # a unit vector's covariance may have rank 2
    if not spread.any():
        raise InputError("covariance is zero")
    return float(((vector.ravel() @ axes[:, spread]) ** 2 / values[spread]).sum()), int(
        spread.sum()
    )


def _nis_of_a_pair(innovation: ArrayLike, covariance: ArrayLike) -> tuple[float, int] | None:
    """Return `_nis` at a thirtieth of its cost if the input is a sound 2-vector's, or else None."""
    if type(innovation) is not np.ndarray or type(covariance) is not np.ndarray:
        return None
    if (innovation.shape, covariance.shape, innovation.dtype, covariance.dtype) != _PAIR:
        return None
    (x, y), ((a, b), (lower, c)) = innovation.tolist(), covariance.tolist()
    if not (a > 0 and b == lower and (determinant := a * c - b * b) > 1e-12 * (a * a + c * c)):
        return None
    square = (c * x * x - 2 * b * x * y + a * y * y) / determinant
    return (square, 2) if math.isfinite(square) else None


_PAIR = (2,), (2, 2), np.dtype(float), np.dtype(float)


class Thresholds(NamedTuple):
    """How an innovation is graded as fine, suspicious or rejected, and what each grade weighs."""

    gate: float
    alarm: float  # of the cumulative sum
    ratios: tuple[float, ...]  # the log likelihood ratio of each grade

    @classmethod
    def of(
        cls,
        gate: float = THRESHOLDS.gate,
        false_alarm: float = THRESHOLDS.divergence_false_alarm,
        outlier_rate: float = THRESHOLDS.outlier_rate,
    ) -> Self:
        """Return the thresholds for a monitor's options."""
        rejected = outlier_rate + (1 - outlier_rate) * gate
        if rejected > 0.4:
            raise InputError(
                f"gate and outlier_rate reject {rejected:.0%} of a healthy filter's measurements; "
                "above 40% that cannot be told from divergence"
            )
        suspicious = (1 - outlier_rate) * THRESHOLDS.suspicious_tail
        # Rejections come in bursts, so that a single one is never enough.
        healthy = (1 - rejected - suspicious, suspicious, max(rejected, 0.01))
        ratios = tuple(math.log(a / b) for a, b in zip(_WHEN_DIVERGED, healthy, strict=True))
        return cls(gate, -math.log(false_alarm), ratios)

    def limits(self, freedom: int) -> tuple[float, float]:
        """Return the NIS past which an innovation is suspicious, and past which it is rejected."""
        return _limits(freedom, self.gate)

    def for_correlation(self, samples: float) -> Self:
        """Return those for correlated errors, whose runs of mild misfits each tell less."""
        return self._replace(ratios=(self.ratios[0], self.ratios[1] / samples, self.ratios[2]))


@functools.lru_cache(maxsize=256)
def _limits(freedom: int, gate: float) -> tuple[float, float]:
    return float(chdtri(freedom, gate + THRESHOLDS.suspicious_tail)), float(chdtri(freedom, gate))


@dataclass
class _Sum:
    """A cumulative sum of log likelihood ratios, held at or above zero."""

    reference: Vector = (0.0, 0.0, 0.0)
    total: float = 0.0
    since: int = 0  # the measurement at which it last left zero
    latest: int = 0


class Cusum:
    """Page's test, on all measurements together and on each sensor's."""

    def __init__(self, thresholds: Thresholds) -> None:
        self.thresholds = thresholds
        self.diverged = False
        self.misfit_run = 0  # how many of the newest measurements are all misfits
        self._count = self._onset = 0
        self._overall = _Sum()
        self._sensors: list[_Sum] = []  # only those under suspicion

    @property
    def since_onset(self) -> int:
        return self._count - self._onset if self.diverged else 0

    @property
    def doubted(self) -> bool:
        """Whether the evidence, of all sensors or of one, weighs as much as a rejection."""
        rejection = self.thresholds.ratios[2]
        if self._overall.total >= rejection:
            return True
        for sensor in self._sensors:
            # One old rejection is an outlier whose direction has not been measured again.
            if sensor.total >= rejection * (1 if self._count - sensor.latest <= 2 else 2):
                return True
        return False

    def add(self, square: float, freedom: int, reference: Vector | None) -> bool:
        """Return whether an NIS passes the gate, after adding it to the evidence."""
        suspicious, rejected = _limits(freedom, self.thresholds.gate)
        grade = 2 if square > rejected else 1 if square > suspicious else 0
        self.misfit_run = self.misfit_run + 1 if grade else 0
        if grade or self._overall.total:
            self._add_to(self._overall, self.thresholds.ratios[grade])
        if reference is not None and (grade or self._sensors):
            self._add_to_sensor(reference, self.thresholds.ratios[grade])
        self._count += 1
        return grade < 2

    def _add_to(self, own: _Sum, ratio: float) -> None:
        if not own.total:
            own.since = self._count
        own.latest, own.total = self._count, max(own.total + ratio, 0.0)
        if own.total >= self.thresholds.alarm and not self.diverged:
            self.diverged, self._onset = True, own.since

    def _add_to_sensor(self, reference: Vector, ratio: float) -> None:
        """Add to the sum of the sensor whose last reference is near this one."""
        x, y, z = reference
        for index, own in enumerate(self._sensors):
            a, b, c = own.reference
            if a * x + b * y + c * z > _SAME_SENSOR:
                del self._sensors[index]
                break
        else:
            if ratio < 0:
                return
            own = _Sum()
        own.reference = reference
        self._add_to(own, ratio)
        if own.total:
            self._sensors = [own, *self._sensors[: _MAX_SENSORS - 1]]
