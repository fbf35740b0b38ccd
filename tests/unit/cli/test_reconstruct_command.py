"""`spinfilter reconstruct`, from raw telemetry to its files."""

import json
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from sims import fleet
from spinfilter._environment.earth import eme2000_to_fixed
from spinfilter._simulation.telemetry import TLE

RAW = "reconstruct raw.csv --tle raw.tle --magnetometer mag_x,mag_y,mag_z"


@pytest.fixture
def raw_csv(cli):
    assert cli("simulate --raw --duration 900 --sigma-deg 0.3 --wild 0.01 -o raw.csv")[0] == 0
    return Path("raw.csv")


def test_from_raw_telemetry_to_files_in_spite_of_a_stray_time(cli, raw_csv):
    raw_csv.write_text(raw_csv.read_text() + "4e9,1,2,3,4,5,6\n")
    code, output, _ = cli(RAW, "--json -o out.csv --plot out.png")
    good, stray = json.loads(output)["passes"]
    assert (code, good["status"], good["samples"], stray["spin_rate"]) == (0, "ok", 900, None)
    assert good["spin_rate"] == pytest.approx(0.5, abs=1e-3) and Path("out.png").stat().st_size
    found, truth = (
        np.genfromtxt(name, delimiter=",", skip_header=1)[:890]
        for name in ("out.csv", "raw_truth.csv")
    )
    assert (
        np.degrees(
            (
                Rotation.from_quat(found[9:, 4:8]).inv() * Rotation.from_quat(truth[9:, 1:5])
            ).magnitude()
        ).max()
        < 3
    )
    assert cli(RAW, "-o out.aem")[0] == 0
    assert ccsds_ndm.from_file("out.aem").segments[0].metadata.ref_frame_a == "EME2000"


def test_a_config_file_holds_options_and_the_command_line_wins(cli, raw_csv):
    Path("a.toml").write_text(
        'tle = "raw.tle"\nmagnetometer = ["mag_x", "mag_y", "mag_z"]\n'
        "json = true\nrate_noise = 1e-6\n"
        "[photodiode]\ndiode_x = [1, 0, 0]\ndiode_y = [0, 1, 0]\n"
    )
    for extra, expected in (("", 1e-6), ("--rate-noise 1e-5", 1e-5)):
        output = cli("reconstruct raw.csv --config a.toml", extra)[1]
        assert json.loads(output)["passes"][0]["rate_noise"] == expected
    Path("a.toml").write_text("magnetomter = 1")
    assert "'magnetomter'" in cli("reconstruct raw.csv --config a.toml")[2]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("reconstruct raw.csv --tle raw.tle", "--magnetometer"),
        ("reconstruct raw.csv --magnetometer a,b,c", "--tle"),
        (f"{RAW} --photodiode diode_x=0,0,0", "zero normal"),
        (f"{RAW} --frame TEME", "EME2000"),
        (f"{RAW} -o raw.tle", "never overwritten"),
        (f"{RAW},mag_w", "three columns"),
    ],
)
def test_a_mistake_is_explained(cli, raw_csv, arguments, message):
    code, output, errors = cli(arguments)
    assert (code, output) == (2, "") and message in errors


def test_the_command_takes_torquers(cli):
    assert (
        cli(
            "simulate --raw --torquers --inertia 0.04,0.042,0.07 -o raw.csv",
            "--duration 1500 --sigma-deg 0.3",
        )[0]
        == 0
    )
    logs = "--torquer torquer_x=1,0,0 --torquer torquer_y=0,1,0 --torquer torquer_z=0,0,1"
    code, output, _ = cli("reconstruct raw.csv --tle raw.tle --magnetometer B,C,D --json", logs)
    (found,) = json.loads(output)["passes"]
    assert code == 0 and found["controlled"] and found["tracked"] > 1400


def test_the_command_takes_positions_and_gives_the_checks(cli, brick, brick_result):
    fixed = Rotation.from_matrix(eme2000_to_fixed(brick.t)).apply(fleet.ORBIT.position(brick.t))
    table = np.column_stack([brick.t, brick.magnetometer, 1000 * fixed])
    np.savetxt("gps.csv", table, "%.1f", ",", header="t,a,b,c,x,y,z", comments="")
    options = "--magnetometer a,b,c --position x,y,z --position-frame itrf --json"
    found = json.loads(cli("reconstruct gps.csv", options)[1])
    assert found["passes"][0]["spin_rate"] == pytest.approx(
        brick_result.passes[0].spin_rate, rel=1e-4
    )
    assert [each["passed"] for each in found["checks"]] == [True] * 5


def test_the_command_writes_the_times_that_are_asked_for(cli):
    cli("simulate --raw --duration 600 --sigma-deg 0.3 -o raw.csv")
    command = "reconstruct raw.csv --tle raw.tle --magnetometer mag_x,mag_y,mag_z -o out.csv"
    Path("times.txt").write_text("2024-06-01 00:02:03.5Z\n2024-06-01T01:05:00+01:00\n")
    for option, rows in (("--at times.txt", 2), ("--every 60", 10)):
        assert cli(command, option)[0] == 0
        lines = Path("out.csv").read_text().splitlines()[1:]
        assert len(lines) == rows and all(each.split(",")[2] == "1" for each in lines)


def write_telemetry(flight):
    table = np.column_stack([flight.t, flight.magnetometer])
    np.savetxt("raw.csv", table, "%.1f", ",", header="t,x,y,z", comments="")
    Path("raw.tle").write_text(TLE)
    return "reconstruct raw.csv --tle raw.tle --magnetometer x,y,z"


def test_the_commands_jobs_give_the_same_result(cli, long_brick, two_passes):
    code, output, _ = cli(write_telemetry(long_brick.passes()), "--jobs 2 --json")
    rates = [each["spin_rate"] for each in json.loads(output)["passes"]]
    assert code == 0 and rates == pytest.approx([each.spin_rate for each in two_passes.passes])


@pytest.mark.parametrize("step", ["300", "1e9"])
def test_a_sparse_aem_is_as_good_as_the_fit(cli, long_brick, step):
    flight = long_brick.only(np.arange(400))
    assert cli(write_telemetry(flight), "-o out.aem --every", step)[0] == 0
    text = Path("out.aem").read_text()
    cells = [line.split() for line in text.splitlines() if line[:2] == "20"]
    t = np.array([row[0] for row in cells], "M8[us]").astype(float) / 1e6
    between = Slerp(t - t[0], Rotation.from_quat(np.array([row[1:5] for row in cells], float)))
    track = flight.reconstructed().track
    misses = (
        between(track.time - t[0]).inv() * Rotation.from_quat(track.quaternion_xyzw)
    ).magnitude()
    assert text.count("META_START") == 1 and t[[0, -1]].tolist() == flight.t[[0, -1]].tolist()
    assert (misses**2 < track.covariance[:, :3, :3].trace(0, 1, 2)).all()


@pytest.mark.parametrize(
    "option, words",
    [
        ("--at none.txt", "none.txt"),
        ("--jobs 99999999999", "--jobs"),
        ("--every 1e9", "no multiple"),
    ],
)
def test_a_bad_option_gets_a_message(cli, long_brick, option, words):
    Path("none.txt").write_text("hello\n")
    code, _, errors = cli(write_telemetry(long_brick.only(np.arange(150))), "-o out.csv", option)
    assert code == 2 and words in errors
