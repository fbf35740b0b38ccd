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
from .hypotheses.clocks import first_assumptions, refuse_a_wrong_orbit
from .hypotheses.loop import select_model
from .hypotheses.table import HYPOTHESES
from .priors import with_model_priors
from .report import report
from .results import Reconstruction
from .segmentation import segment_record
from .solution import Assumptions, RecordSolution

_logger = logging.getLogger(__name__)


def reconstruction_of(
    telemetry: Telemetry,
    settings: Settings,
    executor: Executor | None,
    progress: Callable[[float], object],
    model: CalibrationPrior | None,
) -> Reconstruction:
    """Return the result of all five steps."""
    solution = solve_record(telemetry, settings, executor, progress, model)
    # 5. Check the answer, and put the findings into words.
    return report(solution, telemetry.samples.t)


def solve_record(
    telemetry: Telemetry,
    settings: Settings,
    executor: Executor | None = None,
    progress: Callable[[float], object] = float,
    model: CalibrationPrior | None = None,
    has_steady_wheel: bool = False,
) -> RecordSolution:
    """Return the likeliest solution of the telemetry, by the first four steps."""

    @functools.lru_cache(maxsize=2)
    def prepare(clock: ClockOffsets, breaks: tuple[float, ...], lag: float) -> Preprocessed:
        """1. Screen the readings, give each sensor its model, and calibrate with no attitude."""
        return preprocess(telemetry, clock, breaks, lag)

    def search(assumptions: Assumptions, tell: Callable[[float], object] = float) -> RecordSolution:
        """2. Split each pass, start from its separate parts, and let the starts compete.
        3. Choose among the alternatives with the other passes' help, and fit the winners together.
        """
        prepared = prepare(assumptions.clock, assumptions.breaks, assumptions.lag)
        record, own = assumptions.applied(prepared), assumptions.with_actuators(settings, prepared)
        record, own = with_model_priors(record, own, assumptions)
        found = segment_record(record, own, executor, tell)
        wheels = [
            each.candidates[0].arc.motion.has_wheels for each in found.segments if each.candidates
        ]
        if any(wheels) and not own.has_wheels:  # one segment's wheel is that of them all
            assumptions = replace(assumptions, has_steady_wheel=True)
            if len(found.segments) > 1:
                return search(assumptions)
            own = own.with_a_steady_wheel()
        return RecordSolution(assumptions, own, prepared, record, found)

    first = prepare(ClockOffsets(), (), 0.0)
    assumed = replace(first_assumptions(telemetry, first), has_steady_wheel=has_steady_wheel)
    solution = search(assumed.with_model(model), progress)
    _logger.info("first solution: %s", solution)
    # 4. Propose what else may be amiss, refit, and keep the likelier solution.
    solution = select_model(solution, search, HYPOTHESES)
    refuse_a_wrong_orbit(solution, first)
    return solution
