"""The five steps from telemetry to a reconstruction."""

import functools
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

from .._batch.priors.entries import CalibrationPrior
from .._model.clock import ClockOffsets
from .._telemetry.preprocess import Preprocessed, Telemetry, preprocess
from .._telemetry.settings import Settings
from .account import Account, Assumptions
from .hypotheses.clocks import first_assumptions, refuse_a_wrong_orbit
from .hypotheses.loop import likeliest_account
from .hypotheses.table import HYPOTHESES
from .report import report
from .results import Reconstruction
from .survey import survey
from .teaching import taught

_logger = logging.getLogger(__name__)


def reconstruction_of(
    telemetry: Telemetry,
    settings: Settings,
    executor: Executor | None,
    progress: Callable[[float], object],
    model: CalibrationPrior | None,
) -> Reconstruction:
    """Return the result of all five steps."""
    account = account_of(telemetry, settings, executor, progress, model)
    # 5. Check the answer, and put the findings into words.
    return report(account, telemetry.samples.t)


def account_of(
    telemetry: Telemetry,
    settings: Settings,
    executor: Executor | None = None,
    progress: Callable[[float], object] = float,
    model: CalibrationPrior | None = None,
    has_steady_wheel: bool = False,
) -> Account:
    """Return the likeliest account of the telemetry, by the first four steps."""

    @functools.lru_cache(maxsize=2)
    def intake_for(
        clock: ClockOffsets, breaks: tuple[float, ...], is_smoothed: bool, *distrusted: str
    ) -> Preprocessed:
        """1. Screen the readings, give each sensor its model, and calibrate with no attitude."""
        return preprocess(telemetry, clock, breaks, distrusted, is_smoothed)

    def search(assumptions: Assumptions, tell: Callable[[float], object] = float) -> Account:
        """2. Split each pass, start from its separate parts, and let the starts compete.
        3. Choose among the alternatives with the other passes' help, and fit the winners together.
        """
        torquers = (each.name for each in first.actuators if not each.stores_momentum)
        distrusted = (name for name in torquers if name in assumptions.left_out)
        intake = intake_for(
            assumptions.clock, assumptions.breaks, assumptions.is_smoothed, *distrusted
        )
        record, own = assumptions.applied(intake), assumptions.with_actuators(settings, intake)
        record, own = taught(record, own, assumptions)
        found = survey(record, own, executor, tell)
        wheels = [
            each.candidates[0].arc.motion.has_wheels for each in found.stretches if each.candidates
        ]
        if any(wheels) and not own.has_wheels:  # one segment's wheel is that of them all
            assumptions, own = (
                replace(assumptions, has_steady_wheel=True),
                own.with_a_steady_wheel(),
            )
            if len(found.stretches) > 1:
                return search(assumptions)
        return Account(assumptions, own, intake, record, found)

    first = intake_for(ClockOffsets(), (), False)
    assumed = replace(first_assumptions(telemetry, first), has_steady_wheel=has_steady_wheel)
    account = search(assumed.with_model(model), progress)
    _logger.info("first solution: %s", account)
    # 4. Propose what else may be amiss, refit, and keep the likelier account.
    account = likeliest_account(account, search, HYPOTHESES)
    refuse_a_wrong_orbit(account, first)
    return account
