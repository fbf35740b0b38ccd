"""Local least squares over all three components of the body rate."""

import math
from dataclasses import replace

import numpy as np

from .._base.dynamics import trajectory
from .._base.observations import Window
from .._base.rigid_body import RigidBody
from .._base.rotations import frame_about
from .._base.types import Array
from .fit import Fit, free_fit

_MAX_ITERATIONS = 50
_MAX_STEP = 0.5  # radians of attitude, RMS over the window: stays on the peak it started on


def refine_rate(
    window: Window,
    rate: Array,
    body: RigidBody | None,
    speeds: tuple[float, float],
    hopeless: float = math.inf,
) -> Fit:
    """The nearest optimum with a speed in `speeds`. Gives up on a cost bound for `hopeless`."""
    rate = _moved(rate, np.zeros(3), speeds, window.span)
    if body is None:
        return _descend(window, rate, body, speeds, hopeless)
    # Euler's equations are most nearly linear in the rate at mid-window.
    middle = np.array([(window.offsets[0] + window.offsets[-1]) / 2])
    centred = replace(window, offsets=window.offsets - middle)
    fit = _descend(centred, trajectory(rate, middle, body)[1][0], body, speeds, hopeless)
    return free_fit(window, trajectory(fit.rate, -middle, body)[1][0], body)


def _descend(
    window: Window,
    rate: Array,
    body: RigidBody | None,
    speeds: tuple[float, float],
    hopeless: float,
) -> Fit:
    """Gauss-Newton on the rate, with the attitude solved exactly at every trial."""
    fit = free_fit(window, _moved(rate, np.zeros(3), speeds, window.span), body)
    for iteration in range(_MAX_ITERATIONS):
        step, size, promise = _gauss_newton_step(window, fit, speeds)
        if promise < 1e-11 * fit.cost + 1e-27 * window.total_weight:
            break
        if iteration >= 2 and fit.cost - 8 * promise > hopeless:
            break
        share = min(1.0, _MAX_STEP / size)
        for _ in range(12):
            trial = free_fit(window, _moved(fit.rate, share * step, speeds, window.span), body)
            # Where the cost bends more than the model says, full steps zigzag across the valley.
            if fit.cost - trial.cost > 0.4 * share * promise:
                break
            share /= 2.5
        if trial.cost >= fit.cost:
            break
        fit = trial
    return fit


def _gauss_newton_step(
    window: Window, fit: Fit, speeds: tuple[float, float]
) -> tuple[Array, float, float]:
    """The step in the rate, its size in radians of attitude, and the fall in cost it promises."""
    information, descent = fit.normal_equations(window.weights)
    units = fit.rate_units(window)

    def solve(directions: Array) -> tuple[Array, float, float]:
        basis = np.zeros((6, 3 + directions.shape[1]))
        basis[:3, :3], basis[3:, 3:] = np.eye(3), directions
        scaled = np.linalg.lstsq(basis.T @ information @ basis, descent @ basis, rcond=1e-12)[0]
        step = basis @ scaled
        return step[3:], math.hypot(*scaled[3:]) + 1e-300, float(descent @ step) / 2

    result = solve(units)
    speed, outward = math.hypot(*fit.rate), float(result[0] @ fit.rate)
    at_top, at_bottom = speed >= speeds[1] * (1 - 1e-12), speed <= speeds[0] * (1 + 1e-12)
    if speed and ((at_top and outward > 0) or (at_bottom and outward < 0)):
        normal = fit.rate @ units
        return solve(units @ frame_about(normal / math.hypot(*normal))[:2].T)
    return result


def _moved(rate: Array, step: Array, speeds: tuple[float, float], span: float) -> Array:
    moved = rate + step
    speed, length = math.hypot(*rate), math.hypot(*moved)
    if not length:
        return np.array([speeds[0], 0.0, 0.0])
    # Over many turns, tilting the axis must leave the speed alone, or the phase is lost.
    wanted = speed + float(step @ rate) / speed if speed * span > math.pi else length
    return np.asarray(moved * (min(max(wanted, speeds[0]), speeds[1]) / length))
