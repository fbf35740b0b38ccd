"""Where a fitted motion breaks, and how much of it can be trusted on either side."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._batch.batch import fit_arcs
from .._math.statistics import rows_between
from .._math.thresholds import THRESHOLDS
from .._model.parameters import Gaussian
from .._model.torques.torque import SLEW_TIME
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .bursts import is_torqued
from .candidates import HARMLESS, TOLERABLE, Candidate, fitted
from .starts.follow import followed, restart, vectors_in

SUSPECT = 22.0  # χ² of 6 components at 1000 to 1. A jump hides in the rate noise that it raises.
_BEYOND_CHANCE = 38.0  # the same at a million to 1, which is 1000 to 1 among 1000 nodes
_RUN = 3  # outliers in a row, which chance does not bring
_MAX_CUTS = 4
SHOWS = 0.35  # radians by which the field must turn for a roll of 2° about it to show as 0.7°
_PROMPTLY = SLEW_TIME / 10  # seconds in which a manoeuvre hardly begins
COVERS = 0.9  # of a span: a filter may stumble on the rest, and the fit decides


def likeliest_jump(candidate: Candidate) -> tuple[int, float]:
    """Return the node and the χ² of the likeliest jump of the state that would matter."""
    adjoints = candidate.posterior.adjoints[:, :6]
    information = candidate.posterior.adjoint_covariances[:, :6, :6]
    scales = np.sqrt(np.abs(information.diagonal(0, 1, 2))) + 1e-300
    scaled = information / scales[:, :, None] / scales[:, None] + 1e-6 * np.eye(6)
    jumps = np.linalg.solve(scaled, (adjoints / scales)[..., None])[..., 0] / scales
    squares, sizes = np.vecdot(jumps, adjoints), np.linalg.norm(jumps.reshape(-1, 2, 3), axis=2)
    is_harmless = sizes[:, 0] + sizes[:, 1] * SLEW_TIME < HARMLESS
    squares[is_harmless | (candidate.arc.process_noise > 0)] = squares[0] = 0
    return int(squares.argmax()), float(squares.max())


def unbroken(
    candidate: Candidate | None, record: Record, settings: Settings, known: Gaussian
) -> Candidate | None:
    """Return the longest part that has no manoeuvre in it."""
    for _ in range(_MAX_CUTS):
        if candidate is None or is_torqued(candidate):
            return candidate
        breaks = _wild_ends(candidate, record) or _jumps(candidate, settings, known)
        if isinstance(breaks, Candidate):
            candidate = breaks
            continue
        if not breaks:
            return candidate
        (start, stop), epochs = candidate.span, record.epochs
        firsts = [epochs.searchsorted(start), *(epochs.searchsorted(b, "right") for _, b in breaks)]
        stops = [*(epochs.searchsorted(a) for a, _ in breaks), epochs.searchsorted(stop, "right")]
        first, last = max(zip(firsts, stops, strict=True), key=lambda rows: rows[1] - rows[0])
        if last - first < 3:
            return None
        candidate = fitted(candidate.arc.cut(epochs[first], epochs[last - 1]), settings, known)
    return candidate


def grown(found: Candidate, record: Record, settings: Settings, known: Gaussian) -> Candidate:
    """Return the fit, extended for as long as its motion lasts.

    A filter goes further with the fitted constants and calibration than with a search's.
    """
    count = len(record.vectors.t)
    while (rows := vectors_in(record, found.arc)) < count and found.excess(record) < TOLERABLE:
        start = restart(found.arc, found.posterior.constants, record, 0.02)
        arc = followed(record.calibrated_by(found.arc), start)
        if arc is None or vectors_in(record, arc) < min(rows / COVERS, count):
            break
        longer = fitted(replace(arc, values=found.arc.constants), settings, known)
        longer = unbroken(longer, record, settings, known)
        if (
            not longer
            or vectors_in(record, longer.arc) <= rows
            or longer.excess(record) > TOLERABLE
        ):
            break
        found = longer
    return found


def clear_of_manoeuvres(arc: Arc, record: Record) -> Arc | None:
    """Return the arc without the ends in which a roll about the vector may pass unseen."""
    if arc.motion.disturbances.unlogged:
        return arc  # the torque that has been seen is allowed for throughout, and is in the sigma
    vectors, ends, is_seen = record.vectors.between(*arc.span), list(arc.span), False
    for side, inward in enumerate((vectors, vectors.take(slice(None, None, -1)))):
        if ends[side] == record.pass_span[side]:
            continue
        if any(abs(ends[side] - each) < SLEW_TIME for each in record.joints):
            # The change itself may have lasted so long, before it showed.
            ends[side] = float(inward.t[(np.abs(inward.t - ends[side]) > SLEW_TIME / 2).argmax()])
        elif not _shows_a_roll(arc, record, ends[side]):
            if not (turned := inward.turned(SHOWS)).any():
                return None
            ends[side] = float(inward.t[turned.argmax()])
        elif arc.speed * _PROMPTLY > math.tau:  # a pulse shows a roll once a turn
            is_seen = True
            ends[side] = float(
                inward.t[(np.abs(inward.t - ends[side]) * arc.speed > math.tau).argmax()]
            )
    if tuple(ends) == arc.span:
        return arc
    if ends[0] >= ends[1] or not (is_seen or vectors.between(*ends).turned(SHOWS).any()):
        return None
    return arc.cut(*ends)


def _wild_ends(candidate: Candidate, record: Record) -> list[tuple[float, float]]:
    """Return the spans of the runs of outliers at either end.

    Where the motion is known to break, even one outlier of one sensor is the break's beginning.
    """
    if not candidate.turns:
        return []
    t, turns, good = map(np.concatenate, zip(*candidate.turns, strict=True))
    order = t.argsort(kind="stable")
    t, wild = t[order], (~good & (np.linalg.norm(turns, axis=1) > HARMLESS))[order]
    found = []
    for side, (times, flags) in enumerate(((t, wild), (t[::-1], wild[::-1]))):
        is_break = candidate.span[side] != record.pass_span[side]
        flags = np.isin(times, times[flags]) if is_break else flags
        run = np.unique(times[np.logical_and.accumulate(flags)])
        if len(run) >= (1 if is_break else _RUN):
            found.append((run.item(0), run.item(-1)))
    return found


def _jumps(
    candidate: Candidate, settings: Settings, known: Gaussian
) -> list[tuple[float, float]] | Candidate:
    """Return the span about a jump that is beyond chance, or that a free motion makes likelier.

    If the free motion only led the fit to a better optimum, that is returned in its place.
    """
    node, square = likeliest_jump(candidate)
    if not square > SUSPECT:
        return []
    arc, time = candidate.arc, candidate.arc.edges[node]
    reach = max(arc.edges[node + 1] - time, SLEW_TIME * arc.motion.controlled)
    free = np.abs(arc.edges[:-1] + np.diff(arc.edges) / 2 - time) < reach
    noises = {each.sensor.noise.name: arc.noise_of(each) for each in arc.readings}
    walks = arc.process_noise + free * (HARMLESS / np.diff(arc.edges)) ** 2
    freed = fitted(replace(arc, process_noise=walks, hyperparameters=noises), settings, known)
    if freed is None:
        return []
    # A free motion has many more unknowns than a slew, so the likelihood alone misses small ones.
    gain, tempering = candidate.cost - freed.cost, candidate.correlation
    if gain < settings.margin * tempering and square < _BEYOND_CHANCE * tempering:
        return []
    closed = replace(freed.arc, process_noise=arc.process_noise)
    rough = fit_arcs([closed], settings.policy.reject_outliers, known, iterations=1)
    limit = candidate.cost - max(gain / 2, settings.margin * tempering)
    if rough and rough.cost < limit and (better := fitted(closed, settings, known)):
        return better
    turns = freed.arc.states_at(arc.times)[:, :4], arc.states_at(arc.times)[:, :4]
    moved = (Rotation.from_quat(turns[0]).inv() * Rotation.from_quat(turns[1])).magnitude().max()
    span = float(time - reach), float(time + reach)
    return [span] if moved > HARMLESS / 2 or _is_missed(candidate, *span) else []


def _is_missed(candidate: Candidate, start: float, stop: float) -> bool:
    """Return whether a span has a run of outliers, as a jump between two nodes leaves."""
    for t, _, is_inlier in candidate.turns:
        if binary_erosion(~is_inlier[rows_between(t, start, stop)], np.ones(_RUN)).any():
            return True
    return False


def _shows_a_roll(arc: Arc, record: Record, time: float) -> bool:
    """Return whether other sensors would show a roll about the vector at an end of the arc."""
    span = time - _PROMPTLY, time + _PROMPTLY
    if sum(r.sensor.roll_share for r in record.readings if len(r.between(*span))) >= 1:
        return True
    vectors, information = record.vectors, 0.0
    reference = vectors.reference[np.abs(vectors.t - time).argmin()]
    for readings in arc.readings:
        if readings.sensor.vectors(readings) is None and len(near := readings.between(*span)):
            axes = arc.kinematics_at(near.t).seen(reference / np.linalg.norm(reference))
            if (jacobian := arc.residuals(near).attitude_jacobian) is not None:
                information += ((jacobian @ axes[..., None]) ** 2).sum() / arc.noise_of(near) ** 2
    return information * HARMLESS**2 > THRESHOLDS.significant_chi2
