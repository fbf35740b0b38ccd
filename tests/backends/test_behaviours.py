"""What all three loops do alike. Each test goes on from a copy of one locked filter."""

import functools
import pickle
import re
from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from sims.scoring import collect, score
from spinfilter import (
    FilterState,
    GyroInitializer,
    InputError,
    SpinFilter,
    SpinInitializer,
    TelemetryFilter,
)

STEP, SIGMA = 2.0, 0.005
REFERENCES = np.array([[1, 0, 0], [0.6, 0.8, 0]])
STRAYS = re.compile(r"\d+ stray time, ")
TURNS = [(0.5, 0.3, -0.4), (-0.1, 0.15, 0.1), (0, -2.0, 1.0)]


@dataclass(frozen=True)
class Feed:
    """Rows for one kind of loop. Row 0 is the first after `locked`."""

    kind: str
    t: np.ndarray
    attitude: Rotation
    vectors: np.ndarray
    gyro: np.ndarray
    first: int

    def step(self, loop, row, ahead=0.0):
        row += self.first
        if self.kind == "telemetry":
            return loop.step(self.t[row] + ahead, self.vectors[row])
        gyro = self.gyro[row] if self.kind == "gyro" else None
        return loop.step(self.t[row] + ahead, self.vectors[row], REFERENCES, gyro=gyro)

    def steps(self, loop, rows):
        return [self.step(loop, row) for row in rows]

    def run(self, loop, rows, **options):
        rows = self.first + np.array(rows)
        if self.kind == "telemetry":
            return loop.run(self.t[rows], self.vectors[rows], **options)
        if self.kind == "gyro":
            options["gyro"] = self.gyro[rows].repeat(2, axis=0)
        t, references = self.t[rows].repeat(2), np.tile(REFERENCES, (len(rows), 1))
        return loop.run(t, self.vectors[rows].reshape(-1, 3), references, **options)

    def time(self, row):
        return self.t[self.first + row]

    def with_vectors(self, rows, vectors):
        changed = self.vectors.copy()
        changed[self.first + np.array(rows)] = vectors
        return replace(self, vectors=changed)

    def assert_follows(self, states, share):
        """No state is wrong, doubted or not, and at least a share of them are tracked."""
        t = np.array([state.time for state in states])
        found = score(collect(t, states), self.attitude[self.t.searchsorted(t)])
        assert found.wrong == 0 and found.tracked >= share, found


@functools.cache
def tumbler():
    return fleet.fly("brick", np.random.default_rng(0), 1200, STEP, sunlit=True)


@functools.cache
def feed_of(kind, turn=(0, 0, 0)):
    """Return a flight whose attitude jumps by `turn` at row 5. All else is the same for any."""
    random, flight, first = np.random.default_rng(0), tumbler(), 300 if kind == "telemetry" else 40
    elapsed, attitude, rate = flight.t - flight.t[0], flight.attitude, flight.rate
    if kind == "vectors":
        attitude = attitude[0] * Rotation.from_rotvec(np.outer(elapsed, [0.3, 0, 0]))
    attitude = Rotation.from_rotvec(np.outer(elapsed >= elapsed[first + 5], turn)) * attitude
    raw = fleet.measured(flight.t[0], elapsed, attitude, rate, random)
    vectors = REFERENCES @ attitude.as_matrix() + random.normal(0, SIGMA, (len(elapsed), 2, 3))
    vectors = raw.magnetometer if kind == "telemetry" else vectors
    return Feed(kind, flight.t, attitude, vectors, raw.gyro, first)


def new_filter(kind):
    if kind == "telemetry":
        return TelemetryFilter(fleet.ORBIT)
    if kind == "gyro":
        return SpinFilter(GyroInitializer(sigma=SIGMA))
    return SpinFilter(SpinInitializer(sigma=SIGMA, solver="search"))


@functools.cache
def checkpoint(kind):
    feed, loop = feed_of(kind), new_filter(kind)
    feed.run(loop, range(-feed.first, 0))
    assert kinds(loop) == ["lock"]
    return loop, pickle.dumps(loop)


def locked(kind, max_delay=None, executor=None):
    """Return a copy of the locked filter. The options are set within, to spare a lock for each."""
    loop = pickle.loads(checkpoint(kind)[1])
    loop._supervisor.jobs.executor = executor
    if max_delay is not None:
        loop._delay, loop._skips_late = max_delay, True
    return loop


def kinds(loop):
    return [event.kind for event in loop.events]


def assert_same(state, other):
    assert (state.time, state.reason, state.doubted) == (other.time, other.reason, other.doubted)
    if state.tracking:
        assert state.attitude.approx_equal(other.attitude, atol=1e-12)
        assert state.covariance == pytest.approx(other.covariance, rel=1e-9, abs=1e-18)


pytestmark = pytest.mark.parametrize("kind", ["vectors", "gyro", "telemetry"])
with_and_without_a_delay = pytest.mark.parametrize("max_delay", [None, 7.0])


@with_and_without_a_delay
@pytest.mark.parametrize("turn", TURNS)
def test_a_knock_is_doubted_within_the_covariance_and_ends_the_lock(kind, turn, max_delay):
    feed, loop = feed_of(kind, turn), locked(kind, max_delay)
    states = feed.steps(loop, range(16))
    feed.assert_follows(states, 0.4)
    assert states[5].doubted and not all(state.tracking for state in states)
    assert kinds(loop)[:2] == ["lock", "lost"] and "contradicting" in loop.events[1].reason
    assert feed.time(3) <= loop.events[1].onset <= feed.time(5)


@with_and_without_a_delay
def test_an_outlier_is_rejected_and_the_lock_stays(kind, max_delay):
    feed, loop = feed_of(kind), locked(kind, max_delay)
    before = loop.rejected
    states = feed.with_vectors([5], feed.vectors[feed.first + 10]).steps(loop, range(15))
    feed.assert_follows(states, 1)
    assert loop.rejected > before and not states[-1].doubted


@with_and_without_a_delay
def test_a_frozen_sensor_is_named_and_its_states_are_withheld(kind, max_delay):
    feed, loop = feed_of(kind), locked(kind, max_delay)
    frozen = feed.with_vectors(range(5, 20), feed.vectors[feed.first + 4])
    states = frozen.steps(loop, range(30))
    feed.assert_follows(states, 0.5)
    assert "frozen" in states[19].reason and loop.left_out["frozen"] >= 5
    assert kinds(loop) == ["lock"] and states[-1].tracking


@with_and_without_a_delay
@pytest.mark.parametrize("aheads", [[60], [1000], [1e5, 1e5], [1e5, 1e3, 5e4], [3000] * 12])
def test_stray_times_cost_only_their_samples(kind, aheads, max_delay):
    feed, loop, clean = feed_of(kind), locked(kind, max_delay), locked(kind, max_delay)
    later = range(3 + len(aheads), 8 + len(aheads))
    feed.steps(loop, range(3))
    for row, ahead in enumerate(aheads, 3):
        feed.step(loop, row, ahead)
    states, expected = feed.steps(loop, later), feed.steps(clean, [*range(3), *later])[3:]
    for state, other in zip(states, expected, strict=True):
        assert_same(FilterState(state.time, STRAYS.sub("", state.reason), state._snapshot), other)
    events = [replace(event, reason=STRAYS.sub("", event.reason)) for event in loop.events]
    assert events == clean.events and loop.skipped == clean.skipped
    assert loop.left_out["stray time"] == len(aheads)
    if len(aheads) == 1:
        feed.assert_follows(states, 1)


def test_a_stray_time_that_ends_a_run_costs_only_its_sample(kind):
    feed, loop = feed_of(kind), locked(kind)
    stray = replace(feed, t=feed.t + 1e5 * (feed.t == feed.time(3)))
    assert not stray.run(loop, range(4)).tracking[-1]
    feed.assert_follows(list(feed.run(loop, range(4, 10))), 1)
    assert kinds(loop) == ["lock"]


def test_a_stray_first_time_is_dropped(kind):
    feed, loop = feed_of(kind), new_filter(kind)
    feed.step(loop, 0, 1000)
    state = feed.steps(loop, range(1, 4))[-1]
    assert state.time == feed.time(3) and "1 stray time" in state.reason and not loop.skipped


def test_a_long_run_of_stray_times_is_outvoted(kind):
    feed, loop = feed_of(kind), locked(kind, max_delay=0.0)
    blank = feed.with_vectors(range(80), np.nan)
    blank = replace(blank, gyro=blank.gyro * np.nan)
    for row in range(35):
        blank.step(loop, row, 1e5)
    states = blank.steps(loop, range(35, 75))
    assert states[30].time > feed.t[-1] and states[-1].time == feed.time(74)


def test_samples_within_max_delay_give_the_same_answer_and_later_ones_are_counted(kind):
    feed, plain, patient = feed_of(kind), locked(kind), locked(kind, 1.5 * STEP)
    feed.steps(plain, range(20))
    feed.assert_follows(feed.steps(patient, [row ^ 1 for row in range(20)]), 1)
    feed.step(patient, 10)
    assert patient.skipped - plain.skipped == feed.vectors[0].size // 3
    assert_same(*(feed.run(loop, [20])[0] for loop in (plain, patient)))
    with pytest.raises(InputError, match="runs backwards"):
        feed.run(plain, [10])


def test_a_restart_forgets_the_lock_and_the_time(kind):
    feed, loop = feed_of(kind), locked(kind)
    loop.restart()
    assert kinds(loop) == ["lock", "lost"] and not loop.tracking
    state = feed.step(loop, -10)
    assert state.time == feed.time(-10) and "Gathering" in state.reason


def test_a_pickled_filter_goes_on_exactly(kind):
    feed, (original, saved) = feed_of(kind, TURNS[0]), checkpoint(kind)
    restored = pickle.loads(saved)
    for row in range(14):
        assert_same(feed.step(original, row), feed.step(restored, row))
        restored = pickle.loads(pickle.dumps(restored)) if row % 3 == 0 else restored
    assert restored.events == original.events and kinds(restored) == ["lock", "lost"]


def test_a_prediction_changes_nothing(kind):
    feed, loop = feed_of(kind), locked(kind)
    states = [loop.at(feed.time(row)) for row in range(-1, 30)]
    feed.assert_follows(states, 0.05)  # a gyro's loop cannot see far ahead
    variances = [state.covariance[:3, :3].trace() for state in states if state.tracking]
    assert variances[-1] > variances[0]
    assert not loop.at(feed.time(0) + 1e6).tracking
    assert_same(feed.step(loop, 0), feed.step(locked(kind), 0))
    with pytest.raises(InputError, match="runs backwards"):
        loop.at(feed.time(-1))


def test_run_gives_what_the_steps_give_in_any_number_of_calls(kind):
    feed, stepper, runner = (
        feed_of(kind, TURNS[0]).with_vectors([2], np.nan),
        *map(locked, [kind] * 2),
    )
    parts = [feed.run(runner, rows, hindsight=False) for rows in (range(6), [6], range(7, 14))]
    states = feed.steps(stepper, range(14))
    for state, row in zip(states, [row for part in parts for row in part], strict=True):
        assert_same(state, row)
    assert runner.events == stepper.events and runner.skipped == stepper.skipped > 0
    feed.assert_follows(states, 0.4)


def test_hindsight_withdraws_the_rows_after_a_knock(kind):
    track = feed_of(kind, TURNS[0]).run(locked(kind), range(14))
    assert track.tracking[:3].all() and not track.tracking[5:].any()
    assert "withdrawn" in track[5].reason and [event.kind for event in track.events] == ["lost"]


class SlowExecutor:
    """A result is ready when it has been asked for five times."""

    def submit(self, function, *arguments):
        future, polls = Future(), iter(range(5))
        future.set_result(function(*arguments))
        future.done = lambda: next(polls, None) is None
        return future


def test_beside_an_executor_it_locks_again_and_catches_up_in_spite_of_a_stray_time(kind):
    feed, counts = feed_of(kind, TURNS[0]), []
    for has_a_stray in (False, True):
        loop, states = locked(kind, executor=SlowExecutor()), []
        while len(loop.events) < 3:
            states.append(feed.step(loop, len(states)))
            if has_a_stray and loop._supervisor.jobs.pending and "stray time" not in loop.left_out:
                feed.step(loop, len(states), 1e5)
        counts.append(len(states))
    assert abs(counts[1] - counts[0]) <= 5  # the stray row takes some of the executor's polls
    later = feed.steps(loop, range(len(states), len(states) + 30))
    feed.assert_follows(later, 1)
    feed.assert_follows(states + later, len(later) / len(states + later))
    assert kinds(loop) == ["lock", "lost", "lock"] and loop.left_out["stray time"] == 1
