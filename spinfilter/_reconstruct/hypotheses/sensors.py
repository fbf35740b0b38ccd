"""Sensors that contradict the others, are mounted otherwise than was said, or are late."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._batch.arc import Arc
from ..._data.findings import Finding, FindingKind
from ..._math.statistics import scatter, subsample
from ..._model.parameters import NOTHING_KNOWN
from ..._model.sensor import Readings
from ..._model.sensors.magnetometer import RawMagnetometer
from ..candidates import Candidate, fitted
from ..checks import complaint_against, flaws_of
from ..constants import clear_delay
from ..manoeuvres import COVERS
from ..solution import Alignment, RecordSolution
from .hypothesis import Edit
from .torques import every_burst

_CONTRADICTS = FindingKind("contradicts the other sensors")
_LONGEST_DELAY = 30.0  # seconds: of a reading that is stored until the next beacon
_DELAY_ANGLE = 0.25  # radians of turn between the delays that are tried, which a fit can bridge
_MAX_DELAYS, _MAX_READINGS = 40, 300


def smoothed(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the low-pass filter that the magnetometer's magnitudes suggest, unless a fit denies it.

    To undo a filter makes residuals whiter only if they have half the correlation that it gives.
    A poor fit cannot tell, but the field of a torquer misleads the magnitudes too.
    """
    main = solution.prepared.magnetometer
    if main is None or solution.assumptions.lag or not (lag := main.timing.lag):
        return
    is_correlated = solution.correlations[0] > lag / (1 + lag) / 2
    if is_correlated or (solution.is_broken and not every_burst(solution)):
        yield Edit((), replace(solution.assumptions, lag=lag))


def quicker_drift(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a wide drift of the magnetometer's bias that is three times as quick."""
    for index, fit in enumerate(solution.segmentation.fits):
        arcs = [arc.with_readings(map(_with_quicker_drift, arc.readings)) for arc in fit.arcs]
        sensor = arcs[0].readings[0].sensor
        if isinstance(sensor, RawMagnetometer) and sensor.wide_drift:
            yield Edit((index, sensor.lag_time), solution.assumptions, (index, arcs))


def _with_quicker_drift(readings: Readings) -> Readings:
    if not isinstance(sensor := readings.sensor, RawMagnetometer):
        return readings
    return readings.under(replace(sensor, lag_time=sensor.lag_time / 3))


def leaving_out(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a search without the sensors that contradict the others."""
    if complaints := _complaints(solution):
        left_out = {**solution.assumptions.left_out, **complaints}
        assumptions = replace(solution.assumptions, left_out=left_out, promptest=None)
        yield Edit(tuple(left_out), assumptions)


def without_any(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a search with no optional sensor.

    If little fits, no fit shows which sensor is at fault. `taking_back` then tells.
    """
    names = [each.sensor.name for each in solution.record.readings if each.sensor.is_optional]
    if names and solution.coverage < COVERS:
        left_out = {**dict.fromkeys(names, _CONTRADICTS()), **solution.assumptions.left_out}
        assumptions = replace(solution.assumptions, left_out=left_out, promptest=None)
        yield Edit((), assumptions)


def helps(trial: RecordSolution, present: RecordSolution) -> bool:
    """Return whether clearly more epochs are explained without some sensors."""
    return present.coverage < COVERS * trial.coverage


def agree(trial: RecordSolution, _: RecordSolution) -> bool:
    return not _complaints(trial)


def taking_back(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the sensors that fit the others' motion, with their mountings and delays."""
    assumptions = solution.assumptions
    if not assumptions.left_out or not (fitting := _fitting(solution)):
        return
    assumptions = replace(
        assumptions,
        left_out={name: why for name, why in assumptions.left_out.items() if name not in fitting},
        alignments={**assumptions.alignments, **fitting},
    )
    yield Edit(tuple(fitting), assumptions)


def promptest(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the sensor that seems to read the future as the prompt one.

    All the others are then late.
    """
    if (longest := solution.longest) is None:
        return
    candidate, assumptions = longest.candidate, solution.assumptions
    clear = {e.sensor.name: clear_delay(e, candidate) for e in candidate.arc.readings}
    lead, name = min((each[0] if each else 0.0, name) for name, each in clear.items())
    if lead >= 0:
        return
    alignments = dict(assumptions.alignments)
    for sensor in (each.sensor for each in solution.record.readings):
        variant, first = alignments.get(sensor.name, Alignment(0, {}))
        delay = candidate.arc.values.get(sensor.delay.name, np.zeros(1)) - lead
        alignments[sensor.name] = Alignment(variant, {**first, sensor.delay.name: delay})
    assumptions = replace(assumptions, alignments=alignments, promptest=name)
    yield Edit(name, assumptions)


def _complaints(solution: RecordSolution) -> dict[str, Finding]:
    """Return the sensors that contradict the others in a third of their readings."""
    counts: Counter[str] = Counter()
    against: Counter[str] = Counter()
    found = {}
    for each in solution.explained:
        gross = {flaw.sensor for flaw in each.flaws if flaw.is_gross}
        for readings in each.candidate.arc.readings:
            counts[name := readings.sensor.name] += len(readings)
            if complaint := _complaint(readings, each.candidate, name in gross):
                against[name] += len(readings)
                found[name] = complaint
    return {name: why for name, why in found.items() if 3 * against[name] > counts[name]}


def _complaint(readings: Readings, candidate: Candidate, is_flawed: bool) -> Finding | None:
    if not readings.sensor.is_optional:
        return None
    return complaint_against(readings, candidate) or (_CONTRADICTS() if is_flawed else None)


def _fitting(solution: RecordSolution) -> dict[str, Alignment]:
    """Return the alignment of each sensor left out that fits the longest motion with it."""
    if (longest := solution.longest) is None:
        return {}
    arc, found = longest.segment.candidates[0].arc, {}
    for whole in solution.prepared.record.readings:
        name, own = whole.sensor.name, whole.between(*arc.span)
        if name not in solution.assumptions.left_out or not len(own):
            continue
        own = own.take(subsample(np.arange(len(own)), _MAX_READINGS))
        alignment, readings = _aligned(own, arc)
        trial = fitted(
            replace(arc, readings=(*arc.readings, readings)), solution.settings, NOTHING_KNOWN
        )
        if trial is not None:
            is_flawed = any(each.is_gross for each in flaws_of(trial))
            if not _complaint(readings, trial, is_flawed):
                first = {each: trial.arc.values[each] for each in alignment.first}
                found[name] = alignment._replace(first=first)
    return found


def _aligned(readings: Readings, arc: Arc) -> tuple[Alignment, Readings]:
    """Return the alignment as stated, unless another form or a delay halves the misfit."""
    step = min(_DELAY_ANGLE / (arc.speed + 1e-9), _LONGEST_DELAY)
    count = min(int(_LONGEST_DELAY / step), _MAX_DELAYS)
    trials = []
    for delay in sorted(step * np.arange(-count, count + 1), key=abs):
        motion = arc.kinematics_at((readings.t - delay).clip(*arc.span))
        for variant, sensor in enumerate(readings.sensor.variants()):
            first = sensor.mounted(readings, motion)
            usual = {p.name: np.full(p.size, p.mean) for p in sensor.parameters({})}
            misfit = sensor.residuals(readings, motion, usual | first).residual
            alignment = Alignment(variant, first | {sensor.delay.name: np.array([delay])})
            trials.append((scatter(np.linalg.norm(misfit, axis=1)), alignment))
    least = min(misfit for misfit, _ in trials)
    alignment = next(each for misfit, each in trials if misfit <= 2 * least)
    sensor = readings.sensor.variants()[alignment.variant]
    return alignment, readings.under(replace(sensor, first=alignment.first, delayed=True))
