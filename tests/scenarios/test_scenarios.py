"""Whole flights of the scoreboard, with what each must reach. They are the slow tests."""

import pytest
from accuracy import CAUTIOUS, CONSISTENT, assert_scores

from sims.kinds import GROUND, KINDS, TELEMETRY, VECTORS
from sims.runs import fly

pytestmark = pytest.mark.slow
BY_NAME = {(kind.estimator, kind.name): kind for kind in KINDS}
ONE, THREE, FOUR, TEN = map(range, (1, 3, 4, 10))
OVERSTATED = 0.015, 0.13  # the stated sigma covers a systematic error that the fit then removes

# The estimator and the kind; the seeds; the least share tracked; the greatest median error in
# degrees; and the band of the NEES. No row may be wrong.
TRACKED = [
    (GROUND, "deployment", ONE, 0.9, 0.3, CAUTIOUS),
    (GROUND, "vectors, knock", [4001], 0.95, 0.2, CONSISTENT),
    (GROUND, "torqued", [3, 2000], 0.7, 0.5, CAUTIOUS),
    (GROUND, "fuel", ONE, 0.95, 0.5, CONSISTENT),
    (GROUND, "soft magnetic rods", THREE, 0.95, 0.3, CAUTIOUS),
    (GROUND, "panels open", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "commands as they change", ONE, 0.95, 1, CAUTIOUS),
    (GROUND, "short passes, drifting axis", THREE, 0.6, 3, CONSISTENT),
    (GROUND, "short passes, manoeuvre", THREE, 0.6, 3, CONSISTENT),
    (GROUND, "short pass, Sun slit", THREE, 0.6, 0.5, CONSISTENT),
    (GROUND, "short pass, photodiodes", [*THREE, 182], 0.8, 3, CONSISTENT),
    (GROUND, "drifter", FOUR, 0.4, 5, CAUTIOUS),
    (GROUND, "slow tumbler, rough wander", ONE, 0.95, 5, CONSISTENT),
    (GROUND, "weak precession", [0, 3000, 3004], 0.9, 1, CAUTIOUS),
    (GROUND, "torquer on a wrong axis", ONE, 0.9, 1, CAUTIOUS),
    (GROUND, "photodiode with a wrong normal", ONE, 0.9, 3, CONSISTENT),
    (GROUND, "gyro in degrees", ONE, 1, 0.3, CAUTIOUS),
    (GROUND, "gyro with two axes swapped", ONE, 1, 0.3, CAUTIOUS),
    (GROUND, "gyro of pure noise", ONE, 1, 0.3, CAUTIOUS),
    (GROUND, "effect: none", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: solar panels", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: Earth-fixed positions", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: late Sun sensor", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: late gyro", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: late magnetometer", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: turned Sun sensor", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: turned gyro", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: stuck axis", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "effect: clock of each pass", [0, 4000], 0.9, 0.5, CAUTIOUS),
    (GROUND, "change: none", ONE, 0.9, 0.3, CAUTIOUS),
    (GROUND, "change: bias step", ONE, 0.9, 0.3, CAUTIOUS),
    (GROUND, "change: gain step", [0, 6, 21, 34], 0.98, 0.5, CAUTIOUS),
    (GROUND, "smoothed magnetometer", [0, 5000], 0.9, 0.5, CONSISTENT),
    (GROUND, "change: warming", ONE, 0.9, 0.3, CAUTIOUS),
    (GROUND, "change: clock offset", ONE, 0.9, 0.3, CAUTIOUS),
    (GROUND, "fault: healthy", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: rounded references", FOUR, 0.2, 5, CAUTIOUS),
    (GROUND, "fault: noisy references", TEN, 0.2, 5, CONSISTENT),
    (GROUND, "fault: held references", FOUR, 0.4, 1, OVERSTATED),
    (GROUND, "fault: frozen", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: fill value", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: polled fast", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: polled unevenly", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: one sensor held", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "fault: albedo", ONE, 0.9, 6, CONSISTENT),
    (GROUND, "fault: latency", ONE, 0.9, 5, CONSISTENT),
    (GROUND, "fault: hard iron", FOUR, 0.5, 1, OVERSTATED),
    (GROUND, "pulses, good geometry", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "pulses, eclipse geometry", ONE, 0.9, 0.5, CONSISTENT),
    (GROUND, "rocket", ONE, 0.9, 0.3, CONSISTENT),
    (GROUND, "star tracker, drifter", THREE, 0.95, 0.05, CONSISTENT),
    (GROUND, "star tracker, tumbler", ONE, 0.95, 0.05, CONSISTENT),
    (TELEMETRY, "star tracker, drifter", ONE, 0.8, 0.1, CONSISTENT),
    (VECTORS, "fault: healthy", FOUR, 0.8, 0.5, CONSISTENT),
    (VECTORS, "fault: rounded references", FOUR, 0.08, 6, CAUTIOUS),
    (VECTORS, "fault: noisy references", TEN, 0.05, 6, CONSISTENT),
    (VECTORS, "fault: held references", TEN, 0.02, 6, CAUTIOUS),
    (VECTORS, "fault: frozen", FOUR, 0.4, 0.5, CONSISTENT),
    (VECTORS, "fault: fill value", FOUR, 0.85, 0.5, CONSISTENT),
    (VECTORS, "fault: polled fast", FOUR, 0.6, 0.5, CONSISTENT),
    (VECTORS, "fault: polled unevenly", FOUR, 0.6, 0.5, CONSISTENT),
    (VECTORS, "fault: one sensor held", FOUR, 0.9, 0.5, CONSISTENT),
    (VECTORS, "fault: albedo", FOUR, 0.9, 8, CAUTIOUS),
    (VECTORS, "fault: latency", FOUR, 0.9, 6, CAUTIOUS),
    (VECTORS, "fault: hard iron", FOUR, 0.25, 6, CONSISTENT),
]

# Flights whose attitude the data cannot show: the seeds, the greatest share tracked, and the most
# wrong rows. An inverted axis shows only in time, so a loop is allowed a quarter of the rows.
# The tests that name those faults hold `reconstruct` to no row at all.
WITHHELD = [
    (GROUND, "short passes, steady mirror", THREE, 0.4, 0),
    (VECTORS, "fault: clipped", ONE, 0.1, 0),
    (VECTORS, "fault: whole seconds", ONE, 0.1, 0),
    (VECTORS, "fault: mixed frames", ONE, 0.1, 0),
    (VECTORS, "fault: inverted axis", ONE, 0.25, 125),
]


def scores_of(estimator, name, seeds):
    entries = [fly(BY_NAME[estimator, name], seed, False) for seed in seeds]
    assert not [entry for entry in entries if entry.raised or entry.is_diagnosed is False]
    return [entry.score for entry in entries]


def name_of(row):
    return "/".join(row[:2])


@pytest.mark.parametrize("row", TRACKED, ids=name_of)
def test_a_flight_is_tracked_accurately_and_its_fault_is_named(row):
    assert_scores(scores_of(*row[:3]), *row[3:])


@pytest.mark.parametrize("row", WITHHELD, ids=name_of)
def test_a_flight_that_cannot_be_decided_is_withheld(row):
    scores, (max_tracked, max_wrong) = scores_of(*row[:3]), row[3:]
    assert sum(score.tracked for score in scores) <= max_tracked * len(scores)
    assert max(score.wrong for score in scores) <= max_wrong
