"""What a user should know of the sensors, the clock and the body, besides the attitude."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.findings import Finding, FindingKind
from .._environment.earth import date_text
from .._environment.orbit import Orbit
from .._model.sensors.low_pass import averaged
from .._telemetry.record import pass_spans
from .candidates import Candidate, is_steady
from .constants import clear_delay, readings_of
from .hypotheses.clocks import Offset, clock_rate, common_offset, pass_offsets
from .solution import Assumptions, RecordSolution
from .starts.propose import are_uneven

_MOSTLY = 0.5  # of a sensor's readings

LEFT_OUT = FindingKind("The {title} {complaint}, and is left out.")
_CORRECTED = FindingKind("The {title} {faults}; the fit corrects that.")
_SMOOTHED = FindingKind(
    "The magnetometer's readings are smoothed, as by a low-pass filter or an average, and lag by "
    "{lag:.2g} ± {sigma:.1g} s. The fit undoes that."
)
_AVERAGED = FindingKind(
    "Each reading of the magnetometer seems to be the average of {count}, and so may lag by "
    "{lag:.2g} s. The sigma allows for that. Give the readings from before the average."
)
_BOTH = FindingKind("{first} and {second}")
_LATE = FindingKind(
    "The {title} is late: its readings have a delay of {delay:.3g} ± {sigma:.2g} s, which the fit "
    "corrects."
)
_MISSES = FindingKind(
    "The {title} is mostly unused: {share:.0%} of its times are outside the passes. Check its "
    "clock."
)
_ALONG_TRACK = (
    "the fit adds {seconds:+.1f} ± {sigma:.1f} s to the times. Stale elements, or the TLE of a "
    "neighbour from the same launch, look the same: they would be {distance:.0f} km {side} the "
    "satellite along its track. The outputs keep the times as given."
)
_CLOCK = FindingKind(f"The clock is off: {_ALONG_TRACK}")
_CLOCK_OF_A_PASS = FindingKind(f"The clock is off in the pass from {{when}}: {_ALONG_TRACK}")
_CLOCK_RATE = FindingKind(
    "The clock's rate is off: the fit adds {percent:+.2g} ± {sigma:.1g}% to each of its seconds. "
    "The outputs keep the times as given, and their rates are in its seconds."
)
_SEEN = FindingKind(
    "The model may have been taught by these very readings, so it serves only as a start.",
    is_minor=True,
)
_CUT_SHORT = FindingKind("The search for faults was stopped after many, so one may remain.")
_STEP = FindingKind("The bias or gain of {name!r} has a step at {when}, which is fitted.")
_BURST = FindingKind(
    "A torque far beyond the passive ones acts from about {start} to {stop}, which is left out. A "
    "log of the torquers would bridge it."
)
_DROPPED = FindingKind("The data contradict the model that was given, and it is dropped.")
_PARTLY_DROPPED = FindingKind("The data contradict the model of {parts}, and that part is dropped.")
_NEW_SPIN = FindingKind(
    "The spin goes from {before:.4g} to {after:.4g}°/s {when}, as at a {cause}."
)
_KNOCK = FindingKind("The motion changes {when}, as at a separation, a knock or a manoeuvre.")
_SPIN_CHANGE = 0.1  # of the rate: no tip-off changes a spin so much
_DEPLOYMENT = FindingKind("The inertia differs from before, as after a deployment.")
_ALIASES = FindingKind(
    "The steps are even, so a spin that is faster by {rate:.4g}°/s, or by a multiple of that, "
    "would fit too."
)


def warnings_of(solution: RecordSolution, fitted: list[Candidate]) -> list[Finding]:
    """Return the findings in which the data differ from what the user said of them."""
    return [
        *solution.prepared.findings,
        *_of_timing(solution, fitted),
        *([_CUT_SHORT()] if solution.is_cut_short else ()),
        *dropped_model(solution.assumptions),
        *_of_sensors(solution, fitted),
        *_of_actuators(solution),
        *_of_the_clock(solution),
    ]


def dropped_model(assumed: Assumptions) -> list[Finding]:
    if assumed.dropped is None:
        return []
    parts = ", ".join(map(repr, assumed.dropped.parts))
    return [_DROPPED() if assumed.model is None else _PARTLY_DROPPED(parts=parts)]


def events_of(solution: RecordSolution, fitted: list[Candidate]) -> Iterator[Finding]:
    """Return the findings that have a time."""
    record, settings, body = solution.record, solution.settings, None
    if (model := solution.assumptions.model) and model.may_have_seen(*record.span):
        yield _SEEN(record.span[0])
    stepped = {(r.sensor.name, t) for c in fitted for r in c.arc.readings for t in r.sensor.steps}
    for name, time in sorted(stepped):
        yield _STEP(time, name=name, when=_time_text(time, solution))
    yield from _manoeuvres(solution, fitted)
    for start, stop, _ in record.bursts:
        yield _BURST(start, start=date_text(start), stop=date_text(stop))
    free = record.rates is None and settings.spin.bounds is None and settings.max_rate is None
    for arc in (each.arc for each in fitted):
        if arc.motion.is_rigid:
            if body not in (None, arc.motion.configuration):
                yield _DEPLOYMENT(arc.span[0])
            body = arc.motion.configuration
        elif (
            free
            and not arc.motion.controlled
            and len(gaps := np.diff(arc.times))
            and not are_uneven(gaps)
        ):
            yield _ALIASES(arc.span[0], rate=360 / np.median(gaps))
            free = False


def _manoeuvres(solution: RecordSolution, fitted: list[Candidate]) -> Iterator[Finding]:
    """Yield what happens between each two segments of one pass, if the body is free in both."""
    ends = [stop for _, stop in pass_spans(solution.record.epochs)]
    for earlier, later in itertools.pairwise(each.arc for each in fitted):
        start, stop = earlier.span[1], later.span[0]
        is_free = not (earlier.motion.controlled or later.motion.controlled)
        if is_free and not any(start <= end < stop for end in ends):
            first, last = _time_text(start, solution), _time_text(stop, solution)
            when = f"at {first}" if first == last else f"between {first} and {last}"
            before, after = math.degrees(earlier.speed), math.degrees(later.speed)
            if is_steady(earlier) and abs(after - before) > _SPIN_CHANGE * before:
                cause = "despin" if after < before else "spin-up"
                yield _NEW_SPIN(start, before=before, after=after, when=when, cause=cause)
            else:
                yield _KNOCK(start, when=when)


def _time_text(time: float, solution: RecordSolution) -> str:
    return date_text(time) if solution.record.environment else f"t = {time:.15g}"


def _of_timing(solution: RecordSolution, fitted: list[Candidate]) -> Iterator[Finding]:
    """Yield the findings on how late the main magnetometer's readings are."""
    if (main := solution.prepared.magnetometer) is None:
        return
    yield from main.timing.findings
    if (low_pass := main.sensor.low_pass) is not None:
        for fit, _ in readings_of(main.sensor.name, fitted)[:1]:
            (lag,), (sigma,) = fit.posterior.constants.with_sigma(low_pass.name, main.step)
            yield _SMOOTHED(lag=lag, sigma=sigma)
    elif (count := averaged(solution.correlations)) > 1:
        yield _AVERAGED(count=count, lag=(count - 1) / 2 * main.step)


def _of_sensors(solution: RecordSolution, fitted: list[Candidate]) -> Iterator[Finding]:
    """Yield the findings on the sensors."""
    spans = pass_spans(solution.record.epochs)
    for whole in solution.prepared.record.readings:
        name, title = whole.sensor.name, whole.sensor.title
        if (inside := sum(len(whole.between(*span)) for span in spans) / len(whole)) < _MOSTLY:
            yield _MISSES(title=title, share=1 - inside)
        if name in solution.assumptions.left_out:
            yield LEFT_OUT(title=title, complaint=solution.assumptions.left_out[name])
        for candidate, readings in readings_of(name, fitted)[:1]:
            if faults := readings.sensor.corrections(candidate.posterior.constants):
                both = _BOTH(first=faults[0], second=faults[1]) if faults[1:] else faults[0]
                yield _CORRECTED(title=title, faults=both)
            if (delay := clear_delay(readings, candidate)) is not None:
                yield _LATE(title=title, delay=delay[0], sigma=delay[1])


def _of_actuators(solution: RecordSolution) -> Iterator[Finding]:
    for each in solution.prepared.actuators:
        if each.name in solution.assumptions.left_out:
            yield LEFT_OUT(title=each.title, complaint=solution.assumptions.left_out[each.name])


def _of_the_clock(solution: RecordSolution) -> Iterator[Finding]:
    """Yield the findings on the clock."""
    if (environment := solution.record.environment) is None:
        return
    spans = pass_spans(solution.record.epochs)
    rate = clock_rate(solution) if environment.clock.rate else None
    if rate is not None and abs(rate.seconds) > 2 * rate.sigma:  # a later fit may have undone it
        yield _CLOCK_RATE(percent=100 * rate.seconds, sigma=100 * rate.sigma)
    if (common := common_offset(solution)) is not None:
        span = next(each.segment.span for each in solution.explained if each.is_decided)
        yield _CLOCK(**_along_track(common, environment.orbit, span))
        return
    for span, offset in zip(spans, pass_offsets(solution), strict=True):
        if offset is not None:
            values = _along_track(offset, environment.orbit, span)
            yield _CLOCK_OF_A_PASS(span[0], when=date_text(span[0]), **values)


def _along_track(offset: Offset, orbit: Orbit, span: tuple[float, float]) -> dict[str, Any]:
    distance = np.linalg.norm(orbit.velocity(sum(span) / 2)) * abs(offset.seconds)
    side = "behind" if offset.seconds > 0 else "ahead of"
    return offset._asdict() | {"distance": distance, "side": side}
