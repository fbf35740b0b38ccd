"""Pulses that are given as projections or as vectors.

As a value, a pulse fits a body at rest with the Sun in the slit. As a time it does not, since a
body gives at most two pulses a turn.
"""

import math

import numpy as np

from .._data.findings import FindingKind
from .._data.pulses import PulseRates, joined, pulses_in_projections, pulses_in_vectors
from .._data.window import Window
from .handover import amended
from .solution import Solution

_AT_REST = 0.1  # radians between samples, under which a fit may have taken a turn for none
TOO_SLOW = FindingKind(
    "The best fit turns at {speed:.3g} rad/s, but the spacing of the pulses needs {least:.3g} or "
    "more. Check the spin axis, the rate bounds and the pulses' times."
)
ONE_A_TURN = (
    "The vectors are a Sun slit's, one a turn, and do not show the spin axis. Give spin_axis, or "
    "give them to reconstruct as SunPulses."
)
_SEVERAL = "The pulses show the rate, but more than one spin of that rate fits the samples."


def refuting_pulses(window: Window, solution: Solution) -> PulseRates | None:
    """Return the rates of the window's pulses, if it has any and the solution may be an alias."""
    estimate, trains = solution.estimate, []
    speed = math.hypot(*estimate.angular_velocity)
    if solution.search is None:
        return None
    if len(window.projections):
        trains.append(pulses_in_projections(window.projections, window.offsets)[0])
    if speed * window.span < _AT_REST * len(window):
        trains += _trains_of_vectors(solution)
    pulses = joined(trains)
    return None if pulses is None or (estimate.ok and speed >= pulses.slowest) else pulses


def without_an_axis(solution: Solution) -> Solution:
    """Return a refusal in place of a solution whose vectors all come once a turn."""
    if not (solution.estimate.ok and is_once_a_turn(solution)):
        return solution
    refusal = amended(solution.estimate, status="unobservable", reason=ONE_A_TURN)
    return solution._replace(estimate=refusal)


def is_once_a_turn(solution: Solution) -> bool:
    """Return whether every vector is a slit's, so that none shows the spin axis in the body."""
    if solution.search is None:
        return False
    used, speed = solution.search.used, math.hypot(*solution.estimate.angular_velocity)
    return speed * used.span > math.pi * len(used) and all(_trains_of_vectors(solution))


def _trains_of_vectors(solution: Solution) -> list[PulseRates | None]:
    assert solution.search is not None
    used, sensors = solution.search.used, solution.sensors
    masks = (sensors == sensor for sensor in np.unique(sensors))
    return [pulses_in_vectors(used.offsets[own], used.body[own]) for own in masks]


def among_pulses(solution: Solution, others: list[Solution], pulses: PulseRates) -> Solution:
    """Return the one solution that fits at a rate which the pulses allow, or a refusal.

    `solution` is that of the default band, and the `others` are those of the pulses' bands.
    """

    def speed(found: Solution) -> float:
        return math.hypot(*found.estimate.angular_velocity)

    fast = [found for found in (*others, solution) if speed(found) >= pulses.slowest]
    fitting = [found for found in fast if found.estimate.status != "poor_fit"]
    if len(fitting) > 1 and fitting[0].estimate.ok:
        return fitting[0]._replace(
            estimate=amended(fitting[0].estimate, status="ambiguous", reason=_SEVERAL)
        )
    if fitting or solution.estimate.status == "poor_fit" or speed(solution) >= pulses.slowest:
        return fitting[0] if fitting else solution
    # A shorter window would have too few pulses to show this.
    reason = str(TOO_SLOW(speed=speed(solution), least=pulses.slowest))
    estimate = amended(solution.estimate, status="poor_fit", reason=reason)
    return solution._replace(estimate=estimate, contradiction=reason)
