"""The loop on raw telemetry."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from accuracy import CONSISTENT, assert_accurate
from filterpy.kalman import ExtendedKalmanFilter
from scipy.spatial.transform import Rotation

from sims import actuated, fleet, live
from sims.scoring import collect
from spinfilter import InputError, TelemetryFilter


@pytest.fixture(scope="module")
def flight():
    return fleet.fly("brick", np.random.default_rng(0), 900, sunlit=True)


@pytest.fixture(scope="module")
def plain(flight):
    loop = TelemetryFilter(fleet.ORBIT)
    return loop, live.run(loop, flight)


def test_it_locks_and_tracks_from_a_raw_magnetometer(flight, plain):
    loop, track = plain
    assert_accurate(track, flight.attitude, 0.55, 1, CONSISTENT)
    assert [each.kind for each in loop.events] == ["lock"]
    assert isinstance(loop.mekf, ExtendedKalmanFilter) and loop.mekf.dim_x > 50


def test_its_update_is_filterpys(plain, random):
    ours = plain[0].mekf.copy()
    theirs, slopes = ExtendedKalmanFilter(ours.dim_x, 3), random.normal(size=(3, ours.dim_x))
    theirs.x, theirs.P, misfit = ours.x.copy(), ours.P.copy(), random.normal(0, 0.01, 3)
    theirs.update(misfit, lambda _: slopes, slopes.dot, 1e-4)
    ours._update(misfit, slopes, [1e-4] * 3)
    for name in ("x", "P", "K", "mahalanobis", "log_likelihood"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7, abs=1e-13)


def test_a_prediction_changes_nothing(flight, plain):
    loop, track = plain
    later, now = loop.at(flight.t[-1] + 60), loop.at(flight.t[-1])
    assert later.tracking and later.covariance.trace() > now.covariance.trace()
    assert (now.covariance == track.covariance[-1]).all()
    assert not loop.at(flight.t[-1] + 1e5).tracking
    with pytest.raises(InputError):
        loop.at(flight.t[-2])


def test_further_sensors_sharpen_it(flight, plain):
    track = live.run(TelemetryFilter(fleet.ORBIT, photodiodes=live.NORMALS), flight, every=True)
    assert_accurate(track, flight.attitude, 0.55, 0.5, CONSISTENT)
    assert track.covariance[-1, :3, :3].trace() < plain[1].covariance[-1, :3, :3].trace() / 2


@pytest.mark.slow
def test_it_takes_a_covariate_and_a_second_magnetometer(flight):
    """A heater adds a tenth of the field for 70 s at a time."""
    heater = (flight.t - flight.t[0]) // 70 % 2
    field = flight.magnetometer + np.outer(heater, np.ptp(flight.magnetometer, axis=0) / 20)
    boom = flight.options("magnetometers")["magnetometers"][0].counts
    loop = TelemetryFilter(fleet.ORBIT, magnetometers=["boom"], covariates=["heater"])

    def step(row):
        further, current = {"boom": boom[row]} if row % 2 else {}, {"heater": heater[row]}
        return loop.step(flight.t[row], field[row], magnetometers=further, covariates=current)

    track = collect(flight.t, map(step, range(len(flight.t))))
    assert_accurate(track, flight.attitude, 0.3, 1, CONSISTENT)
    assert track.doubted.mean() < 0.02
    assert np.abs(np.diff(heater[track.tracking])).sum() >= 3  # switches that it has followed
    assert [each.kind for each in loop.events] == ["lock"]
    assert {"boom: matrix", "mag: bias by heater"} <= set(loop.mekf.layout.names)


def test_samples_may_come_out_of_order(flight, plain):
    loop, order = TelemetryFilter(fleet.ORBIT, max_delay=2.5), np.arange(len(flight.t))
    for row in order.reshape(-1, 2)[:, ::-1].ravel():
        loop.step(flight.t[row], flight.magnetometer[row])
    loop.step(flight.t[10], flight.magnetometer[10])
    state, expected = loop.step(flight.t[-1] + 3), plain[0].at(flight.t[-1] + 3)
    assert loop.skipped == 1 and (state.attitude.inv() * expected.attitude).magnitude() < 1e-9


class SlowExecutor:
    """A result is ready when it has been asked for twenty times."""

    def submit(self, function, *arguments):
        future, polls = Future(), iter(range(20))
        future.set_result(function(*arguments))
        future.done = lambda: next(polls, None) is None
        return future


def test_with_an_executor_the_filter_catches_up(flight, plain):
    loop = TelemetryFilter(fleet.ORBIT, executor=SlowExecutor())
    track = collect(flight.t, map(loop.step, flight.t, flight.magnetometer))
    assert track.tracking.mean() > plain[1].tracking.mean() - 0.2 and track.tracking[-1]
    assert_accurate(track, flight.attitude, 0.35, 1, CONSISTENT)


@pytest.mark.slow
def test_after_a_jump_it_doubts_and_locks_again(random):
    first = fleet.fly("brick", np.random.default_rng(0), 1400)
    turn = Rotation.from_rotvec(np.outer(first.t >= first.t[300], [0.5, 0.3, -0.4]))
    start = first.t[0]
    flight = fleet.measured(start, first.t - start, turn * first.attitude, first.rate, random)
    loop = TelemetryFilter(fleet.ORBIT)
    track = live.run(loop, flight)
    assert [each.kind for each in loop.events] == ["lock", "lost", "lock"]
    assert loop.events[1].time < flight.t[315] and track.doubted[301:304].all()
    after = replace(track, segment=np.where(track.segment == 1, 1, -1))
    assert_accurate(after, flight.attitude, 0.4, 1, CONSISTENT)


def test_a_rigid_spinner_leaves_its_soft_iron_to_the_fits(random):
    flight = fleet.fly("spinner", random, 800)
    loop = TelemetryFilter(fleet.ORBIT, inertia=fleet.KINDS["spinner"].moments)
    live.run(loop, flight.only(np.arange(380)))
    mekf, shape = loop.mekf, loop.mekf.layout["mag: shape"]
    before = mekf.P[shape, shape].copy()
    live.run(loop, flight.only(np.arange(380, 400)))
    assert loop.mekf is mekf and mekf.motion.is_rigid
    assert mekf.P[shape, shape] == pytest.approx(before, rel=1e-6, abs=1e-12)


@pytest.mark.slow
def test_it_pauses_in_a_slew_whose_inertia_no_fit_has_seen(random):
    flight, logs, _ = actuated.fly("steered", random, 1060, acquires=True)
    loop = TelemetryFilter(fleet.ORBIT, wheels={each.name: each.axis for each in logs["wheels"]})
    speeds = ({e.name: e.speeds[2 * row] for e in logs["wheels"]} for row in range(len(flight.t)))
    rows = zip(flight.t, flight.magnetometer, speeds, strict=True)
    track = collect(flight.t, (loop.step(t, field, wheels=now) for t, field, now in rows))
    assert [each.kind for each in loop.events] == ["lock", "lost"]
    pause = loop.events[1]
    assert "begun a slew" in pause.reason and 1000 < pause.time - flight.t[0] < 1030
    assert loop._backend.window.unconfirmed.time == pause.time  # for the next fit to confirm
    assert_accurate(track, flight.attitude, 0.2, 5, CONSISTENT)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"t": 5.0}, "needs dates"),
        ({"t": 1.7e9, "magnetometer": [1, 2]}, r"shape \(3,\)"),
        ({"t": 1.7e9, "wheels": {"x": 1}}, "no 'x' among its wheels"),
        ({"t": 1.7e9, "magnetometers": [1, 2, 3]}, "must map each name"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        TelemetryFilter(fleet.ORBIT).step(**arguments)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"covariates": "temperature"}, "must be a list of names"),
        ({"magnetometers": ["gyro"]}, "'gyro' is taken"),
        ({"covariates": ["x"], "torquers": {"x": (1, 0, 0)}}, "'x' is taken"),
    ],
)
def test_bad_equipment_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        TelemetryFilter(fleet.ORBIT, **arguments)
