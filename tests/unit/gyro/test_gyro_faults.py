"""Gyros that fall silent, freeze or clip, a bias beyond its prior, and errors that last."""

import math

import numpy as np
import pytest
from accuracy import assert_accurate
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from sims import gyro
from sims.scoring import collect, score
from spinfilter import GyroInitializer, SpinFilter
from spinfilter._data import screening

MISALIGNED = Rotation.from_rotvec([0.03, -0.03, 0.03]).as_matrix()


def followed(given, sigma=gyro.SIGMA, **options):
    loop = SpinFilter(GyroInitializer(sigma=sigma), **options)
    states = given.stepped(loop)
    return loop, states, score(collect(given.t, states), given.attitude)


def rows_of(given, rows):
    return gyro.Readings(*(column[rows] for column in given[:5]), given.bias)


def solved(given):
    initializer = GyroInitializer(len(given.t), sigma=gyro.SIGMA)
    for t, body, reference, rate in zip(*given[:4], strict=True):
        if np.isfinite(rate).all():
            initializer.add(t, gyro=rate)
        if np.isfinite(body).all():
            initializer.add(t, body, reference)
    return initializer.estimate()


@pytest.mark.parametrize(
    "fault, name, max_delay",
    [
        ("blackout", "silent gyro", None),
        ("silent", "silent gyro", None),
        ("frozen", "frozen gyro", None),
        ("frozen", "frozen gyro", 3),
        ("clipped", "clipped gyro", None),
    ],
)
def test_a_gyro_that_misses_a_slew_ends_the_lock_and_is_named(random, fault, name, max_delay):
    loop, states, result = followed(gyro.slew(random, fault, 15), max_delay=max_delay)
    assert not result.wrong and result.tracked > 0.4
    assert [event.kind for event in loop.events] == ["lock", "lost", "lock"]
    assert name in loop.events[1].reason and name in states[420].reason
    assert 90 < loop.left_out[name] <= 150


def test_a_short_silence_widens_the_covariance_and_keeps_the_lock(random):
    loop, states, result = followed(gyro.slew(random, "blackout", 2.95, count=400))
    before, during, after = (states[row].covariance.diagonal() for row in (159, 189, 230))
    assert (during > 100 * before).all() and (after < during / 100).all()
    assert not result.wrong and len(loop.events) == 1 and loop.left_out == {"silent gyro": 30}


def test_a_silence_with_no_steps_in_it_ends_the_lock_too(random):
    given = gyro.slew(random, "blackout")
    loop, _, result = followed(rows_of(given, np.isfinite(given.gyro[:, 0])))
    assert not result.wrong and result.tracked > 0.6 and loop.left_out == {"silent gyro": 200}


@pytest.mark.parametrize("fault", ["blackout", "frozen"])
@pytest.mark.parametrize("seconds, rows, is_ok", [(2, 241, True), (8, 301, True), (12, 271, False)])
def test_a_window_that_spans_a_gap_is_right_or_refused(random, fault, seconds, rows, is_ok):
    given = gyro.slew(random, fault, seconds, count=400, rate=math.radians(10))
    found = solved(given := rows_of(given, slice(rows)))
    if fault == "blackout" and not is_ok:  # its newest vector is from before the gap
        given, is_ok = rows_of(given, given.t <= found.time), True
    error = given.error(found)
    assert found.ok == is_ok and ("silent, frozen" in found.reason) == (found.time > 26)
    assert error @ np.linalg.solve(found.covariance, error) < 23


@pytest.mark.parametrize("count", [1e-12, 0.002])
def test_a_noise_free_or_coarse_gyro_may_repeat_itself(random, monkeypatch, count):
    monkeypatch.setattr(gyro, "GYRO_NOISE", 1e-4 * (count > 1e-9))
    given = gyro.slew(random, count=400)
    loop, _, result = followed(given._replace(gyro=(given.gyro / count).round() * count))
    assert not loop.left_out and not result.wrong and result.tracked > 0.7


@pytest.mark.parametrize(
    "degrees, sigma, step", [(8, 0.05, 0.01), (40, 0.05, 0.01), (20, 0.005, 0.1)]
)
def test_a_bias_far_beyond_its_sigma_is_found(random, degrees, sigma, step):
    given = gyro.slew(random, bias=math.radians(degrees), sigma=sigma, step=step, count=600)
    _, states, result = followed(given, sigma)
    assert not result.wrong and result.tracked > 0.8
    assert states[-1].gyro_bias == pytest.approx(given.bias, abs=math.radians(1))


@pytest.mark.parametrize("sigma, min_tracked", [(0.03, 0.85), (None, 0.5)])
def test_errors_that_last_for_many_samples_keep_one_honest_lock(random, sigma, min_tracked):
    given = gyro.slew(random, sigma=0.03, lasting=0.2, step=0.01, every=1, count=1000)
    loop, states, _ = followed(given, sigma)
    assert len(loop.events) == 1 and "Errors last" in loop.estimate.reason
    assert_accurate(collect(given.t, states), given.attitude, min_tracked, 2.5, (0.8, 7))


def test_a_stated_sigma_still_covers_a_constant_error_behind_small_ones_that_last(random):
    given = gyro.slew(random, sigma=0.003, lasting=0.05, step=0.01, every=1, count=400)
    result = followed(given._replace(reference=given.reference @ MISALIGNED), 0.05)[2]
    assert result.tracked > 0.7 and result.error > 2 and not result.wrong


def test_a_fast_sensor_is_clipped_on_a_rail_but_not_by_ties_at_its_extremes(random):
    t, reference = np.arange(600) / 300, np.tile([0.0, 0.0, 1.0], (600, 1))
    for noise in lfilter([1], [1, -0.9], random.normal(size=(10, 600, 3)), axis=1):
        swing = 500 * np.column_stack([np.sin(t), np.cos(t), np.ones(600)])
        readings = (swing + 4 * noise).round() * 0.07
        memory = np.zeros((screening.SENSORS, screening.MEMORY))
        for time, reading in zip(t, readings.tolist(), strict=True):
            assert (
                screening.screen(memory, time, tuple(reading), (0.0, 0.0, 1.0))[0]
                != screening.CLIPPED
            )
    readings[:, 0] = readings[:, 0].clip(max=30)
    verdicts = screening.screen_record(t, readings, reference)[0]
    assert (verdicts[readings[:, 0] == 30] == screening.CLIPPED).all()


@pytest.mark.slow
def test_a_real_imu_keeps_one_lock_at_its_full_rate(data_folder):
    imu, loop = gyro.real_imu(data_folder), SpinFilter(GyroInitializer())
    imu = rows_of(imu, slice(3500))
    track = collect(imu.t, imu.stepped(loop, gyro.IMU_SIGMAS))
    assert len(loop.events) == 1 and set(loop.left_out) == {"repeated"}
    assert_accurate(track, imu.attitude, 0.9, 2.0, (0.5, 4.4))
