"""Telling a wild sample from a filter that has lost the truth."""

import numpy as np
from numpy.typing import ArrayLike

from ._data import checks
from ._data.cusum import Grading, PageTest, make_grading
from ._data.errors import InputError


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
        self._test = PageTest(
            make_grading(
                checks.probability("gate", gate),
                checks.probability("false_alarm", false_alarm),
                checks.number("outlier_rate", outlier_rate, at_least=0),
            )
        )

    @property
    def diverged(self) -> bool:
        """Whether divergence has been declared. It stays so until `reset`."""
        return self._test.diverged

    @property
    def since_onset(self) -> int:
        """How many measurements, the newest included, have come since the declared misfit began."""
        return self._test.since_onset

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
        return self._test.weigh(square, int(spread.sum()), direction)

    def reset(self) -> None:
        """Forget all evidence, as after a restart."""
        self._test = PageTest(self._test.grading)


def grading_of(monitor: object) -> Grading:
    """The settings behind a user's monitor, or the default ones for None."""
    if monitor is None:
        return make_grading()
    if not isinstance(monitor, DivergenceMonitor):
        raise InputError(f"monitor must be a DivergenceMonitor, not {monitor!r:.60}")
    return monitor._test.grading  # noqa: SLF001
