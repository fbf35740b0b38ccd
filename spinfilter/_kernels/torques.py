"""The equations of motion under torques, with their derivatives: see "The fit" in the theory.

A `state` is the quaternion and the body rate. `surroundings` are three inertial vectors: the field,
the position scaled by √(3μ/r⁵), and the direction of the wind. Torques are divided by the mean
moment of inertia. Sensitivities (6, columns) are those of (δθ, δω), by (δθ, δω) at the start and
then by as many of the law's coefficients as there are columns for.
"""

import math

import numpy as np

from .._base.types import Array, Vector
from .geometry import cross, dot, rotate_back, vector_at
from .jit import heavy_kernel, helper, in_place_helper

# A rigid body's coefficients, and those of a spin, which are all about its axis.
RIGID_BLOCKS = (("inertia", 5), ("dipole", 3), ("damping", 1), ("torque", 3), ("drag", 3))
SPIN_BLOCKS = (("gravity", 1), ("dipole", 1), ("damping", 1), ("drag", 1), ("torque", 3))
_AT_REST = 1e-4  # rad/s: below this a spin has no axis to speak of
_LIBRATION = 0.04  # rad/s: a strong magnet swings a body this fast, however slowly it turns now
_MOST_STEPS = 1e5  # in one call: a state that needs more has run away


@helper
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def _times(matrix: tuple[Vector, Vector, Vector], v: Vector) -> Vector:
    return dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v)


@helper
def unit_vector(k: int) -> Vector:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)


@helper
def _shaped(a: float, b: float, c: float, d: float, e: float) -> tuple[Vector, Vector, Vector]:
    """The change of a tensor by these amounts of the five shapes of `_base.dynamics.SHAPES`."""
    a, half = a / math.sqrt(6), math.sqrt(0.5)
    b, c, d, e = b * half, c * half, d * half, e * half
    return (-a - d, -e, c), (-e, d - a, -b), (c, -b, 2 * a)


@in_place_helper
def _rigid(
    w: Vector, seen: tuple[Vector, Vector, Vector, Vector], p: Array, body: Array, slopes: Array
) -> Vector:
    """dω/dt of a rigid body. Its derivatives go into the columns of `slopes`."""
    b, r, u, unmodelled = seen
    tensor = vector_at(body, 0, 0), vector_at(body, 1, 0), vector_at(body, 2, 0)
    inverse = vector_at(body, 3, 0), vector_at(body, 4, 0), vector_at(body, 5, 0)
    damping, lever = p[8], (p[12], p[13], p[14])
    dipole = _plus((p[5], p[6], p[7]), damping, cross(w, b))
    jw, jr = _times(tensor, w), _times(tensor, r)
    torque = _plus(_plus(unmodelled, 1.0, cross(dipole, b)), 1.0, cross(lever, u))
    change = _times(inverse, _plus(_plus(torque, 1.0, cross(r, jr)), 1.0, cross(jw, w)))
    if not slopes.shape[1]:
        return change
    for k in range(3):
        e = unit_vector(k)
        db, dr = cross(b, e), cross(r, e)
        d = _plus(_plus(cross(unmodelled, e), 1.0, cross(dr, jr)), 1.0, cross(dipole, db))
        d = _plus(_plus(d, 1.0, cross(r, _times(tensor, dr))), damping, cross(cross(w, db), b))
        _put(slopes, k, _times(inverse, _plus(d, 1.0, cross(lever, cross(u, e)))))
        d = _plus(_plus(cross(jw, e), 1.0, cross(tensor[k], w)), damping, cross(cross(e, b), b))
        _put(slopes, 3 + k, _times(inverse, d))
        _put(slopes, 11 + k, _times(inverse, cross(e, b)))
        _put(slopes, 15 + k, _times(inverse, vector_at(body, 6 + k, 0)))
        _put(slopes, 18 + k, _times(inverse, cross(e, u)))
    for k in range(5):
        shape = _shaped(*unit_vector(k), 1.0 * (k == 3), 1.0 * (k == 4))
        d = _plus(cross(r, _times(shape, r)), 1.0, cross(_times(shape, w), w))
        _put(slopes, 6 + k, _times(inverse, _plus(d, -1.0, _times(shape, change))))
    _put(slopes, 14, _times(inverse, cross(cross(w, b), b)))
    return change


@in_place_helper
def _spin(
    w: Vector, seen: tuple[Vector, Vector, Vector, Vector], p: Array, body: Array, slopes: Array
) -> Vector:
    """As `_rigid`, for a body whose axis follows its angular momentum: a sphere, under torques
    that are averaged over the spin."""
    b, r, u, unmodelled = seen
    length = math.sqrt(dot(w, w) + _AT_REST**2)
    axis = w[0] / length, w[1] / length, w[2] / length
    gravity, dipole, damping, drag = p[0], p[1], p[2], p[3]
    along = dot(r, axis)
    pull = _plus(_plus((dipole * b[0], dipole * b[1], dipole * b[2]), drag, u), -gravity * along, r)
    eddy = cross(cross(w, b), b)
    change = _plus(_plus(unmodelled, damping, eddy), 1.0, cross(axis, pull))
    if not slopes.shape[1]:
        return change
    for k in range(3):
        e = unit_vector(k)
        db, dr = cross(b, e), cross(r, e)
        d = _plus(cross(unmodelled, e), damping, cross(cross(w, db), b))
        moved = _plus(cross(pull, e), -gravity * dot(dr, axis), r)
        _put(slopes, k, _plus(_plus(d, damping, cross(cross(w, b), db)), 1.0, cross(axis, moved)))
        da = _plus((e[0] / length, e[1] / length, e[2] / length), -axis[k] / length, axis)
        d = _plus(cross(da, pull), -gravity * dot(r, da), cross(axis, r))
        _put(slopes, 3 + k, _plus(d, damping, cross(cross(e, b), b)))
        _put(slopes, 10 + k, vector_at(body, 6 + k, 0))
    _put(slopes, 6, _plus((0.0, 0.0, 0.0), along, cross(r, axis)))
    _put(slopes, 7, cross(axis, b))
    _put(slopes, 8, eddy)
    _put(slopes, 9, cross(axis, u))
    return change


@in_place_helper
def _put(slopes: Array, column: int, v: Vector) -> None:
    slopes[0, column], slopes[1, column], slopes[2, column] = v


@helper
def workspace(columns: int) -> tuple[Array, Array, Array, Array]:
    return (
        np.zeros((9, 3)),
        np.zeros((3, 21 * (columns > 0))),
        np.zeros((3, 7)),
        np.zeros((18, columns)),
    )


@in_place_helper
def set_inertia(tensor: Array, p: Array, body: Array) -> float:
    """Put the tensor and its inverse in the rows of `body`, and return its determinant."""
    change = _shaped(p[0], p[1], p[2], p[3], p[4])
    for i in range(3):
        body[i, 0], body[i, 1], body[i, 2] = _plus(vector_at(tensor, i, 0), 1.0, change[i])
    size = dot(vector_at(body, 0, 0), cross(vector_at(body, 1, 0), vector_at(body, 2, 0)))
    for i in range(3):
        x, y, z = cross(vector_at(body, (i + 1) % 3, 0), vector_at(body, (i + 2) % 3, 0))
        body[3 + i, 0], body[3 + i, 1], body[3 + i, 2] = x / size, y / size, z / size
    return size


@in_place_helper
def advance(
    state: Array,
    sensitivity: Array,
    p: Array,
    rigid: bool,
    before: Array,
    after: Array,
    dt: float,
    step_angle: float,
    work: tuple[Array, Array, Array, Array],
) -> None:
    """Runge and Kutta, in place, while the surroundings change evenly from `before` to `after`."""
    body, slopes, x, f = work  # rows of x and f: the stage's point, its slope, and their sum
    speed = math.sqrt(state[4] ** 2 + state[5] ** 2 + state[6] ** 2) + _LIBRATION
    wanted = abs(dt) * speed / step_angle
    steps, at = 1 + int(wanted) if wanted < _MOST_STEPS else 1, 9 if rigid else 4
    h = dt / steps
    for step in range(steps if dt else 0):
        for stage in range(4):
            lead = 0.0 if stage == 0 else 1.0 if stage == 3 else 0.5
            weight, kept = h / 3 if lead == 0.5 else h / 6, 1.0 * (stage > 0)
            for i in range(7):
                x[0, i] = state[i] + lead * h * x[1, i] if stage else state[i]
            q, w = (x[0, 0], x[0, 1], x[0, 2], x[0, 3]), vector_at(x, 0, 4)
            size = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
            turn, share = (
                (q[0] / size, q[1] / size, q[2] / size, q[3] / size),
                (step + lead) / steps,
            )
            for i in range(3):
                body[6 + i, 0], body[6 + i, 1], body[6 + i, 2] = rotate_back(turn, unit_vector(i))
            seen = (
                rotate_back(turn, _between(before, after, share, 0)),
                rotate_back(turn, _between(before, after, share, 3)),
                rotate_back(turn, _between(before, after, share, 6)),
                rotate_back(turn, (p[at], p[at + 1], p[at + 2])),
            )
            change = _rigid(w, seen, p, body, slopes) if rigid else _spin(w, seen, p, body, slopes)
            turning = _plus(cross((q[0], q[1], q[2]), w), q[3], w)
            x[1, 0], x[1, 1], x[1, 2] = turning[0] / 2, turning[1] / 2, turning[2] / 2
            x[1, 3] = -dot((q[0], q[1], q[2]), w) / 2
            x[1, 4], x[1, 5], x[1, 6] = change
            for i in range(7):
                x[2, i] = (x[2, i] if stage else 0.0) + weight * x[1, i]
            if f.shape[1]:
                _vary(sensitivity, slopes, w, lead * h, weight, kept, f)
        for i in range(7):
            state[i] += x[2, i]
        size = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2 + state[3] ** 2)
        for i in range(4):
            state[i] /= size
        for i in range(6):
            for k in range(f.shape[1]):
                sensitivity[i, k] += f[12 + i, k]


@in_place_helper
def _between(before: Array, after: Array, share: float, i: int) -> Vector:
    return (
        before[i] + share * (after[i] - before[i]),
        before[i + 1] + share * (after[i + 1] - before[i + 1]),
        before[i + 2] + share * (after[i + 2] - before[i + 2]),
    )


@in_place_helper
def _vary(
    start: Array, slopes: Array, w: Vector, lead: float, weight: float, kept: float, f: Array
) -> None:
    """One stage of the variational equations."""
    columns = f.shape[1]
    for i in range(6):
        for k in range(columns):
            f[i, k] = start[i, k] + lead * f[6 + i, k] if kept else start[i, k]
    for i in range(3):
        j, m = (i + 1) % 3, (i + 2) % 3
        a, b = w[j], w[m]
        for k in range(columns):
            f[6 + i, k] = f[3 + i, k] - a * f[m, k] + b * f[j, k]
        (a, b, c), (d, e, g) = vector_at(slopes, i, 0), vector_at(slopes, i, 3)
        for k in range(columns):
            f[9 + i, k] = (a * f[0, k] + b * f[1, k] + c * f[2, k]) + (
                d * f[3, k] + e * f[4, k] + g * f[5, k]
            )
        for k in range(6, columns):
            f[9 + i, k] += slopes[i, k]
    for i in range(6):
        for k in range(columns):
            f[12 + i, k] = (f[12 + i, k] if kept else 0.0) + weight * f[6 + i, k]


@in_place_helper
def reset(sensitivity: Array) -> None:
    for i in range(6):
        for k in range(sensitivity.shape[1]):
            sensitivity[i, k] = i == k


@heavy_kernel
def shoot(
    times: Array,
    edges: Array,
    surroundings: Array,
    states: Array,
    coefficients: Array,
    tensor: Array,
    step_angle: float,
    sensitive: bool,
) -> tuple[Array, Array]:
    """From the state at the start of each interval: the state and its sensitivities at each of the
    ascending times, and after those at the end of each interval. A `tensor` of zeros is a spin."""
    count, columns, rigid = len(times), (6 + coefficients.shape[1]) * sensitive, tensor[0, 0] != 0
    found = np.zeros((count + len(states), 7))
    sensitivities = np.zeros((len(found), 6, columns))
    work, ends, row = workspace(columns), np.zeros((2, 9)), 0
    for node in range(len(states)):
        state, sensitivity = found[count + node], sensitivities[count + node]
        for i in range(7):
            state[i] = states[node, i]
        reset(sensitivity)
        if rigid:
            set_inertia(tensor, coefficients[node], work[0])
        now, start, stop = edges[node], edges[node], edges[node + 1]
        while True:
            inside = row < count and (times[row] < stop or node == len(states) - 1)
            then = times[row] if inside else stop
            for i in range(9):
                slope = (surroundings[node + 1, i] - surroundings[node, i]) / (stop - start)
                ends[0, i] = surroundings[node, i] + slope * (now - start)
                ends[1, i] = surroundings[node, i] + slope * (then - start)
            p = coefficients[node]
            advance(state, sensitivity, p, rigid, ends[0], ends[1], then - now, step_angle, work)
            if not inside:
                break
            for i in range(7):
                found[row, i] = state[i]
            for i in range(6):
                for k in range(columns):
                    sensitivities[row, i, k] = sensitivity[i, k]
            now, row = then, row + 1
    return found, sensitivities
