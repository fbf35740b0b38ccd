"""Whether the parts of a pass agree: with each other, with a gyro, and with signs of control."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.findings import FindingKind
from .._math.statistics import interpolated
from .._math.types import Array
from .._model.sensor import Kinematics, Readings
from .._telemetry.record import pass_spans
from .._window.handover import LINEAR_SIGMA
from .candidates import Candidate, are_apart
from .checks import PARTS_AGREE, Flaw
from .hypotheses.logs import doubted_wheels
from .manoeuvres import COVERS
from .solution import Explained, RecordSolution
from .starts.propose import SLOW
from .verdicts import UNCONFIRMED

_STEP_ANGLE = 0.3  # radians between a gyro's readings, beyond which they cannot be integrated
_IF_UNCONFIRMED = 4.0  # on the variance: a filter that cannot follow a motion lacks some effect
_GYRO_ERROR = 0.02  # of the turn: its scale, its mounting and the integration

_MAY_HAVE_RIVALS = FindingKind(
    "The satellite is under control, and only one search reached its attitude, which is uncertain "
    "by over 5°. Another may fit better. Give its wheels or a second vector."
)
_STEERED = FindingKind(
    "Only a slow free body fits, but the wheels' logs say that it is steered. Check their axes and "
    "times, or wait for more of the orbit."
)
_BETWEEN_MANOEUVRES = FindingKind(
    "Between its manoeuvres it fits a slow free body only loosely, and is more likely under "
    "control. Give its wheels, its gyro or a second vector."
)
_DISSENT = FindingKind(
    "One part of the pass fits an attitude {degrees:.0f}° away far better, and no motion fits all "
    "of it as well. Look for a manoeuvre, a wheel or a sensor that changes."
)
_JUMP = FindingKind(
    "The attitude jumps by {degrees:.0f}° between two segments, and the {title} shows no such "
    "turn, so one of them is wrong."
)


def disagreements(solution: RecordSolution) -> dict[float, list[Flaw]]:
    """Return the flaws of each decided segment, by its start."""
    decided = [each for each in solution.explained if each.is_decided]
    found = {
        each.segment.span[0]: [*_of_the_search(each), *_of_control(each.candidate, solution)]
        for each in decided
    }
    for pair in itertools.pairwise(decided):
        for flaw in _of_a_gyro(*pair, solution.record.readings):
            # Independent searches do not reach one wrong answer, so a confirmed segment stands.
            sure = [each.segment.agreement.is_independent for each in pair]
            for each, is_sure in zip(pair, sure, strict=True):
                found[each.segment.span[0]].append(flaw._replace(is_gross=all(sure) or not is_sure))
    return found


def _of_the_search(explained: Explained) -> Iterator[Flaw]:
    """Yield a flaw if the searches of a segment's parts dissent, or do not confirm it."""
    agreement = explained.segment.agreement
    if agreement.dissent:
        yield Flaw(PARTS_AGREE, _DISSENT(degrees=math.degrees(agreement.dissent)), is_gross=True)
    elif not agreement.is_confirmed:
        # A controller can hold any attitude, so a loose fit has rivals that no start has reached.
        fit = explained.candidate
        is_open = fit.arc.motion.controlled and fit.attitude_sigma > LINEAR_SIGMA
        finding = _MAY_HAVE_RIVALS() if is_open else UNCONFIRMED.finding
        yield Flaw(PARTS_AGREE, finding, is_open, widening=_IF_UNCONFIRMED)


def _of_control(fit: Candidate, solution: RecordSolution) -> Iterator[Flaw]:
    """Yield a flaw if a slow free body shows signs of being under control.

    Some slow free body, at a wrong attitude, can follow one that a controller holds.
    """
    arc, (start, stop) = fit.arc, fit.span
    if arc.motion.controlled or arc.motion.logged_wheels:
        return
    is_steered = any(each.is_active(start, stop) for each in doubted_wheels(solution))
    if is_steered and np.linalg.norm(arc.states[:, 4:], axis=1).min() < SLOW:
        yield Flaw(PARTS_AGREE, _STEERED(), is_gross=True)
    length = next(b - a for a, b in pass_spans(solution.record.epochs) if b >= start)
    if stop - start < COVERS * length and arc.speed < SLOW and fit.attitude_sigma > LINEAR_SIGMA:
        yield Flaw(PARTS_AGREE, _BETWEEN_MANOEUVRES(), is_gross=True)


def _of_a_gyro(earlier: Explained, later: Explained, every: tuple[Readings, ...]) -> Iterator[Flaw]:
    """Yield a flaw for each gyro that does not carry one segment's attitude to the next's."""
    start, stop, arc = earlier.segment.span[1], later.segment.span[0], earlier.candidate.arc
    for fitted in (each for each in arc.readings if each.sensor.rates(each) is not None):
        whole = next(each for each in every if each.sensor.name == fitted.sensor.name)
        readings = whole.between(start, stop).under(fitted.sensor)
        ((first,), (before,)), ((last,), (after,)) = (
            each.candidate.history.within(np.array([time]))
            for each, time in ((earlier, start), (later, stop))
        )
        t = np.r_[start, readings.t, stop]
        rates = np.vstack([first[4:], _rates(readings, earlier), last[4:]])
        turns = interpolated((t[1:] + t[:-1]) / 2, t, rates) * np.diff(t)[:, None]
        if not len(readings) or np.linalg.norm(turns, axis=1).max() > _STEP_ANGLE:
            continue
        if np.diff(t).max() > 3 * np.median(np.diff(fitted.t)):
            continue  # it has missed a part of the gap
        carried = Rotation.from_quat(first[:4])
        for turn in turns:
            carried *= Rotation.from_rotvec(turn)
        gap = (carried.inv() * Rotation.from_quat(last[:4])).as_rotvec()
        # Its bias is known as well as the rates are, and its noise adds up along the way.
        variance = (before + after)[:3, :3].trace() + (_GYRO_ERROR * np.abs(turns).sum()) ** 2
        variance += (before + after)[3:, 3:].trace() * (stop - start) ** 2
        variance += arc.noise_of(fitted) ** 2 * (np.diff(t) ** 2).sum()
        if are_apart(gap[None], variance * np.eye(3)[None]).item():
            degrees = math.degrees(np.linalg.norm(gap))
            yield Flaw(PARTS_AGREE, _JUMP(degrees=degrees, title=fitted.sensor.title))


def _rates(readings: Readings, explained: Explained) -> Array:
    """Return a gyro's rates, by the calibration at an arc's end. Its model is linear."""
    arc, still = explained.candidate.arc, np.zeros((len(readings), 3))
    at_rest = Kinematics(np.broadcast_to(np.eye(3), (len(readings), 3, 3)), still, still)
    found = readings.residuals(at_rest, arc.values_at(readings.t))
    assert found.rate_jacobian is not None
    return np.asarray(np.linalg.solve(found.rate_jacobian, found.residual[..., None])[..., 0])
