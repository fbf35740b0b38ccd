import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest
import spiceypy
from scipy.spatial.transform import Rotation, Slerp

from sims import flight
from sims.scenes import spin
from spinfilter import (
    Disturbance,
    InputError,
    Sensor,
    SpinFilter,
    SpinfilterWarning,
    SpinInitializer,
    read_measurements,
    simulate,
    write_aem,
    write_ck,
    write_csv,
    write_stk,
)
from spinfilter._data.atomic import writing

ORIGIN = {"frame": "EME2000", "time_origin": "2024-01-01T00:00:00Z"}


def segments(path):
    """Seconds since the origin, and states, as another library reads them."""
    message = ccsds_ndm.from_file(str(path))
    message.validate()
    for segment in message.segments:
        epochs = np.array(segment.data.attitude_states_epochs, "M8[us]")
        seconds = (epochs - np.datetime64("2024-01-01")) / np.timedelta64(1, "s")
        yield seconds, segment.data.attitude_states_numpy


@pytest.fixture(scope="module")
def track():
    truth = simulate(80, disturbances=[Disturbance(40, turn=(0, 2, 0))])
    return SpinFilter().run(truth.t, truth.body, truth.reference, 0.01)


def test_the_aem_of_the_basilisk_run_matches_its_truth(cli, data_folder):
    code, *_ = cli(
        "track",
        data_folder / "basilisk_spinner.csv",
        "--spin-axis z --inertia 10,11,15 --sigma-deg mag=0.5,sun=0.1",
        "--time-origin 2024-01-01T00:00:00Z --frame EME2000 --output out.aem",
    )
    ((t, states),) = segments("out.aem")
    attitudes, rates = flight.basilisk_truth(data_folder, t)
    assert code == 0
    assert (
        np.degrees(np.median((Rotation.from_quat(states[:, :4]).inv() * attitudes).magnitude()))
        < 0.3
    )
    assert np.median(np.linalg.norm(states[:, 4:] - np.degrees(rates), axis=1)) < 0.3


def test_interpolation_stays_true_at_one_sample_in_nine_tenths_of_a_turn(random, tmp_path):
    rate = 0.9 * 2 * np.pi
    scene = spin(random, np.arange(60.0), 0.002, rate=rate)
    initializer = SpinInitializer(sigma=0.002, rate_bounds=(4, 7))
    write_aem(tmp_path / "a.aem", SpinFilter(initializer).run(*scene.samples()), **ORIGIN)
    ((t, states),) = segments(tmp_path / "a.aem")
    between = random.uniform(t[0], t[-1], 500)
    truth = scene.attitude[0] * Rotation.from_rotvec(np.outer(between, [rate, 0, 0]))
    found = Slerp(t, Rotation.from_quat(states[:, :4]))(between)
    assert np.degrees((found.inv() * truth).magnitude().max()) < 0.5
    assert (np.vecdot(states[1:, :4], states[:-1, :4]) > 0).all()


def test_a_restart_begins_a_new_segment(track, tmp_path):
    write_aem(tmp_path / "a.aem", track, **ORIGIN)
    assert [(t[0], t[-1]) for t, _ in segments(tmp_path / "a.aem")] == [(9, 39), (49, 79)]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"object_name": "A\nMETA_STOP"}, "object_name"),
        ({"frame": "X\rY"}, "frame"),
        ({"originator": "A\u2028B"}, "originator"),
        ({"time_origin": None}, "time_origin"),
        ({"time_origin": "yesterday"}, "time_origin"),
    ],
)
def test_a_refused_aem_leaves_no_file(track, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        write_aem(tmp_path / "a.aem", track, **ORIGIN | change)
    assert not list(tmp_path.iterdir())


def test_one_row_makes_a_segment_of_two_with_no_negative_zero(tmp_path):
    truth = simulate(10, [Sensor("any", sigma=0)], spin_rate=-0.5, attitude=Rotation.identity())
    track = SpinFilter().run(truth.t, truth.body, truth.reference, 0.01)
    write_aem(tmp_path / "a.aem", track, **ORIGIN | {"frame": "eme2000", "object_name": "MySat"})
    ((t, _),), text = segments(tmp_path / "a.aem"), (tmp_path / "a.aem").read_text()
    assert list(t) == [9, 9.001] and "= MYSAT" in text and "= EME2000" in text
    assert not re.search(r"-0\.0+(e\+00)?\s", text)


@pytest.mark.parametrize("frame, message", [("ITRF2014", "rotates"), ("ECI", "not an inertial")])
def test_a_doubtful_frame_is_warned_of(track, frame, message):
    with pytest.warns(SpinfilterWarning, match=message):
        write_aem(io.StringIO(), track, **ORIGIN | {"frame": frame})


def test_the_csv_holds_the_track(track):
    write_csv(stream := io.StringIO(), track)
    table = np.genfromtxt(io.StringIO(stream.getvalue()), delimiter=",", names=True)
    assert (table["t"] == track.time).all() and (table["tracking"] == track.tracking).all()
    for name, expected in {
        "qw": track.quaternion_xyzw[:, 3],
        "wx_rad_s": track.angular_velocity[:, 0],
        "inertial_axis_z": track.inertial_spin_axis[:, 2],
        "sigma_attitude_y_deg": np.degrees(track.covariance[:, 1, 1] ** 0.5),
        "sigma_wx_rad_s": track.covariance[:, 3, 3] ** 0.5,
    }.items():
        assert table[name] == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_the_csv_ends_in_the_doubt_and_the_reason(track):
    doubted, reasons = np.arange(len(track)) % 3 == 0, ["=mag, it seems; @ rest"] * len(track)
    write_csv(stream := io.StringIO(), replace(track, doubted=doubted, reasons=reasons))
    header, *rows = (line.split(",") for line in stream.getvalue().splitlines())
    assert header[-3:] == ["residual_deg", "doubted", "reason"]
    assert [row[-2:] for row in rows] == [[f"{d:d}", "'=mag it seems;' @ rest"] for d in doubted]


def test_times_and_names_stay_the_text_that_came_in(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(
        "t;sensor;bx;by;bz;rx;ry;rz\n2024-001T00:00:00,50Z;=1+1;1;0;0;0;1;0\n"
        "2024-001T00:00:01Z;@a,b;1;0;0;0;1;0\n"
    )
    data = read_measurements(path)
    track = SpinFilter().run(data.t, data.body, data.reference)
    write_csv(stream := io.StringIO(), track, data)
    found = [row[:2] for row in csv.reader(stream.getvalue().splitlines()[1:])]
    assert found == [["2024-001T00:00:00,50Z", "'=1+1"], ["2024-001T00:00:01Z", "'@a,b"]]
    with pytest.raises(InputError, match="never overwritten"):
        write_csv(path, track, data)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), writing(path) as stream:
        stream.write("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["a;=1+1", 'a; "@b', "a;;-1", "\t+1"])
def test_no_part_of_a_name_is_a_formula_where_semicolons_split(name):
    row = ["0", name.replace('"', '""').join('""'), "1", "0", "0", "0", "1", "0"]
    data = read_measurements(io.StringIO("t,sensor,bx,by,bz,rx,ry,rz\n" + ",".join(row)))
    write_csv(stream := io.StringIO(), SpinFilter().run(data.t, data.body, data.reference), data)
    line = stream.getvalue().splitlines()[1]
    cells = [*line.split(";"), written := next(csv.reader([line]))[1]]
    assert not any(cell.lstrip(' "').startswith(tuple("=+-@")) for cell in cells)
    assert written.replace("'", "") == name.strip()


def test_the_kernels_of_two_days_load_together_by_the_frames_name(track, tmp_path):
    days = {"1999-12-30": -2.5, "2024-01-01": 8765.5}  # since J2000
    for date in days:
        write_ck(tmp_path / f"{date}.bc", track, frame="EME2000", time_origin=date, time_scale="tt")
    constants = ["K = 1.657D-3", "EB = 1.671D-2", "M = (6.239996 1.99096871D-7)"]
    try:
        spiceypy.lmpool([f"DELTET/{text}" for text in [*constants, "DELTA_T_A = 32.184"]])
        spiceypy.furnsh([str(path) for path in tmp_path.iterdir()])
        for day in days.values():
            time = spiceypy.unitim(86400 * day + 20, "TDT", "TDB")
            found = Rotation.from_matrix(spiceypy.pxform("SPINFILTER_999", "J2000", time))
            assert (found.inv() * track[20].attitude).magnitude() < 1e-6
    finally:
        spiceypy.kclear()


@pytest.mark.parametrize("name", ["a.tsc", "a.tf", "a_lock2.a"])
def test_someone_elses_file_beside_the_output_is_not_replaced(track, tmp_path, name):
    (tmp_path / name).write_text("KPL/SCLK\n")
    write, target = (write_stk, "a.a") if name.endswith(".a") else (write_ck, "a.bc")
    with pytest.raises(InputError, match=f"{name} would be replaced"):
        write(tmp_path / target, track, **ORIGIN)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["KPL/SCLK\n"]


@pytest.mark.parametrize("size", [500, 3000, 7000])
def test_a_full_disk_leaves_the_old_kernels(track, tmp_path, size):
    resource = pytest.importorskip("resource")
    write_ck(tmp_path / "a.bc", track, **ORIGIN, spacecraft_id=-5)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match=r"cannot write .*a\.bc"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
            write_ck(tmp_path / "a.bc", track, **ORIGIN)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    write_ck(tmp_path / "a.bc", track, **ORIGIN)
    assert "SCLK_DATA_TYPE_999" in (tmp_path / "a.tsc").read_text()


def test_each_lock_has_its_own_stk_file(track, tmp_path):
    with pytest.warns(SpinfilterWarning, match=r"a_lock2\.a"):
        write_stk(tmp_path / "a.a", track, **ORIGIN)
    for name, first in (("a.a", 9), ("a_lock2.a", 49)):
        head, _, rest = Path(tmp_path, name).read_text().partition("AttitudeTimeQuatAngVels")
        rows = np.loadtxt(rest.splitlines()[:-1])
        assert f"1 Jan 2024 00:00:{first:02}.0" in head and list(rows[:, 0]) == list(range(31))
        expected = track.quaternion_xyzw[first : first + 31]
        assert np.abs(np.vecdot(rows[:, 1:5], expected)) == pytest.approx(1)
    with pytest.raises(InputError, match="each of the 2 locks"):
        write_stk(io.StringIO(), track, **ORIGIN)
    write_stk(tmp_path / "a.a", replace(track, segment=-abs(track.segment)), **ORIGIN)
    assert [path.name for path in tmp_path.iterdir()] == ["a.a"]
