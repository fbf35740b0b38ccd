"""The search confirms its answer, and the checks say when it cannot be trusted."""

import json
from dataclasses import replace
from types import SimpleNamespace as Namespace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from sims import fleet, real_sensors
from spinfilter import InputError, Orbit, SpinfilterWarning, reconstruct
from spinfilter._environment.earth import eme2000_to_fixed, teme_to_eme2000
from spinfilter._model.motion import Disturbances, RigidBody
from spinfilter._reconstruction.agreement import _of_control
from spinfilter._report.summary import Summary

DRIFTER = fleet.Kind((0.045, 0.09, 0.12), 0.003, None, 0.06)


@pytest.fixture(scope="module")
def flight():
    return fleet.fly("brick", np.random.default_rng(1), 900, sunlit=True)


@pytest.fixture(scope="module")
def clean(flight):
    return flight.reconstructed()


def failed(result):
    return [each.name for each in result.checks if not each.passed]


def test_a_clean_flight_passes_every_check(clean):
    assert len(clean.checks) == 5 and not failed(clean)
    assert "care" not in Summary(clean).verdict


def test_slow_drifters_are_not_taken_for_controlled_satellites():
    flights = [fleet.fly(DRIFTER, np.random.default_rng(seed), 1500, 10) for seed in range(4)]
    results = [each.reconstructed() for each in flights]
    scores = [fleet.score(r.track, f.attitude) for r, f in zip(results, flights, strict=True)]
    tracked, _, _, wrong = np.transpose(scores)
    assert tracked.mean() > 0.4 and not wrong.any()
    assert not any(each.passes[0].controlled for each in results)


def test_a_filtered_sensor_takes_the_green_off_the_verdict(random):
    flight = fleet.fly("brick", random, 600, 0.5)
    smooth = lfilter([0.6], [1, -0.8], random.normal(0, 1e-3, flight.gyro.shape), axis=0)
    result = replace(flight, gyro=flight.rate + smooth).reconstructed("gyro")
    assert failed(result) == ["white residuals"] and result.passes[0].status == "ok"
    assert "fails a check: white residuals" in Summary(result).verdict


def test_a_calibration_that_no_sensor_has_is_a_poor_fit(flight):
    result = replace(flight, magnetometer=flight.magnetometer * [1, 1, 3]).reconstructed()
    assert result.passes[0].status == "poor_fit" and not result.track.tracking.any()


def test_a_sensor_that_is_rejected_leaves_the_answer_of_the_others(flight, clean, random):
    result = replace(flight, gyro=random.normal(0, 0.1, flight.gyro.shape)).reconstructed("gyro")
    assert failed(result) == ["sensors agree"] and result.sensors["gyro"].used == 0
    assert result.track.quaternion_xyzw == pytest.approx(clean.track.quaternion_xyzw, abs=1e-9)


def test_one_fill_value_does_not_condemn_a_gyro(flight):
    rates = flight.gyro.copy()
    rates[100] = 32767
    with pytest.warns(SpinfilterWarning, match="fill value in 1 "):
        result = reconstruct(
            flight.t,
            flight.magnetometer,
            fleet.ORBIT,
            **replace(flight, gyro=rates).options("gyro"),
        )
    assert result.sensors["gyro"].used > 0.95 * len(rates)


def test_a_time_is_not_withheld_for_another_in_the_same_call(flight):
    t = flight.t[0] + np.arange(0, 1000.0, 10)
    orbit = Orbit.from_positions(t, fleet.ORBIT.position(t))
    result = reconstruct(flight.t, flight.magnetometer, orbit)
    assert result.at(flight.t[-1] + np.array([30, 5000])).tracking.tolist() == [True, False]


@pytest.mark.parametrize("case", real_sensors.CASES)
def test_what_a_real_sensor_does_is_fitted_and_named(random, case):
    tracked, error, nees, wrong, named = real_sensors.trial(random, case, 600)
    assert tracked > 0.9 and error < 1.5 and 0.3 < nees < 12 and not wrong and named


def test_a_dead_axis_is_named(flight):
    with pytest.raises(InputError, match="y axis of the magnetometer is stuck or dead"):
        replace(flight, magnetometer=flight.magnetometer * [1, 0, 1]).reconstructed()


def test_a_sun_sensor_of_tangents_is_not_clipped(flight):
    ahead = np.abs(flight.sun[:, :1]) * np.where(flight.sun[:, :1] > 0.5, 1, np.nan)
    body, names = np.vstack([flight.magnetometer, flight.sun / ahead]), ["mag", "sun"]
    result = reconstruct(
        np.tile(flight.t, 2), body, fleet.ORBIT, sensor=np.repeat(names, len(ahead))
    )
    assert result.sensors["sun"].used > 0.95 * np.isfinite(ahead).sum() and not result.left_out


def test_an_orbit_gives_no_reference_to_a_third_sensor(flight):
    with pytest.raises(InputError, match="also names 'star'"):
        names = np.resize(["mag", "star"], len(flight.t))
        reconstruct(flight.t, flight.magnetometer, fleet.ORBIT, sensor=names)


@pytest.mark.parametrize("frame, other", [("ITRF", "EME2000"), ("TEME", "ITRF")])
def test_positions_are_taken_in_their_frame_and_refused_in_another(flight, frame, other):
    t, position = flight.t, fleet.ORBIT.position(flight.t)
    turns = eme2000_to_fixed(t) if frame == "ITRF" else teme_to_eme2000(t).mT
    given = Rotation.from_matrix(turns).apply(position)
    assert Orbit.from_positions(t, given, frame).position(t) == pytest.approx(position, abs=1e-3)
    with pytest.raises(InputError, match="inertial" if other == "ITRF" else "Earth-fixed"):
        Orbit.from_positions(t, given, other)


def test_the_command_takes_positions_and_gives_the_checks(cli, flight, clean):
    fixed = Rotation.from_matrix(eme2000_to_fixed(flight.t)).apply(fleet.ORBIT.position(flight.t))
    table = np.column_stack([flight.t, flight.magnetometer, 1000 * fixed])
    np.savetxt("gps.csv", table, "%.1f", ",", header="t,a,b,c,x,y,z", comments="")
    options = "--magnetometer a,b,c --position x,y,z --position-frame itrf --json"
    found = json.loads(cli("reconstruct gps.csv", options)[1])
    assert found["passes"][0]["spin_rate"] == pytest.approx(clean.passes[0].spin_rate, rel=1e-4)
    assert [each["passed"] for each in found["checks"]] == [True] * 5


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
    account = Namespace(
        assumptions=Namespace(left_out={}),
        intake=Namespace(actuators=()),
        record=Namespace(epochs=np.r_[0:3000, 9000:20000]),
    )
    assert [each.is_gross for each in _of_control(fit, account)] == [True] * is_withheld
