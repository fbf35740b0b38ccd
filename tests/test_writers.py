import csv
import io
import re

import ccsds_ndm
import numpy as np
import pytest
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
    write_csv,
)
from spinfilter._base.atomic import writing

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
