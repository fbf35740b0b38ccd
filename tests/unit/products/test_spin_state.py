"""What a spinner's users deliver, against a symmetric top in closed form."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import load, wgs84

from spinfilter import InputError, Orbit, SpinFilter, despin, simulate, spin_state
from spinfilter._data.track import empty_track

EPOCH = 1718020800.0
T = EPOCH + np.arange(0, 60, 0.1)
ORBIT = Orbit.circular(500, 1.0, epoch=EPOCH)


def top(coning, ratio=0.1, spin=6.0):
    """The momentum is at a right ascension of 1 rad, and a declination of 0.5."""
    momentum = Rotation.from_euler("ZY", [1.0, math.pi / 2 - 0.5])
    precession = spin * ratio / math.cos(coning)
    angles = np.outer(T - EPOCH, [precession, 0, spin * (1 - ratio)]) + np.array([0, coning, 0])
    attitude, track = momentum * Rotation.from_euler("ZYZ", angles), empty_track(T, None)
    along = attitude.inv().apply(momentum.apply([0, 0, 1]))
    track.segment[:], track.covariance[:], track.quaternion_xyzw[:] = 0, 0, attitude.as_quat()
    track.angular_velocity[:] = precession * along + [0, 0, spin * (1 - ratio)]
    return replace(track, inertia=np.diag([1, 1, ratio]))


@pytest.mark.parametrize("ratio", [0.1, 1.5])
def test_the_period_the_coning_and_the_momentum(ratio):
    spin = spin_state(top(0.2, ratio), ORBIT)
    assert spin.period == pytest.approx(math.tau / math.hypot(6, 6 * ratio * math.tan(0.2)))
    assert np.c_[spin[2:]] == pytest.approx(np.tile([0.2, 1.0, 0.5], (len(T), 1)))


def test_the_phase_is_the_turn_since_the_sun_crossed_x():
    track = top(0.0)
    x, y, _ = track.attitude.inv().apply(ORBIT.sun(T)).T
    assert np.exp(1j * spin_state(track, ORBIT).phase) == pytest.approx(
        (x - 1j * y) / np.hypot(x, y)
    )


def test_a_nutation_with_no_inertia_has_no_coning():
    spin = spin_state(replace(top(0.5, 1.5), inertia=None), ORBIT)
    assert np.isfinite(spin.period).all() and np.isnan(spin.coning).all()


def test_despun_vectors_in_east_north_and_up_agree_with_skyfield():
    place = np.tile([1.2, 0.3, 200.0], (len(T), 1)) + np.outer(T - EPOCH, [1e-5, 0, 1])
    track, path = top(0.2), Orbit.from_positions(T, place, "geodetic")
    track.segment[0] = -1
    found = despin(track, [0, 1, 0], path, "ENU")
    frame = wgs84.latlon(*np.degrees(place[100, :2])).rotation_at(
        load.timescale().utc(2024, 6, 10, 12, 0, 10)
    )
    north, east, up = frame @ track[100].attitude.apply([0, 1, 0])
    assert found[100] == pytest.approx([east, north, up], abs=1e-4) and np.isnan(found[0]).all()
    assert despin(track, [0, 1, 0])[1:] == pytest.approx(track[1:].attitude.apply([0, 1, 0]))
    with pytest.raises(InputError, match="needs an orbit"):
        despin(track, [0, 1, 0], frame="ENU")


def test_a_track_is_sliced_masked_and_tabled_with_its_dates():
    data = simulate(30)
    dates = pd.Timestamp("2024-06-01", tz="Europe/Oslo") + pd.to_timedelta(data.t * 1e9 + 7, "ns")
    track = SpinFilter().run(dates, data.body, data.reference, 0.01)
    locked, frame = track[track.tracking], track.to_pandas()
    assert len(track[2:5]) == 3 and len(locked) == 21 and locked[0].time == track[9].time
    assert (locked.attitude.inv() * data.attitude[9:]).magnitude().max() < 0.05
    assert (frame.index == dates).all() and (locked.to_pandas().index == dates[9:]).all()
    assert frame["qw"].to_numpy()[9:] == pytest.approx(locked.quaternion_xyzw[:, 3])
    with pytest.raises(InputError, match="9 rows have no attitude"):
        _ = track.attitude
