"""Telling a measurement from a reading that is none, by each sensor's own history.

Sensors have no names here: a reading belongs to the one whose last reference is nearest.
"""

import math

import numpy as np

from .._math.geometry import distance, dot, vector_at
from .._math.jit import helper, kernel
from .._math.matrices import zeros
from .._math.types import Array, Vector

# A REPEAT may be honest, and only the motion can tell. The verdicts after it are left out.
FRESH, REPEAT, HELD, FROZEN, FILL, CLIPPED = 0, 1, 2, 3, 4, 5

SENSORS = 8
# What is remembered of a sensor. Each of six rails has a level, its hits, near misses and a length.
_REFERENCE, _READING, _TIME, _NUMBER, _RUN, _LONGEST, _CHANGES = 0, 3, 6, 7, 8, 9, 10
_RESOLUTION, _JUMP, _LIVELY, _DRIFT, _COUNT, _RAILS, MEMORY = 11, 12, 13, 14, 15, 16, 40

SAME_SENSOR = 0.26  # 15°: the field turns that far in two minutes of low orbit
_MOVING = 1e-5  # rad/s: the Sun moves at 2e-7, and the field in low orbit at about 2e-3
_COUNTS = 3.0  # a coarse sensor that has repeated itself moves on by a count on each axis at most
_FINE, _COARSE = 1e-3, 1e-2  # of the length. With coarser counts, extremes repeat honestly.
_HALVINGS = 22  # each of Euclid's steps halves a change, which is under a million times too coarse
# A reading that moves by less than a fifth of its length lingers at its extremes, and ties there by
# chance. Its ties count for less, down to a sixth, and it lingers as long on a true rail.
_BRISK, _MIN_TIE = 0.2, 1 / 6
_HARMLESS = 0.017  # a fixed reference's reading that moves on by under 1° was never far out
_FILLS = (
    999.0,
    999.9,
    999.99,
    9999.0,
    9999.9,
    9999.99,
    99999.0,
    99999.9,
    999999.0,
    32767.0,
    32768.0,
    65535.0,
)
_HUGE_FILLS = (1e30, 1e31, 9.96921e36, 3.4028235e38)


@helper
def is_fill(reading: Vector, last: Vector) -> bool:
    """Return the marks that telemetry formats use for no data.

    A reading in nT can hit a small one honestly, so on one axis it must also be out of keeping.
    """
    marks, leap = 0, distance(reading, (0.0, 0.0, 0.0)) / (math.sqrt(dot(last, last)) + 1e-300)
    for value in reading:
        size = abs(value)
        for mark in _FILLS:
            marks += size == mark
        for mark in _HUGE_FILLS:
            marks += 2 * (abs(size - mark) < 1e-6 * mark)
    return marks > 1 or (marks == 1 and not 0.8 < leap < 1.25)


@kernel
def screen(memory: Array, t: float, reading: Vector, reference: Vector) -> tuple[int, int]:
    """Return the verdict on one reading, and its sensor's row in `memory` (SENSORS, MEMORY)."""
    slot, oldest, nearest, newest, suspect = -1, 0, SAME_SENSOR, 0.0, False
    for s in range(SENSORS):
        gap = distance(vector_at(memory, s, _REFERENCE), reference)
        if memory[s, _NUMBER] and gap < nearest:
            slot, nearest = s, gap
        if memory[oldest, _NUMBER] and (
            not memory[s, _NUMBER] or memory[s, _TIME] < memory[oldest, _TIME]
        ):
            oldest = s
        newest = max(newest, memory[s, _NUMBER])
        # Sensors are polled together, so one that is held casts doubt on the others' repeats.
        if memory[s, _CHANGES]:
            suspect = suspect or (
                memory[s, _LIVELY] > 0 and memory[s, _LONGEST] + memory[s, _RUN] > 0
            )
        else:
            suspect = suspect or memory[s, _DRIFT] > 0
    size = max(abs(reading[0]), abs(reading[1]), abs(reading[2]))
    if 999 <= size < 1e100 and is_fill(reading, vector_at(memory, slot, _READING)):
        return FILL, slot
    verdict, first = FRESH, slot < 0
    if first:
        slot = oldest
        for i in range(MEMORY):
            memory[slot, i] = 0.0
        memory[slot, _NUMBER] = newest + 1
    known, moving = memory[slot], nearest > _MOVING * abs(t - memory[slot, _TIME])
    if not first and reading == vector_at(memory, slot, _READING):
        known[_RUN] += 1
        known[_DRIFT] += nearest if moving else 0.0
        verdict = _judge_repeat(known, suspect)
    else:
        if not first and 1e-100 < size < 1e100:
            _note_change(known, reading, moving)
        if 1e-100 < size < 1e100 and _at_a_rail(known, reading):
            verdict = CLIPPED
    for i in range(3):
        known[_REFERENCE + i], known[_READING + i] = reference[i], reading[i]
    known[_TIME] = t
    return verdict, slot


@helper
def _judge_repeat(known: Array, suspect: bool) -> int:
    overdue = known[_RUN] > 3 * known[_LONGEST] + 4
    if not known[_CHANGES]:
        # A body at rest repeats itself, but not while a reference moves.
        return HELD if suspect or known[_DRIFT] > 0 else REPEAT
    if suspect and not overdue:
        return HELD  # one that is polled like another, which is held
    if not known[_LIVELY]:
        return FROZEN if overdue and known[_DRIFT] > _COUNTS * known[_JUMP] + _HARMLESS else REPEAT
    if overdue and known[_CHANGES] == 1 and known[_LONGEST] and not (known[_DRIFT] or suspect):
        return REPEAT  # at rest, knocked once, and at rest again
    return FROZEN if overdue else HELD


@helper
def _note_change(known: Array, reading: Vector, moving: bool) -> None:
    jump, length = 0.0, math.sqrt(dot(reading, reading))
    for i in range(3):
        change = abs(reading[i] - known[_READING + i])
        jump = max(jump, change)
        if change > 1e-12 * length and (change < known[_RESOLUTION] or not known[_RESOLUTION]):
            known[_RESOLUTION] = change
        # Euclid's algorithm finds the size of a count, or shows it to be finer than matters.
        # The way back from a wild reading has lost its last digits, and shows nothing.
        count, fine = known[_COUNT], _FINE * length
        for _ in range(_HALVINGS if _FINE * change < length else 0):
            if change <= fine or (known[_COUNT] and count <= fine):
                break
            rest = count % change
            count, change = change, min(rest, change - rest)
        known[_COUNT] = count
    known[_JUMP] = jump / length
    # A hold that was short by chance ends in a small jump, and does not clear the sensor.
    least = 1e-12 if moving or known[_LIVELY] else _HARMLESS
    step = min(known[_RESOLUTION], known[_COUNT] or math.inf)
    known[_LIVELY] = jump > _COUNTS * step and known[_JUMP] > least
    known[_LONGEST] = max(known[_LONGEST], known[_RUN])
    known[_RUN] = known[_DRIFT] = 0.0
    known[_CHANGES] += 1


@helper
def _at_a_rail(known: Array, reading: Vector) -> bool:
    """Return whether a component rests where readings pile up, while the length varies."""
    clipped, length, count = False, math.sqrt(dot(reading, reading)), known[_COUNT]
    whole = reading[0] % 1 == 0 and reading[1] % 1 == 0 and reading[2] % 1 == 0
    if count < _COARSE * length:
        count = max(min(known[_RESOLUTION], _FINE * length), 1.0 * whole)
    tie = min(max(known[_JUMP] / _BRISK, _MIN_TIE), 1.0)
    for rail in range(6):
        value, at = reading[rail // 2] * (1 - 2 * (rail % 2)), _RAILS + 4 * rail
        if value > known[at]:
            near = max(known[at + 1] - 1 + tie, 0.0) if value - known[at] <= 4 * count else 0.0
            known[at], known[at + 1], known[at + 2], known[at + 3] = value, 1.0, near, length
        elif value == known[at] and value > 0.3 * length:
            # A noise-free spinner keeps one component too, but then it keeps its length.
            if abs(length - known[at + 3]) > 2 * count + 1e-9 * length:
                known[at + 1] += tie
        elif known[at] - value <= 4 * count:
            known[at + 2] += tie
    for rail in range(6):
        if _piled(known, rail) and count < _COARSE * length:
            clipped = clipped or _touches(reading, known[_RAILS + 4 * rail])
    return clipped


@helper
def _piled(known: Array, rail: int) -> bool:
    return bool(known[_RAILS + 4 * rail + 1] >= 2 + 3 * known[_RAILS + 4 * rail + 2])


@helper
def _touches(reading: Vector, level: float) -> bool:
    """A converter has the same range on each axis and each side."""
    return abs(reading[0]) == level or abs(reading[1]) == level or abs(reading[2]) == level


@kernel
def screen_record(times: Array, readings: Array, reference: Array) -> tuple[Array, Array, int]:
    """Return verdicts with hindsight, each sample's sensor (0 for none), and the worst."""
    count, memory = len(times), zeros(SENSORS, MEMORY)
    verdicts, sensors = np.zeros(count, np.int64), np.zeros(count, np.int64)
    lively, rails, worst = zeros(count + 1, 2), zeros(count + 1, 6), FRESH
    for n in range(count):
        reading = vector_at(readings, n, 0)
        verdicts[n], slot = screen(memory, times[n], reading, vector_at(reference, n, 0))
        if slot >= 0:
            sensors[n], lively[n, 0] = int(memory[slot, _NUMBER]), memory[slot, _LIVELY]
            for rail in range(6):  # a level that is later passed was no rail
                level = memory[slot, _RAILS + 4 * rail]
                if verdicts[n] == CLIPPED and _piled(memory[slot], rail):
                    rails[sensors[n], rail] = level
                elif level > rails[sensors[n], rail]:
                    rails[sensors[n], rail] = 0.0
    # The change that ends a run of repeats shows what they were.
    for n in range(count - 1, -1, -1):
        sensor = sensors[n]
        if verdicts[n] in (FRESH, CLIPPED):
            verdicts[n], lively[sensor, 1] = FRESH, 1 + lively[n, 0]
        elif verdicts[n] in (REPEAT, HELD) and lively[sensor, 1]:
            verdicts[n] = HELD if lively[sensor, 1] == 2 else REPEAT
        for rail in range(6):
            level = rails[sensor, rail]
            if level and _touches(vector_at(readings, n, 0), level):
                verdicts[n] = CLIPPED
        worst = max(worst, verdicts[n])
    return verdicts, sensors, worst
