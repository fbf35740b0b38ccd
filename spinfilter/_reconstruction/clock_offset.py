"""Finding the clock on which a record fits its orbit."""

import math
from collections.abc import Callable

import numpy as np

from .._sensors.magnetometer import FIELD_ERROR
from .intake import Intake, Telemetry, take_in
from .orbit_check import OrbitMisfit, orbit_misfit
from .record import Record
from .steps import survey_across_steps
from .survey import Survey

_LINEAR = 5.0  # seconds over which the field changes evenly, to one part in ten thousand
_TIME_ZONE = 900.0  # seconds: so large an offset is the user's to confirm
_SOUND_FIELD = 0.02  # of the field: the model's error in a great storm


def survey_on_the_right_clock(
    telemetry: Telemetry, survey: Callable[[Record], Survey]
) -> tuple[Intake, Survey]:
    """A shift that suits the field's magnitude counts only if the attitude then fits too."""
    intake = take_in(telemetry)
    misfit = _magnitude_misfit(intake)
    if misfit is None or misfit.shift is None:
        intake, found = _settled(telemetry, intake, survey)
    else:
        shifted = take_in(telemetry, misfit.shift)
        if set(shifted.steps) - set(intake.steps):  # or a step would count against one clock only
            intake = take_in(telemetry, breaks=shifted.steps)
        intake, found = _settled(telemetry, intake, survey)
        shifted, trial = _settled(telemetry, shifted, survey)
        # The field nearly repeats every half orbit, so a wrong shift can fit as well.
        if _fits(trial) and (not _fits(found) or _cost(shifted, trial) < _cost(intake, found)):
            if abs(misfit.shift) >= _TIME_ZONE:
                raise misfit.wrong_clock()
            intake, found = shifted, trial
    if misfit is not None and misfit.hopeless and not _fits(found):
        raise misfit.wrong_orbit()
    return intake, found


def _settled(
    telemetry: Telemetry, intake: Intake, survey: Callable[[Record], Survey]
) -> tuple[Intake, Survey]:
    """Surveyed again, if the fit finds an offset that is too large to be linear."""
    intake, found = survey_across_steps(telemetry, intake, survey)
    offset = found.clock_offset
    if offset is None or abs(offset[0] - intake.record.clock_offset) <= _LINEAR:
        return intake, found
    return survey_across_steps(telemetry, take_in(telemetry, offset[0], intake.steps), survey)


def _cost(intake: Intake, survey: Survey) -> float:
    """For each reading of the magnetometer that is fitted, in its raw unit."""
    assert intake.magnetometer is not None
    arcs = [arc for fit in survey.fits for arc in fit.arcs]
    count = sum(len(s.t) for arc in arcs for s in arc.sensors if s.name == intake.magnetometer.name)
    if not count:
        return math.inf
    return sum(fit.cost for fit in survey.fits) / count + 6 * math.log(intake.magnetometer.scale)


def _magnitude_misfit(intake: Intake) -> OrbitMisfit | None:
    """On the longest piece that has no step in it."""
    if (sensor := intake.magnetometer) is None:
        return None
    sensor = sensor.take(
        max(np.split(np.arange(len(sensor.t)), sensor.t.searchsorted(sensor.steps)), key=len)
    )
    strength = np.linalg.norm(sensor.field, axis=1) * sensor.typical_field
    return orbit_misfit(
        sensor.t, sensor.readings * sensor.scale + sensor.centre, strength, intake.record.orbit
    )


def _fits(survey: Survey) -> bool:
    """Whether most epochs have a motion, decided or not, in a field near the model's."""
    epochs, explained = survey.record.epochs, 0
    final = {arc.edges[0]: arc for fit in survey.fits for arc in fit.arcs}
    for stretch in (each for each in survey.stretches if each.candidates):
        arc = final.get(stretch.span[0], stretch.candidates[0].arc)
        if arc.levels.get(FIELD_ERROR, 0.0) < _SOUND_FIELD:
            explained += int(np.ptp(epochs.searchsorted(stretch.span)))
    return 2 * explained > len(epochs)
