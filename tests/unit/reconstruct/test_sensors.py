"""A gyro and a further magnetometer in the fit."""

from dataclasses import replace

import numpy as np
import pytest
from accuracy import CAUTIOUS, CONSISTENT, assert_accurate
from scipy.ndimage import gaussian_filter1d

from sims import fleet
from spinfilter._reconstruct.starts.rate_changes import rate_changes


@pytest.fixture(scope="module")
def flight():
    return fleet.fly("brick", np.random.default_rng(0), 1200)


def test_a_slew_within_the_noise_of_one_gyro_reading_shows_in_many(random):
    t, noise = np.arange(1000.0), 1e-3
    rates = random.normal(0, noise, (len(t), 3))
    rates[500:540, 0] += 2.5 * noise
    times, walks = rate_changes((t, rates))
    assert walks[np.isin(times, [500, 540])].all()
    assert np.mean(walks[np.abs(times - 520) > 100] > 0) < 0.1


def test_a_rate_that_never_stops_changing_is_left_to_the_gyro(random):
    t, noise = np.arange(0, 7200.0, 10), 2e-4
    wander = 3e-3 * np.sin(t[:, None] / [200, 270, 330])
    steady, restless = (random.normal(rate, noise, (len(t), 3)) for rate in (0, wander))
    assert np.mean(rate_changes((t, steady))[1] > 0) < 0.1
    # Over a minute, the walk that is allowed must cover the true change.
    change = np.mean((wander[6:] - wander[:-6]) ** 2)
    assert 60 * rate_changes((t, restless))[1].min() > change / 4


@pytest.mark.slow
def test_a_bias_that_wanders_within_minutes_does_not_pass_for_a_rate(random):
    flight = fleet.fly(fleet.Kind((0.045, 0.09, 0.12), 0.02, None, dipole=0.1), random, 1500)
    wander = gaussian_filter1d(random.normal(size=flight.magnetometer.shape), 70, axis=0)
    counts = flight.magnetometer + 280 * wander / wander.std()
    result = replace(flight, magnetometer=counts).reconstructed()
    assert_accurate(result.track, flight.attitude, 0.9, 3, CONSISTENT)


def test_a_gyros_bias_and_a_second_magnetometers_mounting_are_found(flight):
    result = flight.reconstructed("gyro", "magnetometers")
    bias, sigma = result.sensors["gyro"].parameters["bias"]
    assert (np.abs(bias - fleet.GYRO_BIAS) < 4 * sigma).all() and sigma.max() < np.radians(0.05)
    matrix = result.sensors["boom"].parameters["matrix"][0]
    assert 7 * matrix == pytest.approx(np.eye(3)[[1, 2, 0]], abs=0.02)
    assert_accurate(result.track, flight.attitude, 1, 0.3, CAUTIOUS)
