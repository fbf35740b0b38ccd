"""The loop on raw telemetry."""

import pickle

import numpy as np
import pytest
from accuracy import CONSISTENT, assert_accurate
from filterpy.kalman import ExtendedKalmanFilter

from sims import actuated, fleet, live
from sims.scoring import collect, score
from spinfilter import InputError, TelemetryFilter
from spinfilter._reconstruct.live.wheel_log import followed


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
    assert [event.kind for event in loop.events] == ["lock"]
    assert isinstance(loop.mekf, ExtendedKalmanFilter) and loop.mekf.dim_x > 50


def test_its_update_is_filterpys(plain, random):
    ours = plain[0].mekf.copy()
    theirs, slopes = ExtendedKalmanFilter(ours.dim_x, 3), random.normal(size=(3, ours.dim_x))
    theirs.x, theirs.P, misfit = ours.x.copy(), ours.P.copy(), random.normal(0, 0.01, 3)
    theirs.update(misfit, lambda _: slopes, slopes.dot, 1e-4)
    ours._update(misfit, slopes, [1e-4] * 3)
    for name in ("x", "P", "K", "mahalanobis", "log_likelihood"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7, abs=1e-13)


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

    further = {"boom": np.where(np.arange(len(boom))[:, None] % 2, boom, np.nan)}
    track = loop.run(
        flight.t, field, magnetometers=further, covariates={"heater": heater}, hindsight=False
    )
    assert_accurate(track, flight.attitude, 0.3, 1, CONSISTENT)
    assert track.doubted.mean() < 0.02
    assert np.abs(np.diff(heater[track.tracking])).sum() >= 3  # switches that it has followed
    assert [event.kind for event in loop.events] == ["lock"]
    assert {"boom: matrix", "mag: bias by heater"} <= set(loop.mekf.layout.names)


def test_a_rigid_spinner_leaves_its_soft_iron_to_the_fits(random):
    flight = fleet.fly("spinner", random, 800)
    loop = TelemetryFilter(fleet.ORBIT, inertia=fleet.KINDS["spinner"].moments)
    live.run(loop, flight.only(np.arange(380)))
    mekf, shape = loop.mekf, loop.mekf.layout["mag: shape"]
    before = mekf.P[shape, shape].copy()
    live.run(loop, flight.only(np.arange(380, 400)))
    assert loop.mekf is mekf and mekf.motion.is_rigid
    assert mekf.P[shape, shape] == pytest.approx(before, rel=1e-6, abs=1e-12)


@pytest.fixture(scope="module")
def steered():
    """Return a function that steps a satellite on wheels, from a minute before its first slew."""
    flight, logs, _ = actuated.fly("steered", np.random.default_rng(0), 1060, acquires=True)
    loop = TelemetryFilter(fleet.ORBIT, wheels={log.name: log.axis for log in logs["wheels"]})
    speeds = np.column_stack([log.speeds[::2] for log in logs["wheels"]])
    wheels = dict(zip("xyz", speeds[:470].T, strict=True))
    loop.run(flight.t[:470], flight.magnetometer[:470], wheels=wheels)
    saved = pickle.dumps(loop)

    def follow(count, max_delay, damage=()):
        loop, rows, given = pickle.loads(saved), np.arange(470, 470 + count), speeds.copy()
        loop._delay = max_delay  # which spares a second lock
        for cells, value in damage:
            given[cells] = value
        wheels = (dict(zip("xyz", given[row], strict=True)) for row in rows)
        later = flight.only(rows)
        samples = zip(later.t, later.magnetometer, wheels, strict=True)
        track = collect(later.t, (loop.step(t, field, wheels=now) for t, field, now in samples))
        return loop, score(track, later.attitude), flight.t[0]

    return follow


@pytest.mark.slow
@pytest.mark.parametrize("max_delay", [0, 10])
def test_it_pauses_in_a_slew_whose_inertia_no_fit_has_seen(steered, max_delay):
    loop, found, start = steered(60, max_delay)
    assert [event.kind for event in loop.events] == ["lock", "lost"]
    pause = loop.events[1]
    assert "begun a slew" in pause.reason and 1000 < pause.time - start < 1030
    assert loop._backend.window.unconfirmed.time == pause.time  # for the next fit to confirm
    assert found.wrong == 0 and found.tracked >= 0.5 and found.error < 5


@pytest.mark.slow
@pytest.mark.parametrize("max_delay", [0, 10])
@pytest.mark.parametrize(
    "cells, value", [(475, 0), (np.s_[475:478], 0), ((475, 1), 9999), ((470, 0), -500)]
)
def test_outliers_in_a_wheel_log_keep_the_lock(steered, cells, value, max_delay):
    (loop, found, _), (clean, _, _) = (
        steered(25, max_delay, damage) for damage in ([(cells, value)], ())
    )
    assert (found.tracked, found.wrong) == (1, 0) and loop.rejected > clean.rejected
    variance = clean.mekf.P[:3, :3].trace()
    assert loop.mekf.P[:3, :3].trace() == pytest.approx(variance, rel=0.1)
    assert np.linalg.norm(loop.mekf.state[:4] - clean.mekf.state[:4]) * 2 < variance**0.5


def test_a_wheel_log_loses_its_outliers_and_keeps_its_slews_and_steps(random):
    t = np.arange(300)
    speeds = 300 + 20 * np.clip(t - 100, 0, 15) - 400 * (t >= 200) + random.normal(0, 0.3, 300)
    speeds[250:] = 50  # a command
    outliers = [30, 60, 61, 62, 108, 150, 280]
    speeds[outliers] = [0, 0, 0, 0, 0, 5000, 0]
    assert np.flatnonzero(~followed(speeds)[1]).tolist() == outliers


def test_a_run_is_checked_whole_before_it_starts(flight):
    loop = TelemetryFilter(fleet.ORBIT, covariates=["heater"])
    with pytest.raises(InputError, match=r"'heater' must have shape \(450,\)"):
        loop.run(flight.t, flight.magnetometer, covariates={"heater": [1.0]})
    with pytest.raises(InputError, match="backwards at index 1"):
        loop.run(flight.t[::-1], flight.magnetometer)
    assert len(loop.run([])) == 0 and "Gathering" in loop.at(flight.t[0]).reason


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
