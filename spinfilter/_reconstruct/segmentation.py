"""One search of a whole record: split each pass, choose among the alternatives, and fit them."""

import bisect
import itertools
import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._batch.arc import Arc
from .._batch.batch import BatchFit, fit_arcs
from .._model.clock import CLOCK, FREE_CLOCK
from .._model.parameters import Gaussian
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .chain import Choice, decide
from .joint import fit_together
from .segment import Segment
from .split import split

_logger = logging.getLogger(__name__)

_SEARCH_SHARE = 0.7  # of the work, for the progress
Job = tuple[Record, Settings, Gaussian]


class Segmentation(NamedTuple):
    segments: list[Segment]
    choices: list[Choice]
    fits: list[BatchFit]


def segment_record(
    record: Record,
    settings: Settings,
    executor: Executor | None,
    progress: Callable[[float], object],
) -> Segmentation:
    """Return the segments of every pass, and the joint fits of those that are decided."""

    def split_all(jobs: list[Job], start: float, stop: float) -> list[Segment]:
        sizes = np.cumsum([0, *(len(job[0].epochs) for job in jobs)])
        found: list[Segment] = []
        for done, segments in zip(sizes[1:], _mapped(executor, jobs), strict=True):
            found += segments
            progress(start + (stop - start) * done / sizes[-1])
        return found

    passes = record.passes()
    segments = split_all([(each, settings, settings.known) for each in passes], 0, _SEARCH_SHARE)
    choices = _firm(segments, decide(segments, settings))
    fits = _fit(choices, settings)
    if fits and (parts := _undecided_parts(passes, segments, choices)):
        # What the good segments show starts and steadies the poor ones.
        _logger.info("searching %d undecided parts again, with the others' constants", len(parts))
        jobs = [(each, *_nearest_constants(fits, each.epochs[0], settings)) for each in parts]
        segments = _merged(segments, parts, split_all(jobs, _SEARCH_SHARE, 0.9))
        before, choices = choices, decide(segments, settings)
        if {c.candidate for c in choices} - {None} != {c.candidate for c in before} - {None}:
            fits = _fit(choices, settings)
    for segment, (_, verdict) in zip(segments, choices, strict=True):
        _logger.info("segment from %.1f to %.1f s: %s: %s", *segment.span, *verdict)
    return Segmentation(segments, choices, _in_detail(fits, record, settings))


def _firm(segments: list[Segment], choices: list[Choice]) -> list[Choice]:
    """Return the choices that need no help.

    A segment with neighbouring optima waits, since the others' constants may part them.
    """
    pairs = zip(segments, choices, strict=True)
    firm = [each._replace(candidate=None) if own.neighbours else each for own, each in pairs]
    return firm if any(each.candidate for each in firm) else choices


def _mapped(executor: Executor | None, jobs: list[Job]) -> Iterable[list[Segment]]:
    if executor is None or len(jobs) < 2:
        return (split(*job) for job in jobs)
    return (future.result() for future in [executor.submit(split, *job) for job in jobs])


def _fit(choices: list[Choice], settings: Settings) -> list[BatchFit]:
    return fit_together([each.candidate for each in choices if each.candidate], settings)


def _in_detail(fits: list[BatchFit], record: Record, settings: Settings) -> list[BatchFit]:
    """Return the fits with every reading, and every term of each sensor's model."""
    readings, found = list(record.readings), []
    if fits and (environment := record.environment) is not None:
        readings = [each.sensor.in_detail(each, environment) for each in readings]
    for fit in fits:
        longest = max(fit.arcs, key=lambda arc: len(arc.times))
        misfits = {own.sensor.name: longest.misfits(own) for own in longest.readings}
        weighted = [
            own.sensor.reweighted(own, misfits[own.sensor.name])
            if own.sensor.name in misfits
            else own
            for own in readings
        ]
        # The clock's hyperparameter begins large, so that an offset can show itself.
        arcs = [
            replace(arc, hyperparameters=arc.hyperparameters | {CLOCK: FREE_CLOCK})
            .with_readings(weighted)
            .in_detail(record.environment)
            for arc in fit.arcs
        ]
        robust = settings.policy.reject_outliers
        found.append(fit_arcs(arcs, robust, settings.known, is_final=True) or fit)
    return found


def _nearest_constants(
    fits: list[BatchFit], time: float, settings: Settings
) -> tuple[Settings, Gaussian]:
    """Return the constants of the nearest fit, and the body of the nearest tumble."""

    def distance(arc: Arc) -> float:
        return abs(float(np.clip(time, *arc.span)) - time)

    fit = min(fits, key=lambda each: min(map(distance, each.arcs)))
    known = fit.shared.with_rest_of(settings.known)
    for arc in sorted(fit.arcs, key=distance):
        if arc.motion.is_rigid:
            return settings._replace(configuration=arc.motion.configuration), known
    return settings, known


def _undecided_parts(
    passes: list[Record], segments: list[Segment], choices: list[Choice]
) -> list[Record]:
    """Return each run of undecided segments within a pass, as one record."""
    starts, parts = [each.pass_span[0] for each in passes], []

    def kind(pair: tuple[Segment, Choice]) -> tuple[int, bool]:
        return bisect.bisect(starts, pair[0].span[0]) - 1, pair[1].candidate is None

    for (index, undecided), group in itertools.groupby(zip(segments, choices, strict=True), kind):
        spans = [segment.span for segment, _ in group]
        if undecided:
            parts.append(passes[index].between(spans[0][0], spans[-1][1]))
    return parts


def _merged(segments: list[Segment], parts: list[Record], again: list[Segment]) -> list[Segment]:
    """Return the segments, replaced wherever a second search has found something."""
    for start, stop in (each.span for each in parts):
        new = [each for each in again if start <= each.span[0] <= stop]
        if any(each.candidates for each in new):
            segments = new + [each for each in segments if not start <= each.span[0] <= stop]
    return sorted(segments, key=lambda each: each.span)
