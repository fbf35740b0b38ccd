"""The clock on which a record fits its orbit: shifted, in each pass, or at another rate."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._batch.batch import fit_arcs
from ..._batch.least_squares import Posterior
from ..._model.clock import ARC_CLOCK, CLOCK, CLOCK_RATE, CRYSTAL_RATE, ClockOffsets
from ..._telemetry.preprocess import Preprocessed, Telemetry, preprocess
from ..._telemetry.record import pass_spans
from ..checks import PLAUSIBLE
from ..solution import Assumptions, RecordSolution
from .hypothesis import Edit

_LINEAR = 5.0  # seconds over which the field changes evenly, to one part in ten thousand
_TIME_ZONE = 900.0  # seconds: so large an offset is the user's to confirm
_SIGNIFICANT = 4.0  # sigmas
_WORTH_A_FIT = 0.05  # the linear solution understates a large offset, so the whole fit decides
_WORTH_A_SEARCH = 3.0  # sigmas of a rate: it is understated, since drifts have taken up a part
_ROUNDING = 1e-8  # of a variance
_STANDS_OUT = 4.0  # χ² of one pass's offset: two sigmas


class Offset(NamedTuple):
    seconds: float
    sigma: float

    @property
    def is_significant(self) -> bool:
        return abs(self.seconds) > _SIGNIFICANT * self.sigma


def first_assumptions(telemetry: Telemetry, prepared: Preprocessed) -> Assumptions:
    """Return the assumptions of the first search.

    A step that shows on a shifted clock is allowed on both, or it would count against one.
    """
    if prepared.misfit is None or prepared.misfit.shift is None:
        return Assumptions()
    steps = preprocess(telemetry, ClockOffsets((prepared.misfit.shift,))).steps
    return Assumptions(breaks=steps if set(steps) - set(prepared.steps) else ())


def shifted(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the shift of the clock that the field's magnitude suggests.

    The field nearly repeats every half orbit, so its magnitude alone cannot decide.
    """
    misfit = solution.prepared.misfit
    if misfit is not None and misfit.shift is not None:
        yield Edit((), replace(solution.assumptions, clock=ClockOffsets((misfit.shift,))))


def is_shown(trial: RecordSolution, _: RecordSolution) -> bool:
    return _fits(trial)


def refuse_a_wrong_orbit(solution: RecordSolution, first: Preprocessed) -> None:
    """Raise if the clock is off by a time zone, or the orbit is not the spacecraft's."""
    if (misfit := first.misfit) is None:
        return
    if (
        misfit.shift is not None
        and min(map(abs, solution.assumptions.clock.offsets)) >= _TIME_ZONE / 2
    ):
        if abs(misfit.shift) >= _TIME_ZONE:
            raise misfit.wrong_clock()
    elif misfit.hopeless and not _fits(solution):
        raise misfit.wrong_orbit()


def for_each_pass(solution: RecordSolution) -> Iterator[Edit]:
    """Yield an offset for each pass, as after a boot or with a drift."""
    if (
        not solution.assumptions.clock.boundaries
        and (clock := _clock_of_each(solution)) is not None
    ):
        yield Edit((), replace(solution.assumptions, clock=clock))


def _clock_of_each(solution: RecordSolution) -> ClockOffsets | None:
    """Return each pass's offset, if one linear solution shows that they differ."""
    environment, spans = solution.record.environment, pass_spans(solution.record.epochs)
    if environment is None or len(spans) < 2:
        return None
    (assumed,), boundaries = environment.clock.offsets, _between(spans)
    clock = environment.clock._replace(boundaries=boundaries, is_doubted=True)
    doubted = environment._replace(clock=clock._replace(offsets=(assumed,) * len(spans)))
    common, found, settings = common_offset(solution), {}, solution.settings
    usual = assumed if common is None else common.seconds
    for fit in solution.segmentation.fits:
        # What the other sensors' models lack differs from pass to pass, as an offset would.
        vectors = (
            arc.with_readings(e for e in arc.readings if e.sensor.is_vector) for arc in fit.arcs
        )
        # Each begins at the offset that they have shared, or all its readings would be outliers.
        first = {ARC_CLOCK: fit.shared.value(CLOCK)} if CLOCK in fit.shared.layout else {}
        arcs = [
            replace(a, values=a.values | first).in_detail(doubted) for a in vectors if a.readings
        ]
        rough = fit_arcs(arcs, settings.policy.reject_outliers, settings.known, iterations=1)
        for arc, posterior in zip(arcs, rough.posteriors if rough else (), strict=False):
            offset = _offset(posterior, assumed)
            found[bisect.bisect(boundaries, arc.span[0])] = offset._replace(
                seconds=offset.seconds - usual
            )
    squares = {index: (each.seconds / each.sigma) ** 2 for index, each in found.items()}
    if not squares or sum(squares.values()) < chdtri(len(squares), _WORTH_A_FIT):
        return None
    own = {index: found[index].seconds for index, each in squares.items() if each > _STANDS_OUT}
    return clock._replace(offsets=tuple(usual + own.get(n, 0.0) for n in range(len(spans))))


def _between(spans: list[tuple[float, float]]) -> tuple[float, ...]:
    return tuple((a[1] + b[0]) / 2 for a, b in itertools.pairwise(spans))


def relinearised(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the fitted offsets or rate as the assumed ones, if they are large.

    The fit takes the field to change evenly over an offset.
    """
    spans, clock = pass_spans(solution.record.epochs), solution.assumptions.clock
    found, assumed = pass_offsets(solution), [float(clock.of_pass(start)) for start, _ in spans]
    pairs, reach = list(zip(found, assumed, strict=True)), max(b - a for a, b in spans) / 2
    rate = clock_rate(solution) if clock.rate else None
    if rate is not None and abs(rate.seconds - clock.rate) * reach > _LINEAR:
        yield Edit(round(rate.seconds * reach / _LINEAR), _with_rate(solution, rate))
    elif any(each and abs(each.seconds - old) > _LINEAR for each, old in pairs):
        if (common := common_offset(solution)) is not None:
            better = ClockOffsets((common.seconds,))
        else:
            offsets = (each.seconds if each else old for each, old in pairs)
            better = ClockOffsets(tuple(offsets), _between(spans))
        better = better._replace(rate=clock.rate, middles=clock.middles)
        key = tuple(round(each / _LINEAR) for each in better.offsets)
        yield Edit(key, replace(solution.assumptions, clock=better))


def at_another_rate(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the rate that the fit asks for, if a crystal's prior has held it back."""
    rate = None if solution.assumptions.clock.rate else clock_rate(solution)
    if rate is not None and abs(rate.seconds) > _WORTH_A_SEARCH * rate.sigma:
        yield Edit((), _with_rate(solution, rate))


def _with_rate(solution: RecordSolution, rate: Offset) -> Assumptions:
    clock, spans = solution.assumptions.clock, pass_spans(solution.record.epochs)
    if not clock.boundaries:
        fit = max(solution.segmentation.fits, key=lambda fit: len(fit.arcs))
        clock = clock._replace(offsets=(_offset(fit.posteriors[0], clock.offsets[0]).seconds,))
    clock = clock._replace(rate=rate.seconds, middles=tuple(sum(span) / 2 for span in spans))
    return replace(solution.assumptions, clock=clock)


def clock_rate(solution: RecordSolution) -> Offset | None:
    """Return the seconds to add to each of the clock's, by the data alone, or None if unseen."""
    assumed, found = solution.assumptions.clock.rate, []
    for shared in (
        fit.shared for fit in solution.segmentation.fits if CLOCK_RATE in fit.shared.layout
    ):
        mean, sigma = (part.item() for part in shared.with_sigma(CLOCK_RATE))
        information = sigma**-2 - (0.0 if assumed else CRYSTAL_RATE**-2)
        if information * sigma**2 > _ROUNDING:
            found.append(Offset(assumed + mean / sigma**2 / information, information**-0.5))
    return min(found, key=lambda rate: rate.sigma, default=None)


def pass_offsets(solution: RecordSolution) -> list[Offset | None]:
    """Return each pass's offset: the surest of its arcs', if that shows one."""
    found = []
    for start, stop in pass_spans(solution.record.epochs):
        assumed = float(solution.assumptions.clock.of_pass(start))
        offsets = [
            _offset(each.candidate.posterior, assumed)
            for each in solution.explained
            if start <= each.segment.span[0] <= stop
            and each.candidate.posterior.constants.marginal([CLOCK, ARC_CLOCK]).layout.size
        ]
        surest = min(offsets, key=lambda each: each.sigma, default=None)
        # Where the passes are known to differ, less evidence will do for each.
        least = (
            _STANDS_OUT**0.5 if assumed and solution.assumptions.clock.boundaries else _SIGNIFICANT
        )
        found.append(surest if surest and abs(surest.seconds) > least * surest.sigma else None)
    return found


def common_offset(solution: RecordSolution) -> Offset | None:
    """Return the whole record's offset, if every fitted pass shows the same one."""
    pairs = zip(pass_spans(solution.record.epochs), pass_offsets(solution), strict=True)
    decided = [each.segment.span[0] for each in solution.explained if each.is_decided]
    offsets = [each for (a, b), each in pairs if any(a <= time <= b for time in decided)]
    shown = [each for each in offsets if each is not None]
    if not shown or len(shown) < len(offsets) or _differ(shown):
        return None
    return min(shown, key=lambda each: each.sigma)


def _offset(posterior: Posterior, assumed: float) -> Offset:
    parts = posterior.constants.marginal([CLOCK, ARC_CLOCK])
    return Offset(assumed + float(parts.mean.sum()), float(np.sqrt(parts.covariance.sum())))


def _differ(offsets: list[Offset]) -> bool:
    gaps = (
        Offset(a.seconds - b.seconds, float(np.hypot(a.sigma, b.sigma)))
        for a, b in itertools.combinations(offsets, 2)
    )
    return any(each.is_significant for each in gaps)


def _fits(solution: RecordSolution) -> bool:
    """Return whether most epochs have a motion with nothing implausible about it."""
    sound = [e for e in solution.explained if all(f.criterion != PLAUSIBLE for f in e.flaws)]
    epochs = solution.record.epochs
    return 2 * sum(int(np.ptp(epochs.searchsorted(e.segment.span))) for e in sound) > len(epochs)
