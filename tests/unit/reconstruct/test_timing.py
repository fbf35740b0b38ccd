"""Faults of a sensor's timing or bias that `reconstruct` fits, and names."""

import re
from dataclasses import replace

import numpy as np
import pytest
from accuracy import CONSISTENT, assert_accurate
from scipy.signal import lfilter

from sims import fleet
from spinfilter import Gyro, SpinfilterWarning, reconstruct
from spinfilter._math.statistics import autocorrelations
from spinfilter._model.calibration.timing import Timing, timing_of
from spinfilter._model.sensors.low_pass import MAX_LAG, averaged
from spinfilter._telemetry import magnetometers


def test_a_filter_is_told_from_errors_that_last(brick, random):
    true = brick.attitude.inv().apply(fleet.ORBIT.magnetic_field(brick.t))
    strength, noise = np.linalg.norm(true, axis=1), random.normal(0, 100, true.shape)
    smoothed, lasting = (lfilter([0.4], [1, -0.6], rows, axis=0) for rows in (true + noise, noise))
    found = [
        timing_of(brick.t[20:], rows[20:], strength[20:]) for rows in (smoothed, true + lasting)
    ]
    assert found[0].lag == pytest.approx(0.6 / 0.4, rel=0.05) and found[1].lag == 0


def filtered(flight, numerator, denominator):
    counts = lfilter(numerator, denominator, flight.magnetometer, axis=0)
    return replace(flight, magnetometer=counts).only(np.arange(20, len(counts)))


def test_the_fit_finds_a_lag_that_the_magnitudes_have_wrong(brick, monkeypatch):
    monkeypatch.setattr(magnetometers, "timing_of", lambda *_: Timing(lag=0.4))
    late = filtered(brick, [0.5], [1, -0.5])  # a lag of one step, which is 2 s
    with pytest.warns(SpinfilterWarning) as caught:
        result = reconstruct(late.t, late.magnetometer, fleet.ORBIT)
    said = " ".join(str(warning.message) for warning in caught)
    assert float(re.search(r"lag by (\S+) ±", said)[1]) == pytest.approx(2, abs=0.1)
    assert_accurate(result.track, late.attitude, 0.95, 0.5, CONSISTENT)


def test_a_running_mean_is_named_and_its_lag_is_in_the_sigma(brick):
    late = filtered(brick, [0.5, 0.5], [1])
    with pytest.warns(SpinfilterWarning, match="average of 2, and so may lag by 1 s"):
        track = reconstruct(late.t, late.magnetometer, fleet.ORBIT).track
    errors = (track.attitude.inv() * late.attitude).magnitude()
    assert track.tracking.all() and np.median(errors) > np.radians(3)
    assert (errors < 2 * np.sqrt(track.covariance[:, :3, :3].trace(0, 1, 2))).all()


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8])
def test_a_mean_is_told_from_errors_that_last_or_recur(random, count):
    noise, angles = random.normal(size=(3000, 3)), np.arange(3000)[:, None] * [1, 1, 1]
    mean, lasting = (
        lfilter(*each, noise, axis=0) for each in ((np.ones(count), 1), ([1], [1, -0.11 * count]))
    )
    periodic = noise + 3 * np.sin(angles * 0.15 * count)
    found = [averaged(autocorrelations(each, MAX_LAG)) for each in (mean, lasting, periodic)]
    assert found == [count, 1, 1]


def test_a_clock_that_runs_slow_is_named_with_its_rate(brick):
    slow = replace(brick, t=brick.t[0] + (brick.t - brick.t[0]) * 0.97)
    with pytest.warns(SpinfilterWarning) as caught:
        result = reconstruct(slow.t, slow.magnetometer, fleet.ORBIT)
    said = " ".join(str(warning.message) for warning in caught)
    assert float(re.search(r"adds (\S+) ±", said)[1]) == pytest.approx(100 / 0.97 - 100, abs=0.3)
    assert_accurate(result.track, brick.attitude, 0.95, 0.5, CONSISTENT)


def test_a_step_of_a_gyros_bias_is_fitted_with_its_time(brick):
    rates = brick.gyro + np.outer(brick.t >= brick.t[200], [0.004, -0.003, 0.002])
    result = reconstruct(brick.t, brick.magnetometer, fleet.ORBIT, gyro=Gyro(brick.t, rates))
    assert result.sensors["gyro"].steps == pytest.approx([brick.t[200]], abs=2.1)
    assert_accurate(result.track, brick.attitude, 0.95, 0.5, CONSISTENT)


def test_a_model_does_not_count_its_own_record_twice(brick, brick_result):
    again = brick.reconstructed(model=brick_result.model)
    sigmas = [result.spacecraft.inertia_sigma.trace() for result in (again, brick_result)]
    assert sigmas[0] == pytest.approx(sigmas[1], rel=0.1)
