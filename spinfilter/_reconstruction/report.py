"""From the fits to what a user gets: the track, and a verdict on each pass."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.errors import SpinfilterWarning
from .._base.types import Array
from .._environment.earth import date_text
from .._fitting.health import count_faults, faults_sentence
from .._sensors.magnetometer import FIELD_ERROR, FurtherMagnetometer
from .._tracking.track import Track
from .._trajectory.arc import Arc
from .._trajectory.history import History
from .._trajectory.motion import RigidBody
from . import verdicts
from .choose import Stretch
from .constants import constants_of, fitted_calibration, sensor_fit, spacecraft_of
from .intake import Intake
from .propose import are_uneven
from .record import passes_of, rows_between
from .results import Details, Pass, Reconstruction, Spacecraft, Strengths
from .settings import Settings
from .survey import Survey
from .timeline import Span, Timeline
from .verdicts import Verdict

_KNOWN = 0.2  # a rate whose sigma is a greater share of it is not worth giving
_MOST_FIELD_ERROR = 0.05  # of the field: the greatest storms move it by under half of this


class _Part(NamedTuple):
    stretch: Stretch
    verdict: Verdict
    arc: Arc | None = None
    history: History | None = None
    spacecraft: Spacecraft = Spacecraft()


def report(
    intake: Intake, survey: Survey, settings: Settings, sample_times: Array
) -> Reconstruction:
    record, parts = survey.record, _parts(survey, settings)
    fits = sorted(survey.fits, key=lambda fit: -sum(len(arc.times) for arc in fit.arcs))
    spans = [record.epochs[rows][[0, -1]].tolist() for rows in passes_of(record.epochs)]
    stops = {stop for _, stop in spans}
    timeline = Timeline(
        tuple(
            Span(
                *p.stretch.span,
                p.verdict.reason,
                p.history,
                p.spacecraft.inertia,
                p.stretch.span[1] in stops,
            )
            for p in parts
        ),
        record.orbit,
        record.clock_offset,
    )
    track = timeline.at(record.epochs)
    for part in parts:
        if part.arc is not None:
            _put_residuals(track, part.arc)
    sensors = {each.name: sensor_fit(each.name, fits) for each in intake.record.sensors}
    findings = _sensor_findings(intake, survey)
    for finding in findings:
        warnings.warn(finding[0].lower() + finding[1:-1], SpinfilterWarning, stacklevel=3)
    events = sorted(_events(parts, survey, settings, {n: s.steps for n, (s, _) in sensors.items()}))
    passes: list[Pass] = []
    news, starts = [], np.array([each.stretch.span[0] for each in parts])
    for start, stop in spans:
        found = _pass(track, parts[rows_between(starts, start, stop)])
        notes = [words for time, words in events if time <= stop]
        events = events[len(notes) :]
        faults = faults_sentence(
            count_faults(intake.verdicts[rows_between(sample_times, start, stop)])
        )
        notes += findings if found.tracked and not any(each.tracked for each in passes) else []
        news.append(
            [*filter(None, [found.reason.removeprefix(verdicts.ALONE.reason).strip()]), *notes]
        )
        passes.append(replace(found, reason=" ".join([found.reason, *notes]) + faults))
    calibration = strengths = None
    if (whole := intake.magnetometer) is not None and intake.first is not None:
        calibration = fitted_calibration(whole, fits, intake.first.joined())
        raw, gain = whole.readings * whole.scale + whole.centre, np.linalg.det(calibration.matrix)
        vectors = (
            whole.field * whole.typical_field,
            raw * abs(gain) ** (1 / 3),
            calibration.apply(whole.t, raw),
        )
        strengths = Strengths(whole.t, *(np.linalg.norm(each, axis=1) for each in vectors))
    offset, offset_sigma = survey.clock_offset or (None, None)
    bodies = [
        each.spacecraft
        for each in parts
        if each.spacecraft.inertia is not None
        and (track.segment[rows_between(track.time, *each.stretch.span)] >= 0).any()
    ]
    residuals = {name: each for name, (_, each) in sensors.items() if each is not None}
    return Reconstruction(
        track=track,
        passes=tuple(passes),
        calibration=calibration,
        strengths=strengths,
        left_out=count_faults(intake.verdicts),
        spacecraft=bodies[-1] if bodies else Spacecraft(inertia=settings.inertia),
        sensors={name: fit for name, (fit, _) in sensors.items()},
        clock_offset=offset,
        clock_offset_sigma=offset_sigma,
        _details=Details(timeline, residuals, news),
    )


def _parts(survey: Survey, settings: Settings) -> list[_Part]:
    fitted = {
        float(arc.edges[0]): (arc, posterior, fit.shared)
        for fit in survey.fits
        for arc, posterior in zip(fit.arcs, fit.posteriors, strict=True)
    }
    parts = []
    for stretch, (candidate, verdict) in zip(survey.stretches, survey.choices, strict=True):
        if candidate is None or stretch.span[0] not in fitted:
            parts.append(_Part(stretch, verdicts.no_fit(None, math.inf) if candidate else verdict))
            continue
        arc, posterior, constants = fitted[stretch.span[0]]
        if arc.levels.get(FIELD_ERROR, 0.0) > _MOST_FIELD_ERROR:
            parts.append(_Part(replace(stretch, candidates=()), verdicts.WRONG_FIELD))
        else:
            body = spacecraft_of(arc, constants, settings.inertia)
            parts.append(_Part(stretch, verdict, arc, History(arc, posterior), body))
    return parts


def _put_residuals(track: Track, arc: Arc) -> None:
    for sensor in arc.sensors:
        if sensor.is_vector and not isinstance(sensor, FurtherMagnetometer):
            turns, sizes = map(
                np.concatenate, zip(*(e.angles() for e in arc.batches(sensor)), strict=True)
            )
            rows = track.time.searchsorted(sensor.t)
            track.residual[rows] = np.linalg.norm(turns, axis=1)
            track.residual_sigma[rows] = arc.levels[sensor.noise.name] / sizes


def _sensor_findings(intake: Intake, survey: Survey) -> list[str]:
    found, fitted = list(intake.notes.values()), {}
    for sensor in (s for fit in survey.fits for arc in fit.arcs for s in arc.sensors):
        fitted[sensor.name] = sensor
    for sensor in intake.record.sensors:
        if sensor.name in survey.complaints:
            found.append(f"The {sensor.title} {survey.complaints[sensor.name]}, and is left out.")
        elif sensor.name in fitted and (
            words := sensor.correction(constants_of(sensor, survey.fits))
        ):
            found.append(f"The {sensor.title} {words}; the fit corrects that.")
    if (offset := survey.clock_offset) is not None:
        found.append(
            f"The clock is off: the fit adds {offset[0]:+.1f} ± {offset[1]:.1f} s to the times. "
            "The outputs keep the times as given."
        )
    return found


def _events(
    parts: list[_Part], survey: Survey, settings: Settings, steps: dict[str, tuple[float, ...]]
) -> list[tuple[float, str]]:
    """Sentences, each for the first pass that ends after its time."""
    events, record, body = [], survey.record, None
    for name, times in steps.items():
        for time in times:
            when = date_text(time) if record.orbit else f"t = {time:.15g}"
            events.append(
                (time, f"The bias or gain of {name!r} has a step at {when}, which is fitted.")
            )
    free = record.gyro is None and settings.spin.bounds is None and settings.max_rate is None
    for arc in (each.arc for each in parts if each.arc is not None):
        start = float(arc.edges[0])
        if isinstance(arc.motion, RigidBody):
            if body not in (None, arc.motion.configuration):
                events.append((start, "The inertia differs from before, as after a deployment."))
            body = arc.motion.configuration
        elif free and len(gaps := np.diff(arc.times)) and not are_uneven(gaps):
            events.append((start, verdicts.ALIASES.format(math.tau / np.median(gaps))))
            free = False
    return events


def _pass(track: Track, parts: list[_Part]) -> Pass:
    start, stop = parts[0].stretch.span[0], parts[-1].stretch.span[1]
    epochs, tracked = rows_between(track.time, start, stop), []
    for part in parts:
        rows = rows_between(track.time, *part.stretch.span)
        tracked.append(rows.start + np.flatnonzero(track.segment[rows] >= 0))
    every = np.concatenate(tracked)
    counts = {
        "start": start,
        "stop": stop,
        "samples": epochs.stop - epochs.start,
        "tracked": len(every),
    }
    if not len(every):
        part = max(parts, key=lambda p: (bool(p.stretch.candidates), np.ptp(p.stretch.span)))
        status, reason = part.verdict if part.arc is None else verdicts.UNCERTAIN
        return Pass(**counts, status=status, reason=reason, **_shared_rate(part.stretch))  # type: ignore[arg-type]
    part, rows = max(zip(parts, tracked, strict=True), key=lambda each: len(each[1]))
    assert part.history is not None
    row, reason = rows[len(rows) // 2], part.verdict.reason
    rate = track.angular_velocity[row]
    speed, sigma = _speed_and_sigma(rate, track.covariance[row])
    if (segments := sum(len(each) > 0 for each in tracked)) > 1:
        reason += f" It is tracked in {segments} segments."
    attitude = Rotation.from_quat(track.quaternion_xyzw[row])
    variances = np.einsum("nii->n", track.covariance[epochs, :3, :3])
    return Pass(
        **counts,
        status="ok",
        reason=reason,
        spin_rate=speed,
        spin_rate_sigma=sigma,
        inertial_spin_axis=attitude.apply(rate / speed) if speed > 3 * sigma else None,
        inertia=part.spacecraft.inertia,
        inertia_sigma=part.spacecraft.inertia_sigma,
        rate_noise=part.history.rate_noise,
        motion=part.history.arc.motion.kind,
        attitude_sigma=math.sqrt(np.nanmedian(variances)),
    )


def _shared_rate(stretch: Stretch) -> dict[str, float]:
    """The speed that all of an undecided stretch's alternatives share, if they nearly do."""
    found, middle = [], np.array([sum(stretch.span) / 2])
    for candidate, cost in zip(stretch.candidates, stretch.costs, strict=False):
        if cost < 2 * math.log(1000):
            (state,), (covariance,) = candidate.history.within(middle)
            found.append(_speed_and_sigma(state[4:], covariance))
    if not found:
        return {}
    speeds, sigmas = np.transpose(found)
    sigma = float(np.hypot(speeds - speeds[0], sigmas).max())
    return (
        {"spin_rate": float(speeds[0]), "spin_rate_sigma": sigma}
        if sigma <= _KNOWN * speeds[0]
        else {}
    )


def _speed_and_sigma(rate: Array, covariance: Array) -> tuple[float, float]:
    speed = float(np.linalg.norm(rate))
    along = rate / speed if speed else np.full(3, 3**-0.5)
    return speed, math.sqrt(max(along @ covariance[3:, 3:] @ along, 0.0))
