"""Integrating a gyro's samples (m, 4), each a time and a rate: see "With a gyro" in the theory.

A segment turns the body by Exp(u − M b), for the bias b. Its row holds u, M, its duration, and the
variance on each axis of the error of integrating it.
"""

import math

import numpy as np

from .._math.geometry import (
    compose,
    cross,
    difference,
    dot,
    from_rotvec,
    plus,
    quaternion_at,
    rotate,
    rotate_back,
    scaled,
    unit_vector,
    vector_at,
)
from .._math.jit import helper, kernel
from .._math.matrices import zeros
from .._math.types import Array, Quaternion, Vector
from .motion import stumpff

BY_BIAS, DURATION, VARIANCE, WIDTH = 3, 12, 13, 14
_PIECE_ANGLE, _MAX_PIECES = 0.25, 1000  # Magnus's fourth order then errs by under 1e-6 rad a piece
_SEGMENT_ANGLE, _SEGMENT_TIME = 0.5, 1.0  # within these, the turn is linear in a bias to 1e-4 rad
_GAUSS = math.sqrt(3) / 6
_STILL = 0.0, 0.0, 0.0, 1.0


@helper
def _interpolant(samples: Array, right: int, start: float, stop: float, nodes: Array) -> int:
    """Put in Newton's form through `right` and up to three other samples. Return how many.

    They are at least half as far apart as the reach, or they would magnify the noise.
    """
    here = samples[right, 0]
    is_between = right > 0 and stop <= here
    reach = here - samples[right - 1, 0] if is_between else max(stop - here, here - start)
    count, most = 1, 4 if is_between else 3
    for i in range(4):
        nodes[0, i] = samples[right, i]
    for way in (-1, 1):
        last = here
        for k in range(1, len(samples)):
            row = right + way * k
            if count == most or not 0 <= row < len(samples):
                break
            is_only = count == 1 and row in (0, len(samples) - 1)
            if abs(samples[row, 0] - last) >= reach / 2 or is_only:
                last = nodes[count, 0] = samples[row, 0]
                for i in range(1, 4):
                    nodes[count, i] = samples[row, i]
                    for j in range(count):
                        nodes[count, i] = (nodes[count, i] - nodes[j, i]) / (last - nodes[j, 0])
                count += 1
    return count


@helper
def _rate_at(nodes: Array, count: int, t: float) -> tuple[Vector, Vector]:
    """Return the rate, and the polynomial's last term, which measures its error."""
    rate = term = 0.0, 0.0, 0.0
    factor = 1.0
    for j in range(count):
        term = scaled(factor, vector_at(nodes, j, 1))
        rate, factor = plus(rate, 1.0, term), factor * (t - nodes[j, 0])
    return rate, term


@helper
def _right_jacobian(u: Vector, v: Vector) -> Vector:
    """Return w such that Exp(u + v) = Exp(u) Exp(w), for a small v."""
    c2, c3, _, _ = stumpff(math.sqrt(dot(u, u)))
    return plus(plus(v, -c2, cross(u, v)), c3, cross(u, cross(u, v)))


@helper
def _extend(table: Array, row: int, turn: Quaternion, u: Vector, k: int, column: Vector) -> None:
    """Return column k of a turn's slope by the bias, after a turn by Exp(u − column · b)."""
    at = BY_BIAS + 3 * k
    slope = plus(rotate_back(turn, vector_at(table, row, at)), 1.0, _right_jacobian(u, column))
    table[row, at], table[row, at + 1], table[row, at + 2] = slope


@helper
def _close(table: Array, row: int, turn: Quaternion) -> None:
    u = difference(_STILL, turn)
    table[row, 0], table[row, 1], table[row, 2] = u
    for at in range(BY_BIAS, DURATION, 3):
        v = vector_at(table, row, at)
        v = plus(plus(v, 0.5, cross(u, v)), 1 / 12 + dot(u, u) / 720, cross(u, cross(u, v)))
        table[row, at], table[row, at + 1], table[row, at + 2] = v


@helper
def _with_room(table: Array, rows: int) -> Array:
    if rows < len(table):
        return table
    longer = zeros(2 * len(table), WIDTH)
    for row in range(len(table)):
        for i in range(WIDTH):
            longer[row, i] = table[row, i]
    return longer


@kernel
def segments_of(samples: Array, times: Array) -> tuple[Array, Array]:
    """Return the segments across ascending times, and how many come before each time."""
    table, ends, nodes = zeros(len(times) + 1, WIDTH), np.zeros(len(times), np.int64), zeros(4, 4)
    rows, right, turn = 0, 0, _STILL
    for n in range(1, len(times)):
        start = times[n - 1]
        for _ in range(len(samples) + 1):
            if start >= times[n]:
                break
            for _ in range(len(samples) - 1 - right):
                if samples[right, 0] > start:
                    break
                right += 1
            stop = min(samples[right, 0], times[n]) if samples[right, 0] > start else times[n]
            count, error = _interpolant(samples, right, start, stop, nodes), (0.0, 0.0, 0.0)
            middle = _rate_at(nodes, count, (start + stop) / 2)[0]
            wanted = math.sqrt(dot(middle, middle)) * (stop - start) / _PIECE_ANGLE
            pieces = 1 + int(wanted) if wanted < _MAX_PIECES else _MAX_PIECES
            h = (stop - start) / pieces
            for piece in range(pieces):
                early, a = _rate_at(nodes, count, start + h * (piece + 0.5 - _GAUSS))
                late, b = _rate_at(nodes, count, start + h * (piece + 0.5 + _GAUSS))
                coning, error = _GAUSS * h * h / 2, plus(error, h / 2, plus(a, 1.0, b))
                u = plus(scaled(h / 2, plus(early, 1.0, late)), coning, cross(early, late))
                step, change = from_rotvec(*u), plus(late, -1.0, early)
                for k in range(3):
                    column = plus(scaled(h, unit_vector(k)), -coning, cross(change, unit_vector(k)))
                    _extend(table, rows, step, u, k, column)
                turn, is_last = compose(turn, step), piece == pieces - 1
                table[rows, DURATION] += h
                table[rows, VARIANCE] += is_last * dot(error, error) / 3
                is_long = table[rows, DURATION] >= _SEGMENT_TIME or (is_last and stop == times[n])
                if is_long or turn[3] < math.cos(_SEGMENT_ANGLE / 2):
                    _close(table, rows, turn)
                    rows, turn = rows + 1, _STILL
                    table = _with_room(table, rows)
            start = stop
        ends[n] = rows
    return table[:rows], ends


@helper
def turn_of(segments: Array, row: int, bias: Vector) -> Vector:
    u = vector_at(segments, row, 0)
    for k in range(3):
        u = plus(u, -bias[k], vector_at(segments, row, BY_BIAS + 3 * k))
    return u


@kernel
def intervals_of(segments: Array, ends: Array, bias: Array) -> tuple[Array, Array]:
    """Return the turn Φ up to each time, and a row as for a segment, with no u.

    Its matrix J is that of Φ(b + δb) = Φ Exp(−J δb).
    """
    turns, table = zeros(len(ends), 4), zeros(len(ends), WIDTH)
    for n in range(len(ends)):
        turn = _STILL
        for row in range(ends[max(n - 1, 0)], ends[n]):
            u = turn_of(segments, row, (bias[0], bias[1], bias[2]))
            step = from_rotvec(*u)
            for k in range(3):
                _extend(table, n, step, u, k, vector_at(segments, row, BY_BIAS + 3 * k))
            turn = compose(turn, step)
            table[n, DURATION] += segments[row, DURATION]
            table[n, VARIANCE] += segments[row, VARIANCE]
        turns[n, 0], turns[n, 1], turns[n, 2], turns[n, 3] = turn
    return turns, table


@kernel
def carried(turns: Array) -> Array:
    """Return the attitude at each time, from the identity at the first."""
    found, attitude = zeros(len(turns), 4), _STILL
    for n in range(len(turns)):
        attitude = compose(attitude, quaternion_at(turns, n))
        found[n, 0], found[n, 1], found[n, 2], found[n, 3] = attitude
    return found


@kernel
def links(attitudes: Array, turns: Array, table: Array) -> Array:
    """Return the change of each attitude's inertial error, by the first's, the bias's and a 1."""
    inputs = np.zeros((len(attitudes), 3, 7))
    for k in range(3):
        inputs[0, k, k] = 1.0
    for n in range(1, len(attitudes)):
        here = quaternion_at(attitudes, n)
        foreseen = compose(quaternion_at(attitudes, n - 1), quaternion_at(turns, n))
        inputs[n, 0, 6], inputs[n, 1, 6], inputs[n, 2, 6] = rotate(here, difference(here, foreseen))
        for k in range(3):
            slope = scaled(-1.0, rotate(here, vector_at(table, n, BY_BIAS + 3 * k)))
            inputs[n, 0, 3 + k], inputs[n, 1, 3 + k], inputs[n, 2, 3 + k] = slope
    return inputs


@kernel
def turned(attitudes: Array, turns: Array) -> Array:
    """Return the attitudes, each turned by its own inertial rotation vector."""
    found = zeros(len(attitudes), 4)
    for n in range(len(attitudes)):
        attitude = compose(from_rotvec(*vector_at(turns, n, 0)), quaternion_at(attitudes, n))
        found[n, 0], found[n, 1], found[n, 2], found[n, 3] = attitude
    return found
