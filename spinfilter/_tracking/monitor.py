"""Telling a wild sample from a filter that has lost the truth."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._base import checks
from .._base.errors import InputError
from .._base.types import Vector

_SUSPICIOUS = 0.05  # the tail of a healthy filter's innovations that counts against it
_WHEN_DIVERGED = (0.2, 0.2, 0.6)  # the shares taken to be fine, suspicious and rejected
_SAME_SENSOR = math.cos(math.radians(10))
_MOST_SENSORS = 8


@dataclass
class _Evidence:
    """A cumulative sum of log-likelihood ratios, held at or above zero."""

    reference: Vector = (0.0, 0.0, 0.0)
    total: float = 0.0
    since: int = 0  # the measurement at which it last left zero


class DivergenceMonitor:
    """Gates single outliers, and declares divergence only when the misfit persists.

    Args:
        gate: The probability of rejecting a good measurement.
        false_alarm: The most that the probability of a false divergence may be, per measurement.
        outlier_rate: The share of wild measurements that a healthy filter is allowed.
    """

    def __init__(
        self, *, gate: float = 1e-4, false_alarm: float = 1e-5, outlier_rate: float = 0.05
    ) -> None:
        self._gate = checks.probability("gate", gate)
        self._threshold = -math.log(checks.probability("false_alarm", false_alarm))
        wild = checks.number("outlier_rate", outlier_rate, at_least=0)
        rejected = wild + (1 - wild) * self._gate
        if rejected > 0.4:
            raise InputError(
                f"gate and outlier_rate reject {rejected:.0%} of a healthy filter's measurements; "
                "above 40% that cannot be told from divergence"
            )
        self._doubt = self._gate + _SUSPICIOUS
        suspicious = (1 - wild) * _SUSPICIOUS
        # Rejections come in bursts, so that a single one is never enough.
        healthy = (1 - rejected - suspicious, suspicious, max(rejected, 0.01))
        self._ratios = [math.log(a / b) for a, b in zip(_WHEN_DIVERGED, healthy, strict=True)]
        self.reset()

    @property
    def diverged(self) -> bool:
        """Whether divergence has been declared. It stays so until `reset`."""
        return self._onset is not None

    @property
    def since_onset(self) -> int:
        """How many measurements, the newest included, have come since the declared misfit began."""
        return 0 if self._onset is None else self._count - self._onset

    def check(
        self, innovation: ArrayLike, covariance: ArrayLike, reference: ArrayLike | None = None
    ) -> bool:
        """Weigh one innovation (m,) with its covariance (m, m). True if the filter may use it.

        Give the measurement's inertial `reference` to have each sensor judged by itself too: a
        fast sensor that cannot see a fault then cannot outvote a slow one that can.
        """
        misfit = checks.finite_array("innovation", innovation)
        if not misfit.size or misfit.shape not in ((), (misfit.size,), (misfit.size, 1)):
            raise InputError(f"innovation must have shape (m,) or (m, 1), not {misfit.shape}")
        matrix = np.atleast_2d(checks.real_array("covariance", covariance))
        values, axes = np.linalg.eigh(checks.covariance_matrix("covariance", matrix, misfit.size))
        spread = values > 1e-14 * values[-1]  # a unit vector's covariance may have rank 2
        if not spread.any():
            raise InputError("covariance is zero")
        square = float(((misfit.ravel() @ axes[:, spread]) ** 2 / values[spread]).sum())
        direction = None
        if reference is not None:
            direction = tuple(checks.direction("reference", reference).tolist())
        return self._weigh(square, int(spread.sum()), direction)

    def reset(self) -> None:
        """Forget all evidence, as after a restart."""
        self._count = 0
        self._overall = _Evidence()
        self._sensors: list[_Evidence] = []  # only those under suspicion
        self._onset: int | None = None
        self._misfit_run = 0

    def _allow_for_correlation(self, samples: float) -> None:
        """Correlated errors make long runs of mild misfits, each of which then tells less."""
        self._ratios[1] /= samples

    def _weigh(self, square: float, freedom: int, reference: Vector | None) -> bool:
        """Page's test on a squared Mahalanobis distance: theory equation (19)."""
        doubted, rejected = _limits(freedom, self._doubt, self._gate)
        grade = (square > doubted) + (square > rejected)
        self._misfit_run = self._misfit_run + 1 if grade else 0
        self._add(self._overall, self._ratios[grade])
        if reference is not None and (grade or self._sensors):
            self._add_to_sensor(reference, self._ratios[grade])
        self._count += 1
        return grade < 2

    def _add(self, evidence: _Evidence, ratio: float) -> None:
        if not evidence.total:
            evidence.since = self._count
        evidence.total = max(evidence.total + ratio, 0.0)
        if evidence.total >= self._threshold and self._onset is None:
            self._onset = evidence.since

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
def _limits(freedom: int, doubt: float, gate: float) -> tuple[float, float]:
    return float(chdtri(freedom, doubt)), float(chdtri(freedom, gate))
