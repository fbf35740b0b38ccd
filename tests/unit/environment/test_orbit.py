"""Orbit against Skyfield and ppigrf's own geodetic interface, and its refusals."""

import csv
import datetime
import io
import json
import pickle
from importlib.resources import files

import numpy as np
import ppigrf
import pytest
from scipy.integrate import solve_ivp
from sgp4 import exporter
from sgp4.api import Satrec
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load, load_file, wgs84

from spinfilter import InputError, Orbit, SpinfilterWarning
from spinfilter._environment.earth import gravity
from spinfilter._simulation.telemetry import START, TLE

FIRST, SECOND = TLE.splitlines()
T = START + np.linspace(-86400, 86400, 41)


def skyfield_times(t):
    return load.timescale().from_datetimes(
        [datetime.datetime.fromtimestamp(s, datetime.UTC) for s in t]
    )


def altered(line, column, text):
    return fix_checksum(line[:column] + text + line[column + len(text) :])


@pytest.mark.parametrize("t", [T, START + np.arange(0, 300, 0.7)], ids=["direct", "interpolated"])
def test_position_and_field_agree_with_skyfield(t):
    place, orbit = EarthSatellite(FIRST, SECOND).at(skyfield_times(t)), Orbit.from_tle(TLE)
    assert np.linalg.norm(orbit.position(t) - place.position.km.T, axis=1).max() < 0.1
    ground = wgs84.geographic_position_of(place)
    where = ground.longitude.degrees, ground.latitude.degrees, ground.elevation.km
    east, north, up = np.array(ppigrf.igrf(*where, datetime.datetime(2024, 6, 1)))[:, 0]
    expected = np.einsum("ijn,in->nj", ground.rotation_at(place.t), [north, east, up])
    misses = np.linalg.norm(orbit.magnetic_field(t) - expected, axis=1)
    assert np.degrees(misses / np.linalg.norm(expected, axis=1)).max() < 0.02


def test_the_sun_and_the_shadow_agree_with_skyfield():

    planets = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
    satellite, times, orbit = EarthSatellite(FIRST, SECOND), skyfield_times(T), Orbit.from_tle(TLE)
    sun = (planets["earth"] + satellite).at(times).observe(planets["sun"]).apparent().position.km.T
    cosines = np.vecdot(orbit.sun(T), sun) / np.linalg.norm(sun, axis=1)
    assert np.degrees(np.arccos(cosines.min())) < 0.02
    lit = satellite.at(times).is_sunlit(planets)
    assert (orbit.sunlit(T) == lit).all() and 0.5 < lit.mean() < 0.9
    planets.close()


def test_every_form_of_elements_gives_the_same_orbit(tmp_path):
    record = exporter.export_omm(Satrec.twoline2rv(FIRST, SECOND), "TEST")
    writer = csv.DictWriter(table := io.StringIO(), record)
    writer.writeheader()
    writer.writerow(record)
    (tmp_path / "a.tle").write_text(f"0 TEST\r\n{FIRST}  \r\n{SECOND}", "utf-16")
    expected = Orbit.from_tle(TLE).position(T)
    for source in (tmp_path / "a.tle", json.dumps([record]), io.StringIO(table.getvalue())):
        assert Orbit.from_tle(source).position(T) == pytest.approx(expected, abs=1e-3)


def test_each_time_takes_the_nearest_set():
    later = f"{altered(FIRST, 18, '24155')}\n{SECOND}\n"
    both, t = Orbit.from_tle(later + TLE), START + np.array([0.9, 1.1]) * 86400
    assert both.position(t[0]) == pytest.approx(Orbit.from_tle(TLE).position(t[0]))
    assert both.position(t[1]) == pytest.approx(Orbit.from_tle(later).position(t[1]))


def test_the_velocity_has_no_spike_where_two_sets_meet():
    later = f"{altered(FIRST, 18, '24155')}\n{SECOND}\n"
    t = START + 86400 + np.array([-0.2, 0.2])
    expected = [
        EarthSatellite(*text.splitlines()).at(skyfield_times([time])).velocity.km_per_s[:, 0]
        for text, time in zip((TLE, later), t, strict=True)
    ]
    assert Orbit.from_tle(TLE + later).velocity(t) == pytest.approx(np.array(expected), abs=1e-4)


def test_sets_that_lack_a_designator_belong_to_the_same_satellite():
    blank = f"{altered(FIRST, 9, ' ' * 8)}\n{SECOND}\n"
    assert (Orbit.from_tle(blank + TLE).position(T) == Orbit.from_tle(TLE).position(T)).all()


def test_the_field_is_igrf_14_whatever_the_default_of_ppigrf(monkeypatch):
    expected = Orbit.from_tle(TLE).magnetic_field(T)
    older = str(files("ppigrf") / "IGRF13.shc")
    monkeypatch.setattr(ppigrf.igrf_gc, "__defaults__", (older, *ppigrf.igrf_gc.__defaults__[1:]))
    assert (Orbit.from_tle(TLE).magnetic_field(T) == expected).all()


def test_a_table_of_positions_with_dates():
    orbit, t = Orbit.from_tle(TLE), START + np.arange(0, 3000, 60)
    table = Orbit.from_positions(t.astype("M8[s]"), orbit.position(t))
    assert table.magnetic_field(t[:-1] + 17) == pytest.approx(
        orbit.magnetic_field(t[:-1] + 17), abs=1
    )
    with pytest.raises(InputError, match="does not cover"):
        table.position(START - 100)
    with pytest.raises(InputError, match="in km"):
        Orbit.from_positions(t, 1000 * orbit.position(t))


def test_the_field_over_a_pole_is_finite():
    polar = Orbit.from_positions([946728000, 946728010], [(0, 0, 7000), (0, 75, 7000)])
    assert 3e4 < np.linalg.norm(polar.magnetic_field(946728000)) < 6e4


@pytest.mark.parametrize(
    "text, message",
    [
        (TLE.replace("97.5", "97.6"), "line 2: .*checksum"),
        (
            TLE + f"{altered(FIRST, 2, '11111')}\n{altered(SECOND, 2, '11111')}",
            "several satellites",
        ),
        (TLE + f"{altered(FIRST, 9, '24001C')}\n{SECOND}", "2024-001A, 2024-001C"),
        (TLE + f"{FIRST}\n{altered(SECOND, 43, '200')}", "several satellites .two are"),
        (f"{altered(FIRST, 62, '2')}\n{SECOND}", "Brouwer"),
        (FIRST + "\n", "partner"),
        ("nothing\nhere", "no TLE"),
        ('[{"EPOCH": "2024-01-01T00:00:00"}]', "lacks"),
    ],
)
def test_bad_elements_are_named(text, message):
    with pytest.raises(InputError, match=message):
        Orbit.from_tle(text)


def test_times_that_the_elements_cannot_serve():
    with pytest.raises(InputError, match="decayed"):
        Orbit.from_tle(f"{altered(FIRST, 53, ' 50000-1')}\n{SECOND}").position(START + 200 * 86400)
    with pytest.raises(InputError, match="outside the field model"):
        Orbit.from_tle(TLE).magnetic_field(np.datetime64("2031-01-01"))
    with pytest.warns(SpinfilterWarning, match=r"TLE is 9\.0 days"):
        Orbit.from_tle(TLE).position(START + 9 * 86400)


def test_an_orbit_can_be_sent_to_another_process():
    t, orbit = START + np.arange(0, 3000.0, 100), Orbit.from_tle(io.StringIO(TLE))
    for each in (orbit, Orbit.from_positions(t, orbit.position(t))):
        assert (pickle.loads(pickle.dumps(each)).position(t) == each.position(t)).all()


@pytest.mark.parametrize("inclination_deg", [0, 51.6, 97.6])
def test_a_circular_orbit_keeps_up_with_an_integration_under_j2(inclination_deg):
    orbit = Orbit.circular(550, np.radians(inclination_deg), node=1, epoch=START)
    s = np.arange(0, 86400.0, 60)
    position, velocity = orbit.position(START + s), orbit.velocity(START + s)
    assert np.linalg.norm(position, axis=1) == pytest.approx(6928.137)
    assert position[0] / 6928.137 == pytest.approx([np.cos(1), np.sin(1), 0])
    slope = orbit.position(START + s + 0.5) - orbit.position(START + s - 0.5)
    assert velocity == pytest.approx(slope, abs=1e-5)

    def flown(speed):
        first = np.r_[position[0], speed * velocity[0]]
        return solve_ivp(
            lambda _, y: np.r_[y[3:], gravity(y[:3])], s[[0, -1]], first, "DOP853", s, rtol=1e-9
        ).y[:3]

    # The orbit of the same mean radius is the one to keep up with.
    radii = [np.linalg.norm(flown(speed), axis=0).mean() for speed in (0.999, 1.001)]
    truth = flown(np.interp(6928.137, radii, [0.999, 1.001])).T
    assert np.linalg.norm(truth - position, axis=1).max() < 50


def test_a_sun_synchronous_node_follows_the_sun():
    orbit = Orbit.circular(550, np.radians(97.6), epoch=np.datetime64("2024-06-01"))
    t = np.array(["2024-06-01", "2024-07-01"], "M8[s]")
    x, y, _ = np.cross([0, 0, 1], np.cross(orbit.position(t), orbit.velocity(t))).T
    assert np.degrees(np.diff(np.arctan2(y, x))) / 30 == pytest.approx(360 / 365.2422, abs=0.005)


@pytest.mark.parametrize(
    "altitude, inclination, message", [(550e3, 1, "km"), (550, 97.6, "radians"), (np.nan, 1, "fin")]
)
def test_a_circular_orbit_in_other_units_is_refused(altitude, inclination, message):
    with pytest.raises(InputError, match=message):
        Orbit.circular(altitude, inclination, epoch=START)
