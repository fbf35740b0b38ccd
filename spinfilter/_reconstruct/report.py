"""From a solution to what a user gets: the track, a verdict on each pass, and the checks."""

import logging
import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._batch.history import History
from .._batch.priors.model import SpacecraftModel
from .._data.errors import SpinfilterWarning
from .._data.faults import count_faults, faults_sentence
from .._data.findings import Finding, FindingKind
from .._data.track import Track
from .._math.statistics import rows_between
from .._math.types import Array
from .._model.calibration.calibration import Calibration
from .._telemetry.record import Record, pass_spans
from .._window.pulses import TOO_SLOW
from . import verdicts
from .agreement import disagreements
from .candidates import Candidate
from .checks import CRITERIA, SENSORS_AGREE, Flaw
from .constants import fitted_calibration, readings_of, sensor_fit, spacecraft_of, upload_of
from .hypotheses.clocks import common_offset, pass_offsets
from .notes import LEFT_OUT, events_of, warnings_of
from .priors import updated_model
from .results import Check, Details, Pass, Reconstruction, Spacecraft, Strengths, Upload
from .segment import Segment
from .solution import RecordSolution
from .timeline import Span, Timeline
from .verdicts import Verdict

_logger = logging.getLogger(__name__)

_KNOWN = 0.2  # a rate whose sigma is a greater share of it is not worth giving
_SEGMENTS = FindingKind("It is tracked in {count} segments.")


class Part(NamedTuple):
    segment: Segment
    verdict: Verdict
    flaws: tuple[Flaw, ...] = ()
    fit: Candidate | None = None
    spacecraft: Spacecraft = Spacecraft()


def report(solution: RecordSolution, sample_times: Array) -> Reconstruction:
    """Return a solution in the form that a user gets."""
    prepared, parts = solution.prepared, parts_of(solution)
    fitted = [each.fit for each in parts if each.fit is not None]
    timeline = _timeline(solution, parts)
    track = timeline.at(solution.record.epochs)
    for candidate in fitted:
        _put_residuals(track, candidate.arc)
    cautions = warnings_of(solution, fitted)
    for caution in cautions:
        warnings.warn(caution.as_a_warning, SpinfilterWarning, stacklevel=4)
    passes, news = _passes(solution, track, parts, [*cautions, *events_of(solution, fitted)])
    for index, each in enumerate(passes):
        faults = count_faults(prepared.verdicts[rows_between(sample_times, each.start, each.stop)])
        passes[index] = replace(each, reason=each.reason + faults_sentence(faults))
        _logger.info(
            "pass %d: %s, %d of %d samples tracked: %s",
            index + 1,
            each.status,
            each.tracked,
            each.samples,
            passes[index].reason,
        )
    names = [each.sensor.name for each in prepared.record.readings if not each.sensor.is_prior]
    sensors = {name: sensor_fit(readings_of(name, fitted)) for name in names}
    bodies = [
        each.spacecraft
        for each in parts
        if each.spacecraft.inertia is not None
        and (track.segment[rows_between(track.time, *each.segment.span)] >= 0).any()
    ]
    offset, offset_sigma = common_offset(solution) or (None, None)
    flaws = [flaw for each in parts for flaw in each.flaws]
    flaws += [Flaw(SENSORS_AGREE, each) for each in cautions if each.kind is LEFT_OUT]
    details = {name: each for name, (_, each) in sensors.items() if each is not None}
    has_covariates = prepared.magnetometer is not None and bool(
        prepared.magnetometer.sensor.covariates
    )
    known = updated_model(solution, [each.span for each in fitted])
    calibration, strengths, upload = _calibration(solution, fitted)
    return Reconstruction(
        track=track,
        passes=tuple(passes),
        left_out=count_faults(prepared.verdicts),
        spacecraft=bodies[-1] if bodies else Spacecraft(inertia=solution.settings.inertia),
        sensors={name: fit for name, (fit, _) in sensors.items()},
        clock_offset=offset,
        clock_offset_sigma=offset_sigma,
        checks=_checks(flaws) if fitted or flaws else (),
        model=None if known is None else SpacecraftModel(known),
        _details=Details(
            timeline,
            details,
            news,
            has_covariates,
            frozenset(each.attitude_hold.frame for each in fitted),
            upload,
        ),
        calibration=calibration,
        strengths=strengths,
    )


def parts_of(solution: RecordSolution) -> list[Part]:
    """Return each segment with its verdict, and with its fit unless a gross flaw withholds it."""
    decided = {each.segment.span[0]: each for each in solution.explained if each.is_decided}
    parts, between = [], disagreements(solution)
    for segment, (chosen, verdict) in zip(*solution.segmentation[:2], strict=True):
        if (explained := decided.get(start := segment.span[0])) is None:
            parts.append(Part(segment, verdicts.no_fit(None, math.inf) if chosen else verdict))
            continue
        flaws = (
            *explained.flaws,
            *between[start],
            *_against_pulses(explained.candidate.arc, solution.record),
        )
        if gross := [each.finding for each in flaws if each.is_gross]:
            parts.append(
                Part(replace(segment, candidates=()), Verdict("poor_fit", gross[0]), flaws)
            )
        else:
            body = spacecraft_of(explained.candidate, solution.settings.inertia)
            parts.append(
                Part(segment, verdict, flaws, solution.widened(explained.candidate, flaws), body)
            )
    return parts


def _against_pulses(arc: Arc, record: Record) -> list[Flaw]:
    """Return a flaw if the body turns too slowly to give the pulses, as at rest or at an alias."""
    pulses = record.pulse_rates and record.pulse_rates.between(*arc.span)
    if pulses is None or arc.speed >= pulses.slowest:
        return []
    return [Flaw(SENSORS_AGREE, TOO_SLOW(speed=arc.speed, least=pulses.slowest), is_gross=True)]


def _timeline(solution: RecordSolution, parts: list[Part]) -> Timeline:
    """Return the history of the parts, for any time."""
    stops = {stop for _, stop in pass_spans(solution.record.epochs)}
    spans = (
        Span(
            *each.segment.span,
            each.verdict.reason,
            None
            if each.fit is None
            else History(each.fit.arc, each.fit.posterior, each.segment.neighbours),
            each.spacecraft.inertia,
            each.segment.span[1] in stops,
        )
        for each in parts
    )
    wheels = [part.spacecraft.momentum for part in parts if part.spacecraft.inertia is not None]
    return Timeline(tuple(spans), solution.record.environment, wheels[-1] if wheels else None)


def _checks(flaws: list[Flaw]) -> tuple[Check, ...]:
    """Return the checks, with the grossest of each kind of flaw in each sensor."""
    found = []
    for criterion in CRITERIA:
        own = sorted((f for f in flaws if f.criterion == criterion), key=lambda f: f.is_gross)
        told = {(f.finding.kind, f.finding.values.get("title")): str(f.finding) for f in own}
        found.append(Check(criterion.name, not own, " ".join(told.values()) or criterion.if_passed))
    return tuple(found)


def _calibration(
    solution: RecordSolution, fitted: list[Candidate]
) -> tuple[Calibration | None, Strengths | None, Upload | None]:
    if (whole := solution.prepared.magnetometer) is None:
        return None, None, None
    calibration = fitted_calibration(whole, parts := readings_of(whole.sensor.name, fitted))
    t, raw, gain = whole.readings.t, whole.raw, abs(np.linalg.det(calibration.matrix)) ** (1 / 3)
    lengths = (np.linalg.norm(each, axis=1) for each in (raw * gain, calibration.apply(t, raw)))
    return calibration, Strengths(t, whole.strength, *lengths), upload_of(calibration, parts)


def _put_residuals(track: Track, arc: Arc) -> None:
    for each in arc.readings:
        if each.sensor.is_vector:
            parts = (part.angles() for part in arc.batches(each))
            turns, sizes = map(np.concatenate, zip(*parts, strict=True))
            rows = track.time.searchsorted(each.t)
            track.residual[rows] = np.linalg.norm(turns, axis=1)
            track.residual_sigma[rows] = arc.noise_of(each) / sizes


def _passes(
    solution: RecordSolution, track: Track, parts: list[Part], findings: list[Finding]
) -> tuple[list[Pass], list[list[Finding]]]:
    """Return the passes, and the findings of each.

    A finding goes to the first pass that ends after its time, or the first that is tracked.
    """
    passes: list[Pass] = []
    news, starts = [], np.array([each.segment.span[0] for each in parts])
    for (start, stop), offset in zip(pass_spans(track.time), pass_offsets(solution), strict=True):
        found, own = _pass(track, parts[rows_between(starts, start, stop)])
        due = [f for f in findings if (found.tracked if f.time is None else f.time <= stop)]
        findings, own = [each for each in findings if each not in due], own + due
        news.append([each for each in own if each is not verdicts.ALONE.finding])
        found = replace(found, reason=" ".join(map(str, own)))
        if offset is not None:
            found = replace(found, clock_offset=offset.seconds, clock_offset_sigma=offset.sigma)
        passes.append(found)
    return passes, news


def _pass(track: Track, parts: list[Part]) -> tuple[Pass, list[Finding]]:
    """Return the status, the reason and the motion of one pass."""
    start, stop = parts[0].segment.span[0], parts[-1].segment.span[1]
    epochs, tracked = rows_between(track.time, start, stop), []
    for part in parts:
        rows = rows_between(track.time, *part.segment.span)
        tracked.append(rows.start + np.flatnonzero(track.segment[rows] >= 0))
    count = sum(map(len, tracked))
    found = Pass(
        start=start,
        stop=stop,
        samples=epochs.stop - epochs.start,
        tracked=count,
        status="ok",
        reason="",
    )
    if not count:
        part = max(parts, key=lambda p: (bool(p.segment.candidates), np.ptp(p.segment.span)))
        status, finding = part.verdict if part.fit is None else verdicts.UNCERTAIN
        return replace(found, status=status, **_shared_rate(part.segment)), [finding]
    part, rows = max(zip(parts, tracked, strict=True), key=lambda each: len(each[1]))
    assert part.fit is not None
    row, motion, findings = rows[len(rows) // 2], part.fit.arc.motion, [part.verdict.finding]
    rate = track.angular_velocity[row]
    speed, sigma = _speed_and_sigma(rate, track.covariance[row])
    if (segments := sum(len(each) > 0 for each in tracked)) > 1:
        findings.append(_SEGMENTS(count=segments))
    attitude = Rotation.from_quat(track.quaternion_xyzw[row])
    variances = np.einsum("nii->n", track.covariance[epochs, :3, :3])
    return replace(
        found,
        spin_rate=speed,
        spin_rate_sigma=sigma,
        inertial_spin_axis=attitude.apply(rate / speed) if speed > 3 * sigma else None,
        inertia=part.spacecraft.inertia,
        inertia_sigma=part.spacecraft.inertia_sigma,
        rate_noise=part.fit.history.rate_noise,
        motion=motion.kind,
        controlled=motion.is_steered(*part.segment.span),
        attitude_sigma=math.sqrt(np.nanmedian(variances)),
    ), findings


def _shared_rate(segment: Segment) -> dict[str, Any]:
    """Return the speed that all of an undecided segment's alternatives share, if they nearly do."""
    found, middle = [], np.array([sum(segment.span) / 2])
    for candidate, cost in zip(segment.candidates, segment.costs, strict=False):
        if cost < 2 * math.log(1000):
            (state,), (covariance,) = candidate.history.within(middle)
            found.append(_speed_and_sigma(state[4:], covariance))
    if not found:
        return {}
    speeds, sigmas = np.transpose(found)
    sigma = float(np.hypot(speeds - speeds[0], sigmas).max())
    if sigma > _KNOWN * speeds[0]:
        return {}
    return {"spin_rate": float(speeds[0]), "spin_rate_sigma": sigma}


def _speed_and_sigma(rate: Array, covariance: Array) -> tuple[float, float]:
    speed = float(np.linalg.norm(rate))
    along = rate / speed if speed else np.full(3, 3**-0.5)
    return speed, math.sqrt(max(along @ covariance[3:, 3:] @ along, 0.0))
