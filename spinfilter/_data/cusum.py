"""Page's test on graded innovations: theory equation (21)."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from scipy.special import chdtri

from .._math.types import Vector
from .errors import InputError

_SUSPICIOUS = 0.05  # the tail of a healthy filter's innovations that counts against it
_WHEN_DIVERGED = (0.2, 0.2, 0.6)  # the shares taken to be fine, suspicious and rejected
_SAME_SENSOR = math.cos(math.radians(10))
_MOST_SENSORS = 8


class Grading(NamedTuple):
    gate: float
    threshold: float  # of the evidence
    ratios: tuple[float, ...]  # the evidence in a fine, a suspicious and a rejected innovation

    def limits(self, freedom: int) -> tuple[float, float]:
        """The squared Mahalanobis distances past which one is suspicious, and rejected."""
        return _limits(freedom, self.gate)

    def for_correlation(self, samples: float) -> Self:
        """Correlated errors make long runs of mild misfits, each of which then tells less."""
        return self._replace(ratios=(self.ratios[0], self.ratios[1] / samples, self.ratios[2]))


def make_grading(gate: float = 1e-4, false_alarm: float = 1e-5, wild: float = 0.05) -> Grading:
    rejected = wild + (1 - wild) * gate
    if rejected > 0.4:
        raise InputError(
            f"gate and outlier_rate reject {rejected:.0%} of a healthy filter's measurements; "
            "above 40% that cannot be told from divergence"
        )
    suspicious = (1 - wild) * _SUSPICIOUS
    # Rejections come in bursts, so that a single one is never enough.
    healthy = (1 - rejected - suspicious, suspicious, max(rejected, 0.01))
    ratios = tuple(math.log(a / b) for a, b in zip(_WHEN_DIVERGED, healthy, strict=True))
    return Grading(gate, -math.log(false_alarm), ratios)


@dataclass
class _Evidence:
    """A cumulative sum of log-likelihood ratios, held at or above zero."""

    reference: Vector = (0.0, 0.0, 0.0)
    total: float = 0.0
    since: int = 0  # the measurement at which it last left zero
    latest: int = 0


class PageTest:
    def __init__(self, grading: Grading) -> None:
        self.grading = grading
        self.diverged = False
        self.misfit_run = 0  # how many of the newest measurements are all misfits
        self._count = self._onset = 0
        self._overall = _Evidence()
        self._sensors: list[_Evidence] = []  # only those under suspicion

    @property
    def since_onset(self) -> int:
        return self._count - self._onset if self.diverged else 0

    @property
    def doubted(self) -> bool:
        """Whether the evidence, of all sensors or of one, weighs as much as a rejection."""
        rejection = self.grading.ratios[2]
        if self._overall.total >= rejection:
            return True
        for each in self._sensors:
            # One old rejection is a wild sample whose direction has not been measured again.
            if each.total >= rejection * (1 if self._count - each.latest <= 2 else 2):
                return True
        return False

    def weigh(self, square: float, freedom: int, sensor: Vector | None) -> bool:
        """Take in a squared Mahalanobis distance. True if it passes the gate."""
        suspicious, rejected = _limits(freedom, self.grading.gate)
        grade = 2 if square > rejected else 1 if square > suspicious else 0
        self.misfit_run = self.misfit_run + 1 if grade else 0
        if grade or self._overall.total:
            self._add(self._overall, self.grading.ratios[grade])
        if sensor is not None and (grade or self._sensors):
            self._add_to_sensor(sensor, self.grading.ratios[grade])
        self._count += 1
        return grade < 2

    def _add(self, evidence: _Evidence, ratio: float) -> None:
        if not evidence.total:
            evidence.since = self._count
        evidence.latest = self._count
        evidence.total = max(evidence.total + ratio, 0.0)
        if evidence.total >= self.grading.threshold and not self.diverged:
            self.diverged, self._onset = True, evidence.since

    def _add_to_sensor(self, reference: Vector, ratio: float) -> None:
        x, y, z = reference
        for index, evidence in enumerate(self._sensors):
            a, b, c = evidence.reference
            if a * x + b * y + c * z > _SAME_SENSOR:
                del self._sensors[index]
                break
        else:
            if ratio < 0:
                return
            evidence = _Evidence()
        evidence.reference = reference
        self._add(evidence, ratio)
        if evidence.total:
            self._sensors = [evidence, *self._sensors[: _MOST_SENSORS - 1]]


@functools.lru_cache(maxsize=256)
def _limits(freedom: int, gate: float) -> tuple[float, float]:
    return float(chdtri(freedom, gate + _SUSPICIOUS)), float(chdtri(freedom, gate))
