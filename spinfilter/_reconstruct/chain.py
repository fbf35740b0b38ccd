"""The choice among each segment's alternatives, by how far torques can move the angular momentum.

See "Passes together" in the theory. The states of this hidden Markov model are the candidates.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp

from .._data.clock import PASS_GAP
from .._math.rotations import IDENTITY, skew
from .._math.types import Array
from .._telemetry.settings import Settings
from .candidates import Candidate
from .segment import Segment
from .verdicts import AGAINST_NEIGHBOURS, ALONE, UNCONFIRMED, Verdict, ambiguous, together

_MANOEUVRE = 0.05  # the chance, between any two segments, that the axis goes anywhere at all
# A torque may hold its direction through a gap or average out, so every share of it is tried.
_SHARES = np.geomspace(0.01, 3, 9)


class Choice(NamedTuple):
    candidate: Candidate | None
    verdict: Verdict


class _Momenta(NamedTuple):
    """The direction of each candidate's angular momentum, at one end of a segment."""

    time: float
    directions: Array
    covariances: Array
    turn_rates: Array  # at which the torques could move it


def decide(segments: list[Segment], settings: Settings) -> list[Choice]:
    """Return each segment's candidate that wins beyond the odds, if one does."""
    choices = [Choice(None, each.refusal) for each in segments]
    places = [index for index, each in enumerate(segments) if each.candidates]
    links = [segments[index] for index in places]
    ends = [[_momenta(each, time) for time in each.span] for each in links]
    totals = _posteriors(links, ends)
    winners = [int(total.argmax()) for total in totals]
    for link, (index, segment, total) in enumerate(zip(places, links, totals, strict=True)):
        best, order = segment.candidates[winners[link]], total.argsort()[::-1]
        lead = 2 * (total.max() - logsumexp(np.append(total[order[1:]], total.max() - 700)))
        if lead < settings.margin:
            verdict = ambiguous(best.angle_to(segment.candidates[order[1]]), lead)
        elif 0 < link < len(links) - 1 and _stands_out(ends, winners, link, settings):
            verdict = AGAINST_NEIGHBOURS
        elif winners[link] or min(segment.costs[1:], default=math.inf) < settings.margin:
            verdict = together(lead)
        else:
            verdict = ALONE if segment.agreement.is_confirmed else UNCONFIRMED
        choices[index] = Choice(best if verdict.status == "ok" else None, verdict)
    return choices


def _posteriors(links: list[Segment], ends: list[list[_Momenta]]) -> list[Array]:
    """Return the log probability of each candidate, by the forward and backward recursions."""
    costs = [np.array(each.costs) / 2 for each in links]
    totals = [np.full(len(each), -np.inf) for each in costs]
    for share in _SHARES if links else ():
        steps = [
            np.logaddexp(
                math.log(1 - _MANOEUVRE) + _log_ratio(a[1], b[0], share), math.log(_MANOEUVRE)
            )
            for a, b in itertools.pairwise(ends)
        ]
        forward, backward = [-costs[0]], [np.zeros(len(costs[-1]))]
        for step, later in zip(steps, costs[1:], strict=True):
            forward.append(np.logaddexp.reduce(forward[-1][:, None] + step, axis=0) - later)
        for step, later in zip(steps[::-1], costs[:0:-1], strict=True):
            backward.append(np.logaddexp.reduce(step + backward[-1] - later, axis=1))
        parts = zip(totals, forward, backward[::-1], strict=True)
        totals = [np.logaddexp(total, early + late) for total, early, late in parts]
    return totals


def _stands_out(
    ends: list[list[_Momenta]], winners: list[int], link: int, settings: Settings
) -> bool:
    """Return whether it takes a manoeuvre to reach this segment, and another to come back."""

    def ratio(a: int, b: int) -> float:
        ratios = (_log_ratio(ends[a][1], ends[b][0], share) for share in _SHARES)
        return float(max(each[winners[a], winners[b]] for each in ratios))

    apart = max(ratio(link - 1, link), ratio(link, link + 1)) < -settings.margin / 2
    # Within a pass, the manoeuvres were seen.
    seen = ends[link][0].time - ends[link - 1][1].time < PASS_GAP
    return apart and not seen and ratio(link - 1, link + 1) > -math.log(_MANOEUVRE)


def _momenta(segment: Segment, time: float) -> _Momenta:
    """Return the direction of each candidate's angular momentum at a time."""
    found = []
    for each in segment.candidates:
        (state,), (covariance,) = each.history.within(np.array([time]))
        arc, matrix = each.arc, Rotation.from_quat(state[:4]).as_matrix()
        tensor = arc.motion.inertia(arc.values)
        momentum = tensor @ state[4:] + arc.motion.stored_momentum(arc.values, np.array([time]))[0]
        size = max(float(np.linalg.norm(momentum)), 1e-9)
        along = momentum / size
        slopes = matrix @ np.hstack(
            [-skew(along), (IDENTITY - np.outer(along, along)) @ tensor / size]
        )
        # A short pass may not show the torque, so it is no less than those that are allowed.
        fitted, allowed = arc.motion.torque_size(each.posterior.constants), arc.motion.disturbances
        torque = math.hypot(fitted, allowed.torque_sigma, allowed.unlogged)
        found.append((matrix @ along, slopes @ covariance @ slopes.T, torque / size))
    return _Momenta(time, *map(np.array, zip(*found, strict=True)))


def _log_ratio(earlier: _Momenta, later: _Momenta, share: float) -> Array:
    """Return the log density of each step between candidates, over the uniform one."""
    gaps = later.directions - earlier.directions[:, None]
    drifts = (
        share * (earlier.turn_rates[:, None] + later.turn_rates) / 2 * (later.time - earlier.time)
    )
    covariance = earlier.covariances[:, None] + later.covariances
    covariance = covariance + IDENTITY * (drifts**2 + 1e-8)[..., None, None]
    squares = np.vecdot(gaps, np.linalg.solve(covariance, gaps[..., None])[..., 0])
    # The two greatest variances lie across the axis. A spread past the sphere's own is uniform.
    area = np.sqrt(np.linalg.eigvalsh(covariance)[..., 1:].prod(axis=-1)) / 2
    return np.asarray(-squares / 2 - np.log(np.minimum(area, 1.0)))
