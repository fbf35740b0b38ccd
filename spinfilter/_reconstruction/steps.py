"""Telling a step of the magnetometer from a manoeuvre, which leaves the field's magnitude alone."""

from collections.abc import Callable

from .intake import Intake, Telemetry, take_in
from .record import Record
from .survey import Survey


def survey_across_steps(
    telemetry: Telemetry, intake: Intake, survey: Callable[[Record], Survey]
) -> tuple[Intake, Survey]:
    """A step at a break counts only if one motion then runs through it."""
    found = survey(intake.record)
    if intake.magnetometer is None or not (breaks := found.breaks):
        return intake, found
    stepped = take_in(telemetry, intake.record.clock_offset, [*intake.steps, *breaks])
    if new := set(stepped.steps) - set(intake.steps):
        trial = survey(stepped.record)
        spans = [each.span for each in trial.stretches if each.candidates]
        if any(start < time <= stop for time in new for start, stop in spans):
            return stepped, trial
    return intake, found
