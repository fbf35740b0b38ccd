"""A gyro and a further magnetometer in the fit."""

import numpy as np
import pytest
from accuracy import CAUTIOUS, assert_accurate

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


def test_a_gyros_bias_and_a_second_magnetometers_mounting_are_found(flight):
    result = flight.reconstructed("gyro", "magnetometers")
    bias, sigma = result.sensors["gyro"].parameters["bias"]
    assert (np.abs(bias - fleet.GYRO_BIAS) < 4 * sigma).all() and sigma.max() < np.radians(0.05)
    matrix = result.sensors["boom"].parameters["matrix"][0]
    assert 7 * matrix == pytest.approx(np.eye(3)[[1, 2, 0]], abs=0.02)
    assert_accurate(result.track, flight.attitude, 1, 0.3, CAUTIOUS)
