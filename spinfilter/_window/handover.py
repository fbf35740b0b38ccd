"""What a solved window tells a filter and a loop, beyond its estimate's public fields."""

from typing import Any, NamedTuple, TypeVar

from .._math.thresholds import THRESHOLDS
from .._math.types import Array, Vector
from .noise import Noise

LINEAR_SIGMA = THRESHOLDS.linear_sigma
_WANDER = 420  # a steady spin misses a rate's random walk by q² T³ / 420 in the mean square

Estimate = TypeVar("Estimate")


class Handover(NamedTuple):
    """Every kind of estimate carries one."""

    noise: Noise | None = None  # None where no attitude was found
    fault: str | None = None  # that a shorter window would only hide
    needs_longer: bool = False  # even though it does not fit
    is_nearly_decided: bool = False  # its closest rival is all but ruled out
    is_unproved: bool = False  # so that a second window must find it too
    max_sigma: float = THRESHOLDS.linear_sigma  # from which a filter can start
    floor: Array | None = None  # the inertial attitude covariance that systematic errors leave
    torque: float = 0.0  # that a precession may amount to, in rad/s²
    field: Vector = (0.0, 0.0, 0.0)  # that it is about, at the newest sample
    extra: Any = None  # for the filter of its own kind


def handover_of(estimate: Any) -> Handover:
    return estimate._handover or Handover()  # noqa: SLF001


def amended(estimate: Estimate, **fields: Any) -> Estimate:
    """Return a copy of a frozen estimate with other fields. `replace` would copy every array."""
    other = object.__new__(type(estimate))
    other.__dict__.update(estimate.__dict__, **fields)
    return other


def wander_over(span: float, rate_noise: float) -> float:
    """Return the mean square angle by which a steady fit misses a rate's random walk."""
    return rate_noise**2 * span**3 / _WANDER


def steady_span(variance: float, rate_noise: float) -> float:
    """Return the time over which that stays within a sample's variance."""
    return float((_WANDER * variance / max(rate_noise**2, 1e-100)) ** (1 / 3))
