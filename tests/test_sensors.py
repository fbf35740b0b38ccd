"""A gyro, further magnetometers, steps, covariates and the clock."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sims import fleet, sensor_faults
from spinfilter import SpinfilterWarning, reconstruct
from spinfilter._reconstruction.filters import _changes


@pytest.fixture(scope="module")
def flight():
    return fleet.fly("brick", np.random.default_rng(0), 1200)


@pytest.mark.parametrize("case", sensor_faults.CASES)
def test_a_change_in_flight_is_fitted_and_named(random, case):
    tracked, _, _, wrong, named = sensor_faults.trial(random, case)
    assert tracked > 0.9 and not wrong and named


@pytest.mark.parametrize("seed", [6, 21, 34])  # flights whose step is hard to see in the magnitudes
def test_a_step_is_found_behind_spikes_and_at_a_break_of_the_motion(seed):
    tracked, _, _, wrong, named = sensor_faults.trial(np.random.default_rng(seed), "gain step")
    assert tracked > 0.9 and not wrong and named


def test_a_slew_within_the_noise_of_one_gyro_reading_shows_in_many(random):
    t, noise = np.arange(1000.0), 1e-3
    rates = random.normal(0, noise, (len(t), 3))
    rates[500:540, 0] += 2.5 * noise
    times, walks = _changes(SimpleNamespace(t=t, readings=rates))
    assert walks[np.isin(times, [500, 540])].all()
    assert np.mean(walks[np.abs(times - 520) > 100] > 0) < 0.1


def test_a_gyros_bias_and_a_second_magnetometers_mounting_are_found(flight):
    result = flight.reconstructed("gyro", "magnetometers")
    bias, sigma = result.sensors["gyro"].parameters["bias"]
    assert (np.abs(bias - fleet.GYRO_BIAS) < 4 * sigma).all() and sigma.max() < np.radians(0.05)
    matrix = result.sensors["boom"].parameters["matrix"][0]
    assert 7 * matrix == pytest.approx(np.eye(3)[[1, 2, 0]], abs=0.02)
    assert fleet.score(result.track, flight.attitude)[::3] == [1, 0]


@pytest.mark.parametrize(
    "fault, words",
    [
        (np.degrees, "wrong unit"),
        (lambda rates: rates[:, [1, 0, 2]], "two swapped"),
        (lambda rates: np.random.default_rng(0).normal(0, 0.1, rates.shape), "left out"),
    ],
)
def test_a_faulty_gyro_is_named_and_does_no_harm(flight, fault, words):
    options = replace(flight, gyro=fault(flight.gyro)).options("gyro")
    with pytest.warns(SpinfilterWarning, match=words):
        result = reconstruct(flight.t, flight.magnetometer, fleet.ORBIT, **options)
    assert fleet.score(result.track, flight.attitude)[::3] == [1, 0]
