"""The batch fit of a window, as the start of a filter."""

import math
import warnings
from typing import NamedTuple

from .._base.errors import InputError, SpinfilterWarning
from .._environment.orbit import Orbit
from .._model.environment import ClockOffsets
from .._reconstruction.candidates import Candidate
from .._reconstruction.pipeline import account_of
from .._reconstruction.report import parts_of
from .._record.settings import Settings
from .samples import Equipment, RawSample

_MOST_SIGMA = math.radians(5)  # an EKF stays linear within this
_UNSURE = "The attitude is still uncertain by over 5°, and more of the orbit will settle it."
_CONTROLLED = (
    "The satellite is under control, and a slew could go unseen. Give its gyro or its wheels."
)


class WindowFit(NamedTuple):
    reason: str
    fit: Candidate | None = None
    clock: ClockOffsets = ClockOffsets()
    ignored: frozenset[str] = frozenset()  # the sensors and logs that contradict it


def fit_window(
    samples: list[RawSample], equipment: Equipment, orbit: Orbit, settings: Settings
) -> WindowFit:
    try:
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
            account = account_of(equipment.telemetry(samples, orbit), settings)
    except InputError as error:
        return WindowFit(f"The window cannot be solved: {error}")
    last = parts_of(account)[-1]
    if last.fit is None:
        return WindowFit(last.verdict.reason)
    if (
        last.stretch.neighbours
        or last.fit.posterior.covariances[-1, :3, :3].trace() > _MOST_SIGMA**2
    ):
        return WindowFit(_UNSURE)
    if last.fit.arc.motion.controlled and account.record.rates is None:
        return WindowFit(_CONTROLLED)
    assumed = account.assumptions
    return WindowFit(last.verdict.reason, last.fit, assumed.clock, frozenset(assumed.left_out))
