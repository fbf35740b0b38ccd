"""The explanations of one stretch of a pass: the first that fits, and whatever could rival it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.types import Array
from .._fitting.conclude import Solution
from .._fitting.contradictions import INVERTED, contradiction
from .._fitting.fit import lay_again
from .._sensors.magnetometer import RawMagnetometer
from .._trajectory.arc import Arc
from .._trajectory.motion import RigidBody
from .._trajectory.parameters import Gaussian
from .candidates import Candidate, clear_of_manoeuvres, fitted, unbroken
from .filters import Start, follow, make_start, with_motion
from .propose import MOST_NOISE, Proposer, rolled
from .record import Record, rows_between
from .settings import Settings
from .verdicts import AGAINST_HINT, MANOEUVRE, TOO_FEW, Verdict, no_fit

# Residuals against the noise. Within the first, no other motion could do much better. Beyond the
# second, the model's errors are ten times the noise in variance, and its covariance means little.
_GOOD, _TOLERABLE = 1.5, 3.2
_MOST_FITS = 12  # of one stretch, in search of the first that fits
_ROLLS = np.radians([60, 120, 180, 240, 300])
_ONE_VECTOR = math.radians(20)  # references that stay so close together leave the roll in doubt
_COVERS = 0.9  # of a span: a filter may stumble on the rest, and the fit decides
_AGREEING = 0.8  # of the vectors, for a rival to be worth fitting


@dataclass(frozen=True, eq=False)
class Stretch:
    """The likeliest candidate is first. All have the same readings, so their costs compare."""

    span: tuple[float, float]
    candidates: tuple[Candidate, ...] = ()
    costs: tuple[float, ...] = ()  # over the first's, allowing for correlated residuals
    refusal: Verdict = TOO_FEW  # if there is no candidate
    reach: tuple[float, float] | None = None  # the span, and the margins in which it may have ended


def explain(record: Record, settings: Settings, known: Gaussian) -> Stretch:
    """Its span is all of the record's only if one motion lasts that long, or none is found."""
    whole = float(record.epochs[0]), float(record.epochs[-1])
    if len(record.vectors.t) < 3 or not record.vectors.span:
        return Stretch(whole)
    proposer = Proposer(record, settings, known)
    leader, starts, excess = _first_fit(record, settings, known, proposer)
    if leader is None or excess > _TOLERABLE:
        return Stretch(whole, refusal=no_fit(proposer.spin, excess))
    if proposer.spin is not None and _is_contradicted(
        leader, proposer.spin, record, settings, known
    ):
        return Stretch(whole, refusal=no_fit(proposer.spin, excess))
    return _judged(leader, starts, record, settings, known)


def overtaking(
    tumble: Stretch, spins: list[Stretch], record: Record, settings: Settings, known: Gaussian
) -> Stretch | None:
    """A tumble carried on through stretches that were taken for spins, if it is likelier there.

    A short piece of a slow tumble also fits a spin, at a wrong attitude, and the reverse holds too.
    """
    longer, gain = _grown(tumble.candidates[0], record, settings, known), 0.0
    for spin in spins:
        if longer.span[0] <= spin.span[0] and spin.span[1] <= longer.span[1]:
            piece = fitted(longer.arc.cut(*spin.span), settings, known)
            gain += spin.candidates[0].cost - (piece.cost if piece else math.inf)
    return _judged(longer, [], record, settings, known) if gain > 0 else None


def _judged(
    first: Candidate, starts: list[Start], record: Record, settings: Settings, known: Gaussian
) -> Stretch:
    whole = float(record.epochs[0]), float(record.epochs[-1])
    reach, leader = first.span, clear_of_manoeuvres(first, record, settings, known)
    if leader is None:
        return Stretch(reach, refusal=MANOEUVRE)
    found = sorted(_with_rivals(leader, starts, record, settings, known), key=lambda c: c.cost)
    best, tempering = found[0].cost, found[0].correlation
    hinted = [each for each in found if _obeys_hint(each.arc, settings.policy.axis_hint)]
    # The hint is believed until the data are overwhelming: twice the margin squares the odds.
    if not hinted or (hinted[0].cost - best) / tempering > 2 * settings.margin:
        return Stretch(whole, refusal=AGAINST_HINT)
    distinct: list[Candidate] = []
    for each in hinted:
        if all(other.differs_from(each) for other in distinct):
            distinct.append(each)
    costs = tuple((each.cost - distinct[0].cost) / tempering for each in distinct)
    return Stretch(leader.span, tuple(distinct), costs, reach=reach)


def _is_contradicted(
    leader: Candidate, spin: Solution, record: Record, settings: Settings, known: Gaussian
) -> bool:
    """Whether a fault that the spin search found remains under the fitted motion.

    A flexible motion can hide such a fault, and a tumble can pass for one.
    """
    if spin.contradiction is None or spin.search is None:
        return False
    if leader.excess(record) > _GOOD:
        return True
    if spin.contradiction == INVERTED:
        mirror = record.between(*leader.span).mirrored()
        other = _first_fit(mirror, settings, known, Proposer(mirror, settings, known))[0]
        return other is not None and other.span == leader.span and other.cost < leader.cost
    window = spin.search.used
    t = window.time + window.offsets
    inside = (t >= leader.span[0]) & (t <= leader.span[1])
    if record.vectors.is_field.any() or 2 * inside.sum() < len(t):
        return False  # the search had only a first calibration, or other samples
    window, states = window.subset(inside), leader.arc.states_at(t[inside])
    fit = lay_again(window, spin.fits[0])._replace(
        measured=Rotation.from_quat(states[:, :4]).apply(np.array(window.body)),
        rate=states[:, 4:].mean(axis=0),
    )
    return contradiction(window, spin.sensors[inside], fit) is not None


def _first_fit(
    record: Record, settings: Settings, known: Gaussian, proposer: Proposer
) -> tuple[Candidate | None, list[Start], float]:
    """The best so far, once one explains the vectors well and for long. Also the starts tried."""
    best: tuple[tuple[bool, float], Candidate | None, float] = (False, -math.inf), None, math.inf
    starts: list[Start] = []
    fits, t = 0, record.vectors.t
    if not np.median(record.vectors.sigma) < MOST_NOISE:
        next(proposer.stages(), None)
        return None, [], math.inf
    for stage in proposer.stages():
        reaches: list[tuple[int, Arc]] = []
        for start in stage:
            if not (reaches and reaches[-1][0] == len(t)) and (arc := _followed(record, start)):
                reaches.append((_rows(t, arc), arc))
        starts += stage
        enough = max(settings.least, 3, _rows(t, best[1].arc) // 2 if best[1] and best[0][0] else 0)
        reaches = [each for each in reaches if each[0] >= min(enough, len(t))]
        if not reaches:
            continue
        longest = max(rows for rows, _ in reaches)
        arc = next(arc for rows, arc in reaches if rows >= _COVERS * longest)
        found = unbroken(fitted(arc, settings, known), record, settings, known)
        if found is not None and _is_allowed(found.arc, settings):
            found = _grown(found, record, settings, known)
            rows, excess = _rows(t, found.arc), found.excess(record)
            merit = excess < _TOLERABLE, rows / max(excess, 1.0) ** 2
            if merit > best[0]:
                best = merit, found, excess
            if excess < _GOOD and rows >= min(_COVERS * len(t), 2 * proposer.size):
                break
        if (fits := fits + 1) >= _MOST_FITS:
            break
    return best[1], starts, best[2]


def _grown(found: Candidate, record: Record, settings: Settings, known: Gaussian) -> Candidate:
    """A filter goes further with the fitted constants and calibration than with a search's."""
    t = record.vectors.t
    while (rows := _rows(t, found.arc)) < len(t) and found.excess(record) < _TOLERABLE:
        arc = _followed(record.calibrated_by(found.arc), _restart(found, record, 0.02))
        if arc is None or _rows(t, arc) < min(rows / _COVERS, len(t)):
            break
        constants = {name: value for name, value in found.arc.values.items() if value.ndim == 1}
        longer = unbroken(
            fitted(replace(arc, values=constants), settings, known), record, settings, known
        )
        if longer is None or _rows(t, longer.arc) <= rows or longer.excess(record) > _TOLERABLE:
            break
        found = longer
    return found


def _rate_noise(start: Start) -> float:
    """For a filter whose inertia is a little off: an error that grows with each turn."""
    if start.motion.held:
        return 3e-7
    return float(max(2e-4 * start.speed**1.5, 3e-6))


def _followed(record: Record, start: Start) -> Arc | None:
    """With little rate noise, or with more if that goes further: the fit then looks for a break."""
    noise, t = _rate_noise(start), record.vectors.t
    stiff = follow(record, start, noise)
    if stiff is not None and _rows(t, stiff) == len(t):
        return stiff
    supple = follow(record, start, 8 * noise)
    return (
        supple if stiff is None or (supple and _rows(t, supple) > 1.5 * _rows(t, stiff)) else stiff
    )


def _with_rivals(
    leader: Candidate, starts: list[Start], record: Record, settings: Settings, known: Gaussian
) -> list[Candidate]:
    """Every other start that follows the leader's span, and the leader rolled about the field."""
    part, found = record.between(*leader.span), [leader]

    def offer(arc: Arc | None, values: dict[str, Array]) -> None:
        if arc is None or (arc.edges[0], arc.edges[-1]) != leader.span:
            return
        if any(_repeats(arc, each.arc) for each in found):
            return
        best = min(found, key=lambda each: each.cost)
        hopeless = best.cost + 4 * settings.margin * best.correlation
        if arc.motion.held or leader.arc.motion.held:
            # A gyro gives it closer nodes, which alone would follow a drift at less cost.
            arc = arc.with_edges(leader.arc.edges)
        arc = replace(arc, sensors=leader.arc.sensors, values=arc.values | values)
        candidate = fitted(arc, settings, known, hopeless)
        if candidate is not None and _is_allowed(candidate.arc, settings):
            # A free body that turns steadily is a held one, less the doubt about its controller.
            is_freed = leader.arc.motion.held and arc.motion.kind == "tumble"
            if not (is_freed and _is_steady(candidate.arc)):
                found.append(candidate)

    for start in starts:
        if leader.span[0] <= start.time <= leader.span[1]:
            offer(_across(part, start), {})
    for change in part.recalibrations if part.vectors.is_field.any() else ():
        other, values = part.recalibrated(change)
        for start in Proposer(other, settings, known).spins():
            offer(_across(other, start), values)
    best = min(found, key=lambda each: each.cost)
    if part.recalibrations:
        part, calibration = part.calibrated_by(best.arc), _calibration(best.arc)
    else:
        calibration = {}
    for start in _rolls(best, part):
        offer(_across(part, start), calibration)
    if best.arc.motion.kind == "tumble" and settings.inertia is None and _is_steady(best.arc):
        offer(with_motion(best.arc, settings.steady), {})
    return found


def _calibration(arc: Arc) -> dict[str, Array]:
    sensors = (each for each in arc.sensors if type(each) is RawMagnetometer)
    return {name: arc.values[name] for sensor in sensors for name in sensor.first}


def _across(record: Record, start: Start) -> Arc | None:
    """The start's arc over the whole record, if its filter follows most of it."""
    return follow(record, start, 2 * _rate_noise(start), agreeing=_AGREEING)


def _rolls(best: Candidate, record: Record) -> list[Start]:
    vectors = record.vectors
    middle = len(vectors.t) // 2
    near = vectors.reference[max(middle - 4, 0) : middle + 5]
    near = near / np.linalg.norm(near, axis=1, keepdims=True)
    if np.median(np.linalg.norm(np.diff(near, axis=0), axis=1)) > _ONE_VECTOR:
        return []
    start = _restart(best, record, 0.2)
    return [rolled(start, record.vectors.reference[middle], angle) for angle in _ROLLS]


def _restart(best: Candidate, record: Record, sigma: float) -> Start:
    """From the middle of a fit, with room for its attitude to be off by about `sigma`."""
    arc, vectors = best.arc, record.vectors.between(*best.span)
    node = int(arc.owners(vectors.t[[len(vectors.t) // 2]])[0])
    coefficients = arc.motion.coefficients.pack(arc.values_at(np.array([node])), (1,))[0]
    coefficients[arc.motion.coefficients["torque"]] = 0
    speed = math.hypot(*arc.states[node, 4:]) * (arc.motion.kind == "tumble")
    sigmas = sigma * np.repeat([1.0, 0.01 + 0.05 * speed], 3)
    if isinstance(arc.motion, RigidBody) and arc.motion.known is None:
        sigmas = np.append(sigmas, [sigma / 10] * 5)
    state, gyro = np.append(arc.states[node], coefficients), bool(arc.kicks.any())
    return make_start(record, arc.motion, float(arc.edges[node]), state, sigmas, gyro)


def _repeats(arc: Arc, other: Arc) -> bool:
    """Whether a filter has only found its way back to a solution that is known."""
    if (
        type(arc.motion) is not type(other.motion)
        or arc.motion.rate_noise != other.motion.rate_noise
    ):
        return False
    times = arc.edges[:-1][:: max(len(arc.states) // 12, 1)]
    ours, theirs = (Rotation.from_quat(each.states_at(times)[:, :4]) for each in (arc, other))
    return bool(np.median((ours.inv() * theirs).magnitude()) < math.radians(8))


def _is_steady(arc: Arc) -> bool:
    """Whether the rate keeps its direction in the body to within a few degrees."""
    rates = arc.states[:, 4:] / (np.linalg.norm(arc.states[:, 4:], axis=1, keepdims=True) + 1e-300)
    return bool(np.linalg.norm(rates.std(axis=0)) < 0.05)


def _is_allowed(arc: Arc, settings: Settings) -> bool:
    rate, (axis, bounds) = (
        np.median(arc.states[:, 4:], axis=0),
        (settings.spin.axis, settings.spin.bounds),
    )
    speed = float(np.median(np.linalg.norm(arc.states[:, 4:], axis=1)))
    if bounds is None:
        return speed <= (settings.max_rate or math.inf)
    slack = 0.01 * max(map(abs, bounds))  # the search keeps to the bounds, and a fit may then drift
    values = [speed, -speed] if axis is None else [math.copysign(speed, rate @ axis)]
    return any(bounds[0] - slack <= each <= bounds[1] + slack for each in values)


def _obeys_hint(arc: Arc, hint: Array | None) -> bool:
    if hint is None:
        return True
    return bool(
        Rotation.from_quat(arc.states[:, :4]).apply(arc.states[:, 4:]).mean(axis=0) @ hint > 0
    )


def _rows(t: Array, arc: Arc) -> int:
    rows = rows_between(t, arc.edges[0], arc.edges[-1])
    return int(rows.stop - rows.start)
