"""A magnetometer's calibration and its steps, by the field's magnitude alone."""

import re

import numpy as np
import pytest

from sims import fleet, raw, slow
from sims.scenes import directions
from spinfilter import calibrate_magnetometer
from spinfilter._model.calibration.jumps import magnitude_steps


@pytest.mark.parametrize("unit", [1e-9, 1, 300])
def test_calibration_in_any_unit_with_a_large_drifting_bias_and_spikes(random, unit):
    t = np.arange(3000.0)
    field = directions(random, 3000) * (35000 + 12000 * np.sin(t / 400))[:, None]
    matrix = np.array([[1.05, 0.02, 0], [0.02, 0.97, -0.01], [0, -0.01, 1]])
    bias = [1e5, -3e4, 2e4] + 1500 * np.sin(np.outer(t, [1, 2, 3]) / 1500)
    readings = (field + 100 * random.normal(size=(3000, 3))) @ np.linalg.inv(matrix) + bias
    readings[::40] += 1e5 * random.normal(size=(75, 3))
    readings[7] = np.nan
    found = calibrate_magnetometer(t, readings * unit, field)
    assert found.matrix * unit == pytest.approx(matrix, abs=2e-3) and not found.undetermined
    assert np.abs(found.bias_at(t) / unit - bias).max() < 150
    assert found.misfit == pytest.approx(100, rel=0.15)
    assert np.nanmedian(np.linalg.norm(found.apply(t, readings * unit) - field, axis=1)) < 180


def test_a_spinners_hidden_bias_is_named(random):
    data, _ = raw.flown(random, 600, hidden=True)
    found = calibrate_magnetometer(data.t, data.magnetometer, raw.ORBIT.magnetic_field(data.t))
    assert re.match(r"the bias along \((1\.00|0\.9)", found.undetermined[0])


def test_a_gain_that_goes_to_and_fro_has_each_of_its_steps_found(random):
    flight = fleet.fly("brick", random, 2400, 3)
    field, times = np.linalg.norm(fleet.ORBIT.magnetic_field(flight.t), axis=1), [160, 390, 620]
    gains = np.where(np.searchsorted(times, np.arange(len(field)), "right") % 2, 0.25, 1)
    found = magnitude_steps(flight.t, flight.magnetometer * gains[:, None], field, flight.t[:1])
    assert found == pytest.approx(flight.t[times], abs=3, rel=0)


def test_a_wandering_bias_is_not_taken_for_steps(random):
    flight = fleet.fly(slow.TUMBLER, random, 7200, 10)
    field = np.linalg.norm(fleet.ORBIT.magnetic_field(flight.t), axis=1)
    wanders = (
        flight.magnetometer + 400 * slow.wander(random, "rough", len(field)) for _ in range(100)
    )
    stepped = [bool(magnitude_steps(flight.t, each, field, flight.t[:1])) for each in wanders]
    assert sum(stepped) <= 1
