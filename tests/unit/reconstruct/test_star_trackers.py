"""Star trackers: their logs as they really are, their mountings, and their conventions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet, star_trackers
from sims.scenes import track_errors
from spinfilter import (
    Gyro,
    InputError,
    SpinfilterWarning,
    StarTracker,
    TelemetryFilter,
    reconstruct,
)

TURN = Rotation.from_rotvec([0.5, -1.2, 0.9])


def with_noise(attitude, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(attitude), 3)) * star_trackers.SIGMAS
    return attitude * Rotation.from_rotvec(noise)


def median_degrees(track, truth):
    errors = track_errors(track, truth)
    assert track.tracking.mean() > 0.95 and not errors.is_wrong.any()
    return np.degrees(errors.median)


@pytest.fixture(scope="module")
def drifter():
    return star_trackers.fly(np.random.default_rng(0), "drifter", seconds=900)


@pytest.fixture(scope="module")
def drifter_result(drifter):
    return drifter[0].reconstructed(star_trackers=[drifter[1]])


def test_mountings_and_a_delay_are_estimated(brick):
    # A fix every 30 s, each stamped 2 s late. The second tracker's come halfway between them.
    first = StarTracker("a", brick.t[:-1:15] + 2, with_noise(brick.attitude[:-1:15]))
    second = StarTracker("b", brick.t[7::15], with_noise(brick.attitude[7::15] * TURN, 1))
    counts = TURN.apply(brick.magnetometer)
    with pytest.warns(SpinfilterWarning, match="'a' is late"):
        result = reconstruct(brick.t, counts, fleet.ORBIT, star_trackers=[first, second])
    assert median_degrees(result.track, brick.attitude) < 0.1
    fits = {name: fit.parameters for name, fit in result.sensors.items()}
    assert fits["a"]["delay"][0] == pytest.approx(2, abs=0.02)
    for name, turn, degrees in (("b", TURN, 0.1), ("mag", TURN.inv(), 0.5)):
        miss = Rotation.from_rotvec(fits[name]["mounting"][0]).inv() * turn
        assert np.degrees(miss.magnitude()) < degrees
    field = brick.attitude.inv().apply(fleet.ORBIT.magnetic_field(brick.t))
    misses = np.linalg.norm(result.calibration.apply(brick.t, counts) - field, axis=1)
    assert np.median(misses) < 400


def test_held_and_missing_fixes_change_nothing(drifter, drifter_result):
    flight, tracker = drifter
    rows = np.arange(len(flight.t))
    held = tracker.attitude[rows - rows % 6] * np.where(rows % 6 == 2, -1, 1)[:, None]
    held[3::6], held[4::6], held[5::12] = (0, 0, 0, 1), np.nan, (1, 0, 0, 0)
    result = flight.reconstructed(star_trackers=[replace(tracker, attitude=held)])
    assert median_degrees(drifter_result.track, flight.attitude) < 0.05
    assert (result.track.quaternion_xyzw == drifter_result.track.quaternion_xyzw).all()
    assert result.sensors["star"].used == 15


def test_a_tracker_alone_fills_the_gaps_and_is_least_sure_about_its_boresight(drifter):
    flight, tracker = drifter
    track = reconstruct(None, None, fleet.ORBIT, star_trackers=[tracker]).track
    assert median_degrees(track, flight.attitude) < 0.05
    across, _, about = np.median(track.covariance[::6].diagonal(0, 1, 2)[:, :3], axis=0) ** 0.5
    assert about > 1.5 * across


@pytest.mark.parametrize(
    "order, signs, words",
    [
        ([3, 0, 1, 2], 1, "read with the scalar first"),
        ([0, 1, 2, 3], [-1, -1, -1, 1], r"read as the inverse rotation\."),
        ([3, 0, 1, 2], [1, -1, -1, -1], "inverse rotation, with the scalar first"),
    ],
)
def test_another_convention_is_named_and_corrected(drifter, order, signs, words):
    flight, tracker = drifter
    given = replace(tracker, attitude=tracker.attitude[:, order] * signs)
    with pytest.warns(SpinfilterWarning, match=words):
        result = reconstruct(flight.t, flight.magnetometer, fleet.ORBIT, star_trackers=[given])
    assert median_degrees(result.track, flight.attitude) < 0.05


def test_a_gyro_shows_a_wrong_convention_but_not_which(brick):
    given = {"star_trackers": [StarTracker("a", brick.t, brick.attitude.inv())]}
    with pytest.raises(InputError, match="scalar first, or as the inverse rotation"):
        reconstruct(None, None, fleet.ORBIT, gyro=Gyro(brick.t, brick.gyro), **given)


def test_a_model_keeps_the_trackers_axes_for_a_pass_without_it(brick):
    turned = replace(brick, magnetometer=TURN.apply(brick.magnetometer))
    early, late = turned.only(np.arange(300)), turned.only(np.arange(300, 450))
    tracker = StarTracker("a", early.t[::15], with_noise(early.attitude[::15]))
    model = early.reconstructed(star_trackers=[tracker]).model
    assert median_degrees(late.reconstructed(model=model).track, late.attitude) < 0.5


def test_the_live_filter_locks_at_the_third_fix(drifter):
    flight, tracker = drifter[0].only(np.arange(30)), drifter[1]
    loop, states = TelemetryFilter(fleet.ORBIT, star_trackers=["star"]), []
    for row, (t, counts) in enumerate(zip(flight.t, flight.magnetometer, strict=True)):
        held = Rotation.from_quat(tracker.attitude[row - row % 6])
        states.append(loop.step(t, counts, star_trackers={"star": held}))
    assert [state.tracking for state in states] == [False] * 12 + [True] * 18
    assert (states[-1].attitude.inv() * flight.attitude[-1]).magnitude() < np.radians(0.3)
    assert loop.rejected < 3


def test_the_live_filter_names_a_wrong_convention(brick):
    flight = brick.only(np.arange(60))
    fixes = {"star": flight.attitude.as_quat(scalar_first=True)}
    fixes["star"][np.arange(60) % 5 > 0] = np.nan
    loop = TelemetryFilter(fleet.ORBIT, star_trackers=["star"])
    track = loop.run(flight.t, flight.magnetometer, star_trackers=fixes)
    assert not track.tracking.any() and "with the scalar first" in track.reasons[-1]


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"attitude": np.ones((3, 4))}, "must be 90 rotations"),
        ({"sigma": (1e-4, 1e-4)}, "one number or three"),
        ({"sigma": -1.0}, "sigma"),
        ({"name": "mag"}, "two sensors are named"),
    ],
)
def test_a_bad_tracker_is_refused(drifter, changes, words):
    with pytest.raises(InputError, match=words):
        drifter[0].reconstructed(star_trackers=[replace(drifter[1], **changes)])
