"""Sun pulses and horizon crossings of a steady spin, whose truth is in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import rocket
from sims.scenes import track_errors
from spinfilter import (
    InputError,
    Orbit,
    Projections,
    Sensor,
    SpinFilter,
    SpinInitializer,
    reconstruct,
    simulate,
    solve_spin,
)

EPOCH = 1742461200.0
ORBIT = Orbit.circular(550, math.radians(97.6), epoch=EPOCH)
SCANNER, NOISE, RATE = np.array([0, math.sin(1.4), math.cos(1.4)]), math.radians(0.1), 4.22


@pytest.fixture(scope="module")
def flight():
    """At 40 rpm, so that its magnetometer alone would find an alias."""
    sensors = [
        Sensor("mag", "field", raw=True, sigma=0.003),
        Sensor("slit", "pulses", boresight=(1, 0, 0), sigma=NOISE, lost=0.1),
        Sensor("scanner", "horizon", boresight=SCANNER, sigma=NOISE, lost=0.1),
    ]
    first = Rotation.align_vectors([[0.5, 0.8, -0.3]], [[0, 0, 1]])[0]
    flown = {"spin_rate": RATE, "inertia": (10, 10, 15), "attitude": first}
    return simulate(240, sensors, orbit=ORBIT, start=EPOCH + 700, **flown)


def assert_tracked(result, flight, degrees):
    track = result.at(flight.t[2:-2])
    errors = track_errors(track, flight.attitude[2:-2])
    assert track.tracking.all() and not errors.is_wrong.any()
    assert np.degrees(errors.median) < degrees and 0.1 < errors.nees < 9


def as_values(flight):
    """The pulses as Sun vectors, and the crossings as projections."""
    pulses, crossings = flight.crossings
    distance = np.linalg.norm(position := ORBIT.position(crossings.t), axis=1)
    limb, nadir = np.sqrt(1 - (6410 / distance) ** 2), -position / distance[:, None]
    sun = np.c_[np.sin(pulses.aspect), 0 * pulses.aspect, np.cos(pulses.aspect)]
    return pulses.t, sun, Projections(crossings.t, limb, SCANNER, nadir, 0.004)


def test_the_sun_and_the_horizon_need_no_magnetometer_nor_which_crossings_enter(flight):
    pulses, crossings = flight.crossings
    result = reconstruct(None, None, ORBIT, crossings=[replace(crossings, entering=None), pulses])
    assert_tracked(result, flight, 0.42)  # its sigma: four minutes of pulses can show no more
    told = reconstruct(None, None, ORBIT, crossings=[crossings, pulses])
    assert np.degrees((told.track.attitude.inv() * result.track.attitude).magnitude()).max() < 0.01
    assert result.passes[0].spin_rate == pytest.approx(RATE, rel=1e-5)
    assert {"height", "delay"} <= result.sensors["scanner"].parameters.keys()


def test_pulses_lift_a_magnetometers_alias_and_do_not_tilt_the_body(flight):
    result = reconstruct(flight.t, flight.body, ORBIT, crossings=flight.crossings[:1])
    assert_tracked(result, flight, 1.5)


def test_pulses_as_values_are_tracked_with_an_axis_and_refused_without(flight):
    t, sun, limbs = as_values(flight)
    given = {"sensor": "sun", "projections": limbs}
    assert_tracked(reconstruct(t, sun, ORBIT, spin_axis="z", **given), flight, 1)
    (refused,) = reconstruct(t, sun, ORBIT, **given).passes
    assert refused.status != "ok" and "SunPulses" in refused.reason


def test_a_window_and_a_loop_never_take_pulses_for_rest(flight):
    t, sun, limbs = as_values(flight)
    samples = t[:60], sun[:60], ORBIT.sun(t[:60])
    limbs = limbs[limbs.t <= t[59]]
    estimate = solve_spin(*samples, sigma=NOISE, spin_axis="z", projections=limbs)
    assert estimate.ok and estimate.spin_rate == pytest.approx(RATE, rel=1e-3)
    track = SpinFilter().run(*samples, NOISE, projections=limbs, hindsight=False)
    assert not track.tracking.any() and any("spin_axis" in reason for reason in track.reasons)
    track = SpinFilter(SpinInitializer(spin_axis="z")).run(*samples, NOISE, projections=limbs)
    errors = track_errors(track, flight.truth(track.time)[0])
    assert track.tracking.mean() > 0.5 and not errors.is_wrong.any()


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"boresight": (0, 0, 1)}, "along its axis"),
        ({"aspect": 60.0}, "in radians"),
        ({"aspect": (1.0, 1.0)}, "one a time"),
        ({"t": np.arange(9.0), "aspect": None}, "needs dates"),
    ],
)
def test_bad_pulses_are_refused(flight, changes, words):
    with pytest.raises(InputError, match=words):
        reconstruct(None, None, ORBIT, crossings=[replace(flight.crossings[0], **changes)])


def test_a_known_event_splits_a_pass(flight):
    result = reconstruct(None, None, ORBIT, crossings=flight.crossings, split_at=[flight.t[100]])
    assert result.at(flight.t[[90, 110]]).segment.tolist() == [0, 1]


@pytest.mark.slow
def test_a_despin_is_named_with_its_rates():
    flown = rocket.fly(np.random.default_rng(1), 120.0, 0.02)
    result = flown.case(split_at=flown.events[1:]).estimate()
    before, after = (np.degrees(flown.coasts[k].rate[2]) for k in (0, -2))
    found = [float(word) for word in result.passes[0].reason.replace("°/s", "").split()[15:18:2]]
    assert "as at a despin" in result.passes[0].reason
    assert found == pytest.approx([before, after], rel=0.01)
