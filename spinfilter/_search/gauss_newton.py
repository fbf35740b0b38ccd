"""Local least squares over the body rate, and the inertia if it is unknown."""

import math

import numpy as np

from .._dynamics.motion import follow
from .._dynamics.shapes import confine, reshaped, shapes_of
from .._math.geometry import cross, dot, plus, scaled, vector_at
from .._math.jit import helper, kernel
from .._math.matrices import assign, identity, solve_positive, zeros
from .._math.types import Array, Vector
from .normal_equations import evaluate_motion, normal_equations

NO_AXIS_PRIOR = (0.0, 0.0, 0.0), 0.0, 0.0
_TAIL = 6.0  # of the tilt's prior: ten sigmas are then about as likely as four of a normal one
_MAX_FAILURES = 11  # each cuts the step by 2.5, and so many leave nothing of it
_MAX_STEP = 0.5  # radians of attitude, RMS over the window: stays on the peak it started on


@kernel
def gauss_newton(
    offsets: Array,
    body: Array,
    reference: Array,
    weights: Array,
    start: Array,
    inertia: Array | None,
    shape_count: int,
    speeds: tuple[float, float],
    cutoff: float,
    tolerance: float,
    iterations: int,
    prior_power: float,
    axis_prior: tuple[Vector, float, float],
) -> tuple[Vector, Array, float]:
    """Return the nearest optimum's rate, tensor and cost, by Gauss-Newton with exact attitudes.

    An `inertia` of None is a steady rate's, and spares compiling Euler's equations.
    The speed stays within `speeds`. It gives up on a cost that is bound for `cutoff`. The cost is
    divided by the tensor's determinant to `prior_power`, as a prior against thin bodies.
    `axis_prior` is an axis, the precision of the rate across it, and the degrees of freedom if the
    noise is estimated. The prior then scales the cost, where it is otherwise added.
    """
    # Only a steady rate keeps its phase when its axis tilts.
    span = offsets[-1] - offsets[0] if not shape_count else 0.0
    total, size = 0.0, 6 + shape_count
    for weight in weights:
        total += weight
    step, change = zeros(size, 1), np.zeros(shape_count)
    rate, tensor, shapes = (start[0], start[1], start[2]), zeros(3, 3), np.zeros((0, 3, 3))
    if inertia is not None:
        tensor, shapes = inertia, shapes_of(inertia, shape_count)
    cost, predicted_decrease, step_length, failures, iteration = math.inf, 0.0, 0.0, 0, 0
    damping = 1e-4 if shape_count else 0.0
    axis, precision, dof = axis_prior
    for _ in range((iterations + 1) * (_MAX_FAILURES + 1)):
        trial = moved(rate, scaled(step_length, (step[3, 0], step[4, 0], step[5, 0])), speeds, span)
        if inertia is None:
            trial_tensor, trial_shapes = tensor, shapes
            path = follow(trial, offsets, None, shapes, size - 3, tolerance)
        else:
            for k in range(shape_count):
                change[k] = step_length * step[6 + k, 0]
            trial_tensor = reshaped(tensor, shapes, change)
            trial_shapes = shapes_of(trial_tensor, shape_count)
            path = follow(trial, offsets, trial_tensor, trial_shapes, size - 3, tolerance)
        measured, predicted, _, trial_cost = evaluate_motion(
            path, body, reference, weights, np.zeros(4)
        )
        penalty = _determinant(trial_tensor) ** -prior_power if prior_power else 1.0
        tilt = plus(trial, -dot(trial, axis), axis)
        prior, tilt_weight = tilt_cost(precision * dot(tilt, tilt))
        tilt_weight *= precision * (2 * trial_cost / dof if dof else 1.0)
        trial_cost = penalty * (
            trial_cost * math.exp(2 * prior / dof) if dof else trial_cost + prior
        )
        # Where the cost bends more than the model says, full steps zigzag across the valley.
        enough = 0.0 if shape_count else 0.4 * step_length * predicted_decrease
        if not cost - trial_cost > enough and failures < (2 if shape_count else _MAX_FAILURES):
            step_length, failures = step_length / 2.5, failures + 1
            continue
        if not trial_cost < cost:
            break
        damping = damping * 10 if failures else damping / 5
        rate, tensor, shapes, cost, failures = trial, trial_tensor, trial_shapes, trial_cost, 0
        information, negative_gradient, gram = normal_equations(path, measured, predicted, weights)
        if inertia is not None and prior_power:
            _add_prior(information, negative_gradient, tensor, shapes, prior_power * cost / penalty)
        for i in range(3 if precision else 0):
            negative_gradient[3 + i, 0] -= tilt_weight * tilt[i]
            for j in range(3):
                information[3 + i, 3 + j] += tilt_weight * ((i == j) - axis[i] * axis[j])
        for k in range(6, size):
            information[k, k] += damping * total  # for shapes that the motion does not show
        step = _newton_step(information, negative_gradient, gram, total, rate, speeds)
        if inertia is not None and shape_count:
            confine(step.reshape(size), solve_positive(information, identity(size)), tensor, shapes)
        predicted_decrease = mean_square = 0.0
        for i in range(size):
            predicted_decrease += negative_gradient[i, 0] * step[i, 0] / 2
            for j in range(3, size if i >= 3 else 0):
                mean_square += step[i, 0] * gram[i, j] * step[j, 0]
        if predicted_decrease < 1e3 * tolerance * cost + 1e-27 * total or iteration == iterations:
            break
        if iteration >= 2 and cost - 8 * predicted_decrease > cutoff:
            break
        step_length = _MAX_STEP / math.sqrt(max(mean_square, _MAX_STEP**2))
        iteration += 1
    return rate, tensor, cost


@helper
def tilt_cost(tilt_squared: float) -> tuple[float, float]:
    """Return the prior's cost of a tilt, given squared in sigmas, and its least-squares weight."""
    return _TAIL / 2 * math.log1p(tilt_squared / _TAIL), 1 / (1 + tilt_squared / _TAIL)


@helper
def _determinant(tensor: Array) -> float:
    return dot(vector_at(tensor, 0, 0), cross(vector_at(tensor, 1, 0), vector_at(tensor, 2, 0)))


@helper
def _add_prior(
    information: Array, negative_gradient: Array, tensor: Array, shapes: Array, weight: float
) -> None:
    """Add the negative gradient and the Hessian of -weight · ln det(tensor), in place."""
    for k in range(len(shapes)):
        first = solve_positive(tensor, shapes[k])
        negative_gradient[6 + k, 0] += weight * (first[0, 0] + first[1, 1] + first[2, 2])
        for other in range(len(shapes)):
            second = solve_positive(tensor, shapes[other])
            for i in range(3):
                for j in range(3):
                    information[6 + k, 6 + other] += weight * first[i, j] * second[j, i]


@helper
def _newton_step(
    information: Array,
    negative_gradient: Array,
    gram: Array,
    total: float,
    rate: Vector,
    speeds: tuple[float, float],
) -> Array:
    """Return the Gauss-Newton step, held to the sphere where the speed is at a limit."""
    size = len(information)
    matrix = zeros(size, size)
    assign(matrix, information)
    for i in range(size):
        matrix[i, i] += 1e-12 * total * gram[i, i]
    step = solve_positive(matrix, negative_gradient)
    speed, outward = math.sqrt(dot(rate, rate)), dot((step[3, 0], step[4, 0], step[5, 0]), rate)
    at_top, at_bottom = speed >= speeds[1] * (1 - 1e-12), speed <= speeds[0] * (1 + 1e-12)
    if speed and ((at_top and outward > 0) or (at_bottom and outward < 0)):
        # Lagrange's multiplier keeps the step on the sphere.
        normal = zeros(size, 1)
        normal[3, 0], normal[4, 0], normal[5, 0] = rate
        push = solve_positive(matrix, normal)
        resistance = dot((push[3, 0], push[4, 0], push[5, 0]), rate)
        for i in range(size if resistance > 0 else 0):
            step[i, 0] -= push[i, 0] * outward / resistance
    return step


@helper
def moved(rate: Vector, step: Vector, speeds: tuple[float, float], span: float) -> Vector:
    """Return the rate after a step, with its speed inside `speeds`."""
    x, y, z = rate[0] + step[0], rate[1] + step[1], rate[2] + step[2]
    speed, length = math.sqrt(dot(rate, rate)), math.sqrt(x * x + y * y + z * z)
    if not length:
        return speeds[0], 0.0, 0.0
    # Over many turns, tilting the axis must leave the speed alone, or the phase is lost.
    wanted = speed + dot(step, rate) / speed if speed * span > math.pi else length
    scale = min(max(wanted, speeds[0]), speeds[1]) / length
    return x * scale, y * scale, z * scale
