"""The logs of wheels and magnetorquers, checked and scaled."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError
from .._data.findings import Finding, FindingKind
from .._math.statistics import running_median
from .._math.types import Array
from .._model.torques.actuator import Actuator
from .._model.torques.torque import SLEW_TIME, Log
from .._model.torques.torquer import LoggedTorquer
from .._model.torques.wheel import LoggedWheel
from .dead_band import across_dead_bands
from .inputs import Torquer, Wheel, listed, series
from .record import pass_spans
from .stuck import stuck_log

_FILL = 30.0  # times the greatest value that lasts
_HAS_A_GAP = FindingKind("The log of the {title} has a gap of {seconds:.0f} s within a pass.")


def logged_actuators(
    wheels: Sequence[Wheel], torquers: Sequence[Torquer], epochs: Array
) -> tuple[tuple[Actuator, ...], list[Finding]]:
    """Return a model for every actuator whose log is not all zero, and the faults in the logs."""
    wheels, torquers = listed("wheels", wheels, Wheel), listed("torquers", torquers, Torquer)
    names = Counter([wheel.name for wheel in wheels] + [torquer.name for torquer in torquers])
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(f"two actuators are named {repeated[0]!r}: give each a name of its own")
    speeds = [_log(f"the wheel {e.name!r}", "speed", e.t, e.speeds, epochs) for e in wheels]
    commands = [
        _log(f"the torquer {e.name!r}", "command", e.t, e.commands, epochs) for e in torquers
    ]
    found: list[Actuator] = []
    findings: list[Finding] = []
    unit = _unit(speeds)
    faults = [stuck_log(v, f"wheel {w.name!r}") for w, (_, v) in zip(wheels, speeds, strict=True)]
    speeds = [(t[~stuck], v[~stuck]) for (t, v), (stuck, _) in zip(speeds, faults, strict=True)]
    logs = zip(wheels, speeds, across_dead_bands(speeds), faults, strict=True)
    for wheel, (t, _), (values, edge), (_, complaints) in logs:
        axis = checks.direction(f"the axis of the wheel {wheel.name!r}", wheel.axis)
        rotor = None if wheel.inertia is None else checks.number("inertia", wheel.inertia, above=0)
        findings += complaints
        log = Log.linear(t, values / unit)
        found.append(model := LoggedWheel(wheel.name, axis, log, unit, rotor, edge / unit))
        gaps = np.concatenate([np.zeros((0, 2)), *(model.gaps(*e) for e in pass_spans(epochs))])
        if len(gaps) and not complaints:
            findings.append(_HAS_A_GAP(title=model.title, seconds=np.diff(gaps).max()))
    for torquer, (t, values) in zip(torquers, commands, strict=True):
        axis = checks.direction(f"the axis of the torquer {torquer.name!r}", torquer.axis)
        log = Log(t, values / (unit := _unit(commands)), np.zeros(len(t)))
        is_late = len(epochs) > 0 and t[0] > epochs[0] + SLEW_TIME
        found.append(LoggedTorquer(torquer.name, axis, log, unit, is_late))
    return tuple(actuator for actuator in found if actuator.log.values.any()), findings


def _log(
    owner: str, noun: str, t: ArrayLike, given: ArrayLike, epochs: Array
) -> tuple[Array, Array]:
    """Return a log's distinct times and its values, without fill values."""
    times, rows = series(owner, noun, t, given, 1)
    if not len(times) or (len(epochs) and (times[0] > epochs[-1] or times[-1] < epochs[0])):
        raise InputError(f"{owner} has no {noun} at the times of the readings")
    times, first = np.unique(times, return_index=True)
    values = rows[first, 0]
    lasting = running_median(np.abs(values), 5).max()
    kept = np.abs(values) <= (_FILL * lasting or np.inf)
    return times[kept], values[kept]


def _unit(logs: list[tuple[Array, Array]]) -> float:
    return max((float(np.abs(values).max()) for _, values in logs), default=0.0) or 1.0
