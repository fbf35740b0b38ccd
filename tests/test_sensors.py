"""A gyro, further magnetometers, steps, covariates and the clock."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from sims import fleet, sensor_faults, slow
from spinfilter import SpinfilterWarning, reconstruct
from spinfilter._calibration.jumps import magnitude_steps
from spinfilter._starts.rate_changes import rate_changes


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
    times, walks = rate_changes((t, rates))
    assert walks[np.isin(times, [500, 540])].all()
    assert np.mean(walks[np.abs(times - 520) > 100] > 0) < 0.1


def test_a_slow_tumbler_is_tracked_through_a_wandering_bias(random):
    tracked, error, nees, wrong = slow.tumbler(random, "rough")
    assert tracked > 0.95 and error < 5 and not wrong
    assert chi2.ppf(0.01, 3) < nees < chi2.ppf(0.99, 3)


def test_a_wandering_bias_is_not_taken_for_steps(random):
    flight = fleet.fly(slow.TUMBLER, random, 7200, 10)
    field = np.linalg.norm(fleet.ORBIT.magnetic_field(flight.t), axis=1)
    wanders = (
        flight.magnetometer + 400 * slow.wander(random, "rough", len(field)) for _ in range(100)
    )
    stepped = [bool(magnitude_steps(flight.t, each, field, flight.t[:1])) for each in wanders]
    assert sum(stepped) <= 1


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
