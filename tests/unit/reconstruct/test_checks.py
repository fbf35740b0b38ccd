"""The search confirms its answer, and the checks say when it cannot be trusted."""

from dataclasses import replace
from types import SimpleNamespace as Namespace

import numpy as np
import pytest
from scipy.signal import lfilter

from sims import fleet
from spinfilter import InputError, Orbit, SpinfilterWarning, reconstruct
from spinfilter._model.motion import Disturbances, RigidBody
from spinfilter._reconstruct.agreement import _of_control
from spinfilter._report.summary import Summary


def failed(result):
    return [each.name for each in result.checks if not each.passed]


def test_a_clean_flight_passes_every_check(brick_result):
    assert len(brick_result.checks) == 5 and not failed(brick_result)
    assert "care" not in Summary(brick_result).verdict


def test_a_filtered_sensor_takes_the_green_off_the_verdict(random):
    flight = fleet.fly("brick", random, 600, 0.5)
    smooth = lfilter([0.6], [1, -0.8], random.normal(0, 1e-3, flight.gyro.shape), axis=0)
    result = replace(flight, gyro=flight.rate + smooth).reconstructed("gyro")
    assert failed(result) == ["white residuals"] and result.passes[0].status == "ok"
    assert "fails a check: white residuals" in Summary(result).verdict


def test_a_calibration_that_no_sensor_has_is_a_poor_fit(brick):
    result = replace(brick, magnetometer=brick.magnetometer * [1, 1, 3]).reconstructed()
    assert result.passes[0].status == "poor_fit" and not result.track.tracking.any()


def test_a_sensor_that_is_rejected_leaves_the_answer_of_the_others(brick, brick_result, random):
    result = replace(brick, gyro=random.normal(0, 0.1, brick.gyro.shape)).reconstructed("gyro")
    assert failed(result) == ["sensors agree"] and result.sensors["gyro"].used == 0
    assert result.track.quaternion_xyzw == pytest.approx(
        brick_result.track.quaternion_xyzw, abs=1e-9
    )


def test_one_fill_value_does_not_condemn_a_gyro(brick):
    rates = brick.gyro.copy()
    rates[100] = 32767
    with pytest.warns(SpinfilterWarning, match="fill value in 1 "):
        result = reconstruct(
            brick.t,
            brick.magnetometer,
            fleet.ORBIT,
            **replace(brick, gyro=rates).options("gyro"),
        )
    assert result.sensors["gyro"].used > 0.95 * len(rates)


def test_a_time_is_not_withheld_for_another_in_the_same_call(brick):
    t = brick.t[0] + np.arange(0, 1000.0, 10)
    orbit = Orbit.from_positions(t, fleet.ORBIT.position(t))
    result = reconstruct(brick.t, brick.magnetometer, orbit)
    assert result.at(brick.t[-1] + np.array([30, 5000])).tracking.tolist() == [True, False]


@pytest.mark.parametrize("noise", [0, 8])
def test_a_dead_axis_is_named(brick, random, noise):
    counts = brick.magnetometer.copy()
    counts[:, 1] = np.rint(random.normal(-200, noise, len(counts)))
    with pytest.raises(InputError, match="y axis of the magnetometer is stuck or dead"):
        replace(brick, magnetometer=counts).reconstructed()


def test_a_sun_sensor_of_tangents_is_not_clipped(brick):
    ahead = np.abs(brick.sun[:, :1]) * np.where(brick.sun[:, :1] > 0.5, 1, np.nan)
    body, names = np.vstack([brick.magnetometer, brick.sun / ahead]), ["mag", "sun"]
    result = reconstruct(
        np.tile(brick.t, 2), body, fleet.ORBIT, sensor=np.repeat(names, len(ahead))
    )
    assert result.sensors["sun"].used > 0.95 * np.isfinite(ahead).sum() and not result.left_out


def test_an_orbit_gives_no_reference_to_a_third_sensor(brick):
    with pytest.raises(InputError, match="also names 'star'"):
        names = np.resize(["mag", "star"], len(brick.t))
        reconstruct(brick.t, brick.magnetometer, fleet.ORBIT, sensor=names)


@pytest.mark.parametrize(
    "stop, speed, sigma, is_withheld",
    [
        (1500, 0.002, 8, True),
        (2900, 0.002, 8, False),
        (1500, 0.1, 8, False),
        (1500, 0.002, 2, False),
    ],
)
def test_a_loose_free_body_between_manoeuvres_is_withheld(stop, speed, sigma, is_withheld):
    arc = Namespace(motion=RigidBody(Disturbances(2e-5, True, None)), speed=speed)
    fit = Namespace(arc=arc, span=(0, stop), attitude_sigma=np.radians(sigma))
    solution = Namespace(
        assumptions=Namespace(left_out={}),
        prepared=Namespace(actuators=()),
        record=Namespace(epochs=np.r_[0:3000, 9000:20000]),
    )
    assert [each.is_gross for each in _of_control(fit, solution)] == [True] * is_withheld
