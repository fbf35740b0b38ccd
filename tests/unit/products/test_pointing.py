"""Pointing against Skyfield, and the exports against SPICE and their formats."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import spiceypy
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.positionlib import Geocentric

from sims import fleet
from spinfilter import InputError, pointing, roll_pitch_yaw, write_aem, write_ck, write_stk
from spinfilter._simulation.telemetry import TLE

J2000 = 946728000 - 69.184  # Unix time, with the leap seconds of 2024


@pytest.fixture(scope="module", params=["spinner", "brick"])
def result(request):
    return fleet.fly(request.param, np.random.default_rng(0), 800).reconstructed()


def skyfield_at(t):
    times = load.timescale(builtin=True).utc(1970, 1, 1 + t // 86400, 0, 0, t % 86400)
    return EarthSatellite(*TLE.splitlines()).at(times)


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.vecdot(a, b)))


def test_the_angles_and_the_ground_point_agree_with_skyfield(result):
    track = result.track
    down = -fleet.ORBIT.position(track.time[0])
    direction = (
        Rotation.from_quat(track.quaternion_xyzw[0]).inv().apply(down / np.linalg.norm(down))
    )
    found, at = pointing(track, fleet.ORBIT, 2 * direction), skyfield_at(track.time)
    look, position = Rotation.from_quat(track.quaternion_xyzw).apply(direction), at.position.km.T
    assert np.degrees(found.nadir_angle) == pytest.approx(
        degrees_between(look, -position), abs=0.01
    )
    ram = degrees_between(look, at.velocity.km_per_s.T)
    assert np.degrees(found.ram_angle) == pytest.approx(ram, abs=0.01)
    ra, dec, _ = Geocentric(look.T, t=at.t).radec()
    assert found.right_ascension == pytest.approx(ra.radians)
    assert found.declination == pytest.approx(dec.radians)
    hits, nadir = np.isfinite(found.latitude), np.degrees(found.nadir_angle)
    assert hits[nadir < 66].all() and not hits[nadir > 69].any() and hits.any()
    steep = nadir < 45  # at the limb, the ground point is ill-conditioned
    ground = wgs84.latlon(*np.degrees([found.latitude[steep], found.longitude[steep]]))
    seen = ground.at(at.t[steep]).position.km.T - position[steep]
    misses = np.radians(degrees_between(seen, look[steep])) * np.linalg.norm(seen, axis=1)
    assert steep.any() and np.degrees(misses / 6378).max() < 0.01


def test_roll_pitch_and_yaw_are_from_the_orbits_frame(result):
    at, angles = skyfield_at(result.track.time), [0.1, -0.4, 2.0]
    down, normal = -at.position.km.T, np.cross(at.position.km.T, at.velocity.km_per_s.T)
    axes = np.stack([np.cross(-normal, down), -normal, down], axis=2)
    frame = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    body = frame * Rotation.from_euler("ZYX", angles[::-1])
    found = roll_pitch_yaw(replace(result.track, quaternion_xyzw=body.as_quat()), fleet.ORBIT)
    assert np.abs(found - angles).max() < np.radians(0.01)


def test_spice_reads_the_ck_back(result, tmp_path):
    track, t = result.track, result.track.time[:-1] + 0.7
    write_ck(tmp_path / "a.bc", track, frame="EME2000")
    leaps = ["DELTET/DELTA_T_A = 32.184", "DELTET/K = 1.657D-3", "DELTET/EB = 1.671D-2"]
    leaps += ["DELTET/M = (6.239996 1.99096871D-7)", "DELTET/DELTA_AT = (37, @2017-JAN-1)"]
    try:
        spiceypy.lmpool(leaps)
        for name in ("a.tsc", "a.bc"):
            spiceypy.furnsh(str(tmp_path / name))
        ticks = [spiceypy.sce2c(-999, spiceypy.unitim(each - J2000, "TDT", "TDB")) for each in t]
        matrices, rates, _ = zip(
            *(spiceypy.ckgpav(-999000, e, 0, "J2000") for e in ticks), strict=True
        )
        with pytest.raises(spiceypy.NotFoundError):
            spiceypy.ckgp(-999000, ticks[-1] + 60e6, 0, "J2000")
    finally:
        spiceypy.kclear()
    expected = result.at(t)
    attitude = Rotation.from_quat(expected.quaternion_xyzw)
    assert (Rotation.from_matrix(matrices) * attitude).magnitude().max() < np.radians(0.1)
    assert np.array(rates) == pytest.approx(attitude.apply(expected.angular_velocity), abs=1e-3)


def test_the_stk_file_and_the_first_version_of_the_aem(result):
    track = result.track
    write_stk(stk := io.StringIO(), track, frame="EME2000")
    head, _, rest = stk.getvalue().partition("AttitudeTimeQuatAngVels")
    rows = np.loadtxt(rest.removesuffix("END Attitude\n").splitlines())
    assert f"NumberOfAttitudePoints {len(rows)}\n" in head and "CoordinateAxes J2000" in head
    assert re.search(r"ScenarioEpoch 1 Jun 2024 \d\d:\d\d:\d\d\.\d{6}\n", head)
    assert rows[0, 1:] == pytest.approx(
        [*track.quaternion_xyzw[0], *np.degrees(track.angular_velocity[0])]
    )
    write_aem(aem := io.StringIO(), track, frame="EME2000", version="1.0")
    keywords = re.findall(r"^(\w+) = ", aem.getvalue(), re.MULTILINE)
    assert keywords[5:13] == [
        "REF_FRAME_A",
        "REF_FRAME_B",
        "ATTITUDE_DIR",
        "TIME_SYSTEM",
        "START_TIME",
        "STOP_TIME",
        "ATTITUDE_TYPE",
        "QUATERNION_TYPE",
    ]
    first = aem.getvalue().partition("DATA_START\n")[2].splitlines()[0].split()
    assert np.array(first[1:], float) == pytest.approx(track.quaternion_xyzw[0])
    with pytest.raises(InputError, match="frame must be"):
        write_stk(stk, track, frame="ITRF")


@pytest.mark.parametrize("command", ["reconstruct", "track"])
def test_one_run_writes_every_file(cli, command):
    assert (
        cli(
            "simulate --raw --angular-velocity 0.05,0.06,0.08 --inertia 4,9,12 --period 2",
            "--duration 600 --sigma-deg 0.3 -o raw.csv",
        )[0]
        == 0
    )
    Path("raw.tle").write_text("My Sat\n" + TLE)
    options = "--tle raw.tle --magnetometer B,C,D --boresight =cam=0,0,1"
    assert cli(command, "raw.csv", options, "-o a.csv -o a.aem -o a.a -o a.bc")[0] == 0
    table = np.genfromtxt("a.csv", delimiter=",", skip_header=1)
    header = Path("a.csv").read_text().partition("\n")[0].split(",")
    assert 480 < table[-1, header.index("height_km")] < 600
    last = header.index("reason")
    assert header[last - 2 : last + 2] == ["'=cam_sigma_deg", "doubted", "reason", "spin_period_s"]
    assert "OBJECT_NAME = MY SAT\nOBJECT_ID = 2024-001A" in Path("a.aem").read_text()
    assert all(Path(f"a.{ending}").stat().st_size for ending in ("a", "bc", "tsc"))
