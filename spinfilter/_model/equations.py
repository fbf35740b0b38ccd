"""The equations of motion, with their derivatives: see "The fit" in the theory.

A `state` is the quaternion and the body rate. Sensitivities (6, columns) are those of (δθ, δω), by
(δθ, δω) at the start and then by as many of the coefficients `p` as there are columns for. A rigid
body's first five coefficients are its inertia's shapes. A spin moves as a sphere does.
"""

import math
from typing import NamedTuple

import numpy as np

from .._math.geometry import (
    compose,
    cross,
    dot,
    from_rotvec,
    plus,
    rotate_back,
    scaled,
    times,
    unit_vector,
    vector_at,
)
from .._math.jit import heavy_kernel, helper, in_place_helper, inline_helper
from .._math.types import Array, Quaternion, Vector
from .environment import SURROUNDINGS
from .inertia import set_inertia, shape_tensor
from .torques.catalogue import momentum_of, torque_of
from .torques.torque import COEFFICIENTS, RATE, EnvironmentSample, Term, add_to_column

_AT_REST = 1e-4  # rad/s: below this a spin has no axis to speak of
_LIBRATION = 0.04  # rad/s: a strong magnet swings a body this fast, however slowly it turns now
_AVERAGED = 5.0  # times the step's angle, for a spin whose torques do not turn with it
_MAX_STEPS = 1e5  # in one call: a state that needs more has run away


class DynamicsParameters(NamedTuple):
    """A motion, as the kernels take it."""

    tensor: Array  # to which the shapes are added; zeros for a spin
    terms: Array  # for each torque: its kernel, the places of its blocks, and its log or −1
    axes: Array
    log_times: Array
    logs: Array  # (times, logs, 2): each value, and its rate until the next time


class Workspace(NamedTuple):
    body: Array  # the tensor and its inverse
    jacobian: Array  # of the angular acceleration
    x: Array  # rows: a stage's point, its derivative, and the weighted sum of those
    f: Array  # the same for the sensitivities
    ends: Array  # the surroundings at both ends of a step


@helper
def workspace(columns: int) -> Workspace:
    return Workspace(
        np.zeros((6, 3)),
        np.zeros((3, columns)),
        np.zeros((3, 7)),
        np.zeros((18, columns)),
        np.zeros((2, SURROUNDINGS)),
    )


@inline_helper
def _term(dynamics: DynamicsParameters, i: int, row: int, t: float) -> Term:
    value, rate, column = 0.0, 0.0, dynamics.terms[i, 3]
    if column >= 0:
        rate = dynamics.logs[row, column, 1] if row >= 0 else 0.0
        value = dynamics.logs[max(row, 0), column, 0] + rate * (t - dynamics.log_times[max(row, 0)])
    return Term(
        dynamics.terms[i, 1], dynamics.terms[i, 2], value, rate, vector_at(dynamics.axes, i, 0)
    )


@inline_helper
def _acceleration(
    now: EnvironmentSample,
    p: Array,
    dynamics: DynamicsParameters,
    row: int,
    t: float,
    work: Workspace,
) -> Vector:
    """Return dω/dt at a time within a row of the logs, and put its Jacobian in `work`."""
    jacobian, w, total = work.jacobian, now.rate, (0.0, 0.0, 0.0)
    for i in range(3):
        for k in range(jacobian.shape[1]):
            jacobian[i, k] = 0.0
    for i in range(len(dynamics.terms)):
        total = plus(
            total,
            1.0,
            torque_of(dynamics.terms[i, 0], now, _term(dynamics, i, row, t), p, jacobian),
        )
    if not now.rigid:
        return total
    momentum = times(now.tensor, w)
    inverse = vector_at(work.body, 3, 0), vector_at(work.body, 4, 0), vector_at(work.body, 5, 0)
    change = times(inverse, plus(total, 1.0, cross(momentum, w)))
    if jacobian.shape[1]:
        for k in range(3):
            turned = plus(cross(momentum, unit_vector(k)), 1.0, cross(now.tensor[k], w))
            add_to_column(jacobian, RATE + k, turned)
        for k in range(5):
            shape = shape_tensor(k)
            reshaped = plus(cross(times(shape, w), w), -1.0, times(shape, change))
            add_to_column(jacobian, COEFFICIENTS + k, reshaped)
        for k in range(work.f.shape[1]):
            jacobian[0, k], jacobian[1, k], jacobian[2, k] = times(
                inverse, (jacobian[0, k], jacobian[1, k], jacobian[2, k])
            )
    return change


@inline_helper
def _environment_sample(
    q: Quaternion, w: Vector, fraction: float, rigid: bool, work: Workspace
) -> EnvironmentSample:
    """Return the state with the environment in the body frame, a fraction through a step."""
    size = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    attitude = q[0] / size, q[1] / size, q[2] / size, q[3] / size
    speed = 1.0 if rigid else math.sqrt(dot(w, w) + _AT_REST**2)
    return EnvironmentSample(
        attitude,
        w,
        rotate_back(attitude, _between(work.ends, fraction, 0)),
        rotate_back(attitude, _between(work.ends, fraction, 3)),
        rotate_back(attitude, _between(work.ends, fraction, 6)),
        (vector_at(work.body, 0, 0), vector_at(work.body, 1, 0), vector_at(work.body, 2, 0)),
        rigid,
        scaled(1 / speed, w),
        speed,
    )


@inline_helper
def _between(ends: Array, fraction: float, i: int) -> Vector:
    return plus(scaled(1 - fraction, vector_at(ends, 0, i)), fraction, vector_at(ends, 1, i))


@in_place_helper
def _row_at(log_times: Array, t: float, forward: bool) -> int:
    """Return the row of the logs that is in force just after a time, or just before it."""
    low, high = 0, len(log_times)
    for _ in range(64):
        if low < high:
            middle = (low + high) // 2
            if log_times[middle] < t or (forward and log_times[middle] == t):
                low = middle + 1
            else:
                high = middle
        else:
            break
    return low - 1


@in_place_helper
def advance(
    state: Array,
    sensitivity: Array,
    p: Array,
    dynamics: DynamicsParameters,
    start: float,
    stop: float,
    step_angle: float,
    work: Workspace,
) -> None:
    """Propagate the state and its sensitivities in place.

    A rigid body takes steps of fourth-order Runge-Kutta. A spin turns exactly for half a step on
    either side of the torque's impulse, which is Strang's splitting.
    The environment changes evenly between `work.ends`, and no step crosses a time of the logs.
    The angular acceleration is left in `work.x[1, 4:]`.
    """
    x, f, rigid, forward = work.x, work.f, dynamics.tensor[0, 0] != 0, stop >= start
    row, now, whole = _row_at(dynamics.log_times, start, forward), start, (stop - start) or 1.0
    share = 1.0 if rigid else 1 / _AVERAGED
    for i in range(len(dynamics.axes)):
        share = 1.0 if vector_at(dynamics.axes, i, 0) != (0.0, 0.0, 0.0) else share
    for _ in range(len(dynamics.log_times) + 1):
        then, boundary = stop, row + 1 if forward else row
        if (
            0 <= boundary < len(dynamics.log_times)
            and (dynamics.log_times[boundary] - stop) * whole < 0
        ):
            then = dynamics.log_times[boundary]
        speed = share * math.sqrt(state[4] ** 2 + state[5] ** 2 + state[6] ** 2) + _LIBRATION
        stored = 0.0, 0.0, 0.0
        for i in range(len(dynamics.terms)):
            stored = plus(
                stored, 1.0, momentum_of(dynamics.terms[i, 0], _term(dynamics, i, row, now), p)
            )
        wanted = abs(then - now) * (speed + math.sqrt(dot(stored, stored))) / step_angle
        steps = 1 + int(wanted) if wanted < _MAX_STEPS else 1
        h = (then - now) / steps
        for step in range(steps):
            if not rigid:
                _turn(state, sensitivity, h / 2)
            for stage in range(4 if rigid else 1):
                lead = 0.0 if stage == 0 else 1.0 if stage == 3 else 0.5
                weight, elapsed = h / 3 if lead == 0.5 else h / 6, (step + lead) * h
                if not rigid:
                    weight, elapsed = h, (step + 0.5) * h
                for i in range(7):
                    x[0, i] = state[i] + lead * h * x[1, i] if stage else state[i]
                q, w = (x[0, 0], x[0, 1], x[0, 2], x[0, 3]), vector_at(x, 0, 4)
                sample = _environment_sample(q, w, (now - start + elapsed) / whole, rigid, work)
                x[1, 4], x[1, 5], x[1, 6] = _acceleration(
                    sample, p, dynamics, row, now + elapsed, work
                )
                turning = plus(cross((q[0], q[1], q[2]), w), q[3], w)
                x[1, 0], x[1, 1], x[1, 2] = scaled(0.5 * rigid, turning)
                x[1, 3] = -dot((q[0], q[1], q[2]), w) * 0.5 * rigid
                for i in range(7):
                    x[2, i] = (x[2, i] if stage else 0.0) + weight * x[1, i]
                if f.shape[1]:
                    _variational_stage(
                        sensitivity, work.jacobian, w, lead * h, weight, stage > 0, f
                    )
            for i in range(7):
                state[i] += x[2, i]
            size = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2 + state[3] ** 2)
            for i in range(4):
                state[i] /= size
            for i in range(0 if rigid else 3, 6):
                for k in range(f.shape[1]):
                    sensitivity[i, k] += f[12 + i, k]
            if not rigid:
                _turn(state, sensitivity, h / 2)
        if then == stop:
            break
        now, row = then, row + 1 if forward else row - 1


@in_place_helper
def _turn(state: Array, sensitivity: Array, dt: float) -> None:
    """Turn a state at its own rate. δθ turns back, and gains δω dt by the right Jacobian."""
    turn = state[4] * dt, state[5] * dt, state[6] * dt
    attitude = state[0], state[1], state[2], state[3]
    state[0], state[1], state[2], state[3] = compose(attitude, from_rotvec(*turn))
    angle = max(math.sqrt(dot(turn, turn)), 1e-4)  # the three ratios have their limits there
    sinc = math.sin(angle) / angle
    first, second = (1 - math.cos(angle)) / angle**2, (1 - sinc) / angle**2
    for k in range(sensitivity.shape[1]):
        error = sensitivity[0, k], sensitivity[1, k], sensitivity[2, k]
        gain = sensitivity[3, k] * dt, sensitivity[4, k] * dt, sensitivity[5, k] * dt
        inner = cross(turn, plus(scaled(first, error), second, gain))
        change = cross(turn, plus(plus(inner, -sinc, error), -first, gain))
        for i in range(3):
            sensitivity[i, k] = error[i] + gain[i] + change[i]


@in_place_helper
def _variational_stage(
    start: Array, jacobian: Array, w: Vector, lead: float, weight: float, later: bool, f: Array
) -> None:
    """Add one Runge-Kutta stage of the variational equations to `f`."""
    columns = f.shape[1]
    for i in range(6):
        for k in range(columns):
            f[i, k] = start[i, k] + lead * f[6 + i, k] if later else start[i, k]
    for i in range(3):
        j, m = (i + 1) % 3, (i + 2) % 3
        a, b = w[j], w[m]
        for k in range(columns):
            f[6 + i, k] = f[3 + i, k] - a * f[m, k] + b * f[j, k]
        (a, b, c), (d, e, g) = vector_at(jacobian, i, 0), vector_at(jacobian, i, 3)
        for k in range(columns):
            f[9 + i, k] = (a * f[0, k] + b * f[1, k] + c * f[2, k]) + (
                d * f[3, k] + e * f[4, k] + g * f[5, k]
            )
        for k in range(6, columns):
            f[9 + i, k] += jacobian[i, k]
    for i in range(6):
        for k in range(columns):
            f[12 + i, k] = (f[12 + i, k] if later else 0.0) + weight * f[6 + i, k]


@in_place_helper
def reset(sensitivity: Array) -> None:
    for i in range(6):
        for k in range(sensitivity.shape[1]):
            sensitivity[i, k] = i == k


@heavy_kernel
def shoot(
    times: Array,
    node_times: Array,
    surroundings: Array,
    states: Array,
    coefficients: Array,
    dynamics: DynamicsParameters,
    step_angle: float,
    sensitive: bool,
) -> tuple[Array, Array]:
    """Return the states and their sensitivities, each propagated from the node before it.

    They are at the ascending times and then, if `sensitive`, at the end of each shooting interval.
    Each state is followed by its angular acceleration.
    """
    count, columns = len(times), (COEFFICIENTS + coefficients.shape[1]) * sensitive
    found = np.zeros((count + len(states), 10))
    sensitivities = np.zeros((len(found), 6, columns))
    work, row = workspace(columns), 0
    for node in range(len(states)):
        state, sensitivity = found[count + node], sensitivities[count + node]
        for i in range(7):
            state[i] = states[node, i]
        reset(sensitivity)
        if dynamics.tensor[0, 0] != 0:
            set_inertia(dynamics.tensor, coefficients[node], work.body)
        now, start, stop = node_times[node], node_times[node], node_times[node + 1]
        for _ in range(count + 1):
            inside = row < count and (times[row] < stop or node == len(states) - 1)
            if not (inside or sensitive):
                break
            then = times[row] if inside else stop
            for i in range(SURROUNDINGS):
                change = (surroundings[node + 1, i] - surroundings[node, i]) / (stop - start)
                work.ends[0, i] = surroundings[node, i] + change * (now - start)
                work.ends[1, i] = surroundings[node, i] + change * (then - start)
            advance(state, sensitivity, coefficients[node], dynamics, now, then, step_angle, work)
            state[7], state[8], state[9] = vector_at(work.x, 1, 4)
            if not inside:
                break
            for i in range(10):
                found[row, i] = state[i]
            for i in range(6):
                for k in range(columns):
                    sensitivities[row, i, k] = sensitivity[i, k]
            now, row = then, row + 1
    return found, sensitivities
