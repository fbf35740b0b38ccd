"""Tables of noisy and faulty position fixes, against the orbit that they were drawn from."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from skyfield.api import EarthSatellite, load, wgs84

from sims import fleet
from spinfilter import InputError, Orbit, SpinfilterWarning, TelemetryFilter, pointing, reconstruct
from spinfilter._simulation.telemetry import START, TLE

ORBIT, S = fleet.ORBIT, np.arange(0, 2400.0, 3)


def fixes(random):
    return ORBIT.position(START + S) + random.normal(0, 0.004, (len(S), 3))


def assert_follows(orbit, s=S):
    assert np.abs(orbit.position(START + s) - ORBIT.position(START + s)).max() < 0.04
    assert np.abs(orbit.velocity(START + s) - ORBIT.velocity(START + s)).max() < 5e-4


def test_noise_is_smoothed_through_an_outage_and_past_the_ends(random):
    rows = (S < 700) | (S > 1700)
    orbit = Orbit.from_positions(START + S[rows], fixes(random)[rows])
    assert_follows(orbit, np.arange(-20, 2420.0))
    errors = orbit.position(START + S[rows]) - ORBIT.position(START + S[rows])
    assert errors.std() < 0.002


@pytest.mark.parametrize(
    "rows, change, counted",
    [
        (np.s_[200:300], lambda p: p[199], "100 held"),
        (np.s_[200:300], lambda p: p[199] + 1e-5 * np.arange(1, 101)[:, None], "100 outlying"),
        (np.s_[200:300], lambda p: 0, "100 zero or missing"),
        (np.s_[200:300], lambda p: np.nan, "100 zero or missing"),
        (np.s_[200:300], lambda p: p[200:300] + 20, "100 outlying"),
        (np.s_[[0, 400, -1]], lambda p: (0, 0, 6400), "3 outlying"),
        (np.s_[::8], lambda p: ORBIT.position(START + S[::8] - 1), "100 outlying"),
        (np.s_[5], lambda p: 1e300, "1 outlying"),
    ],
    ids=["held", "frozen", "zero", "NaN", "offset", "wild", "late", "fill"],
)
def test_faulty_fixes_are_left_out_and_counted(random, rows, change, counted):
    position = fixes(random)
    position[rows] = change(position)
    with pytest.warns(SpinfilterWarning, match=f"left out: {counted}( or isolated)?$"):
        assert_follows(Orbit.from_positions(START + S, position))


def test_a_short_pass_is_cleaned_if_it_can_be_and_otherwise_has_no_position():
    t = START + np.r_[0:600:30, 9000:9150:30, 18000:18090:30]
    position = ORBIT.position(t)
    position[[21, -1]] += 15
    with pytest.warns(SpinfilterWarning, match="4 outlying or isolated"):
        orbit = Orbit.from_positions(t, position)
    assert_follows(orbit, t[:25] - START)
    with pytest.raises(InputError, match="does not cover"):
        orbit.position(t[-2])


def test_a_launch_is_followed_and_is_no_run_of_outliers(random):
    def slope(s, x):
        gravity = -398600.4 * x[:3] / np.linalg.norm(x[:3]) ** 3
        return np.r_[x[3:], gravity + np.array([0.05, 0, 0]) * (s < 50)]

    s = np.arange(400.0)
    truth = solve_ivp(slope, (0, 400), [6380, 0, 0, 0, 0.4, 0], t_eval=s, max_step=1).y[:3].T
    orbit = Orbit.from_positions(START + s, truth + random.normal(0, 0.004, truth.shape))
    assert np.abs(orbit.position(START + s) - truth).max() < 0.3


def test_only_a_geostationary_satellite_may_stand_still():
    orbit = Orbit.from_positions(START + 10 * S, np.tile([42164, 0, 0], (len(S), 1)), "ITRF")
    assert np.linalg.norm(orbit.velocity(START + 5000)) == pytest.approx(3.0747, abs=1e-3)
    with pytest.raises(InputError, match="never changes"):
        Orbit.from_positions(START + S, np.tile([7000, 0, 0], (len(S), 1)), "ITRF")


@pytest.fixture(scope="module")
def late_receiver():
    """A flight, and an orbit that begins only 200 s into it."""
    flight = fleet.fly("brick", np.random.default_rng(1), 1000)
    t = flight.t[flight.t >= flight.t[0] + 200]
    return flight, Orbit.from_positions(t, ORBIT.position(t)), flight.t >= t[0] - 30


def test_only_the_rows_with_no_position_go_untracked(late_receiver):
    flight, orbit, known = late_receiver
    with pytest.warns(SpinfilterWarning, match=f"no position is known at {(~known).sum()} of"):
        track = reconstruct(flight.t, flight.magnetometer, orbit).track
    assert (track.time == flight.t).all() and (track.tracking == known).all()
    assert "No position" in track[0].reason and np.isfinite(track.residual[known]).all()
    assert not fleet.score(track, flight.attitude)[3]
    assert (np.isfinite(pointing(track, orbit, (0, 0, 1)).sun_angle) == known).all()


def test_the_live_filter_locks_once_there_are_positions(late_receiver):
    flight, orbit, _ = late_receiver
    loop = TelemetryFilter(orbit)
    states = (loop.step(*row) for row in zip(flight.t, flight.magnetometer, strict=True))
    assert "No position" in next(states).reason
    state = next(state for state in states if state.tracking)
    truth = flight.attitude[int(flight.t.searchsorted(state.time))]
    assert np.degrees((state.attitude.inv() * truth).magnitude()) < 5


def test_every_output_survives_an_outage_that_cannot_be_bridged(cli):
    flight = fleet.fly("brick", np.random.default_rng(1), 3000).only(np.s_[::3])
    s, position = flight.t - flight.t[0], ORBIT.position(flight.t)
    position[(s > 700) & (s < 2300)] = np.nan
    table = np.column_stack([flight.t, flight.magnetometer, position])
    np.savetxt("in.csv", table, delimiter=",", header="t,mx,my,mz,px,py,pz", comments="")
    code, _, errors = cli(
        "reconstruct in.csv --magnetometer mx,my,mz --position px,py,pz",
        "--position-frame EME2000 -o out.csv -o out.aem --report out.html",
    )
    assert code == 0 and "no position is known" in errors
    tracking = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=2) == 1
    assert tracking[(s < 700) | (s > 2300)].all() and not tracking[(s > 740) & (s < 2260)].any()
    assert Path("out.aem").read_text().count("META_START") == 2


def radar_track(step):
    """A minute on the pad, two burns, a coast, an entry at 15 g and a parachute, in km."""
    s = np.arange(0, 1100, 0.01)
    speed = np.interp(s, [60, 66, 75, 100, 490, 500, 512], [0, 0.9, 0.7, 1.9, -1.8, -0.3, -0.008])
    height = 0.3 + 0.01 * speed.cumsum()
    north = np.interp(s, [60, 100, 490, 505], [0, 0.3, 0.3, 0.01]).cumsum() * 0.01
    table = np.column_stack([1.2 + north / 6400, 0.28 - north / 5000, height])
    return START + s[:: round(step * 100)], table[:: round(step * 100)]


def by_skyfield(t, table):
    place = wgs84.latlon(*np.degrees(table[:, :2].T), 1000 * table[:, 2])
    return place.at(load.timescale().utc(1970, 1, 1 + t // 86400, 0, 0, t % 86400)).position.km.T


@pytest.mark.parametrize("step, noise, allowed", [(1, 0, 0.1), (0.1, 0.1, 0.2), (1, 0.1, 0.5)])
def test_a_radar_track_is_followed_from_the_pad_to_the_parachute(random, step, noise, allowed):
    t, table = radar_track(step)
    noisy = table + random.normal(0, noise, table.shape) / [6400, 2300, 1]
    wild = (np.array([63, 70, 71, 300, 495, 900]) / step).astype(int)
    noisy[wild, 2] += 20
    noisy[wild + 13], noisy[wild + 25] = 0, -999
    with pytest.warns(SpinfilterWarning, match="out: 6 zero or missing, 12 outlying or isolated$"):
        orbit = Orbit.from_positions(t, noisy, "geodetic")
    assert np.abs(orbit.position(t[::7]) - by_skyfield(t[::7], table[::7])).max() < allowed


def test_a_slow_path_in_other_frames_and_units():
    t, table = radar_track(2)
    inertial = by_skyfield(t, table)
    assert np.abs(Orbit.from_positions(t, inertial).position(t) - inertial).max() < 0.1
    fixed = wgs84.latlon(*np.degrees(table[:, :2].T), 1000 * table[:, 2]).itrs_xyz.km.T
    assert np.abs(Orbit.from_positions(t, fixed, "ITRF").position(t) - inertial).max() < 0.1
    with pytest.raises(InputError, match="give the frame as ITRF"):
        Orbit.from_positions(t[31:], fixed[31:])
    for factors in [57.3, 57.3, 1], [1, 1, 1000]:
        with pytest.raises(InputError, match="in km"):
            Orbit.from_positions(t, table * factors, "geodetic")


def test_a_satellite_in_latitude_and_longitude():
    times = load.timescale().utc(1970, 1, 1 + START // 86400, 0, 0, START % 86400 + S)
    place = wgs84.geographic_position_of(EarthSatellite(*TLE.splitlines()).at(times))
    table = np.column_stack([place.latitude.radians, place.longitude.radians, place.elevation.km])
    found = Orbit.from_positions(START + S, table, "Geodetic").position(START + S)
    assert np.abs(found - Orbit.from_tle(TLE).position(START + S)).max() < 0.1
