import json
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import spinfilter

PROGRAM = [sys.executable, "-m", "spinfilter"]


@pytest.fixture
def run_csv(cli):
    assert cli("simulate --duration 30 --output run.csv")[0] == 0
    return Path("run.csv")


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def attitudes(rows):
    return Rotation.from_quat(np.column_stack([rows[name] for name in ("qx", "qy", "qz", "qw")]))


def test_help_and_version(cli):
    for command in ("", "demo", "reconstruct", "simulate", "solve", "track"):
        code, output, _ = cli(f"{command} --help")
        assert code == 0 and "Example" in output and ("--verbose" in output) == bool(command)
    assert cli("--version")[1] == f"spinfilter {spinfilter.__version__}\n"


def test_demo(cli):
    code, output, errors = cli("demo --plot demo.png")
    assert (code, errors) == (0, "") and "lost" in output
    _, estimate, truth, error, _ = map(float, output.splitlines()[-1].split())
    assert estimate == pytest.approx(truth, abs=1e-3) and error < 1
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


def test_solve_matches_the_simulated_truth(cli, run_csv):
    code, output, errors = cli("solve run.csv --sigma-deg mag=1,SUN=1 --json --plot fit.svg")
    found = strict_json(output)
    assert (code, errors, found["status"], found["certified"]) == (0, "", "ok", True)
    truth = attitudes(table("run_truth.csv"))[-1]
    assert (Rotation.from_quat(found["quaternion_xyzw"]).inv() * truth).magnitude() < 0.02
    assert all(unit in cli("solve run.csv")[1] for unit in ("rad/s", "deg/s", "rpm"))
    assert len(strict_json(cli("solve run.csv --window 12 --json")[1])["residuals"]) == 12


def test_an_undecided_solve_still_prints_valid_json(cli, run_csv):
    code, output, _ = cli("solve run.csv --window 8 --error-bounds 1e-4,1e-4,1e-4 --json")
    found = strict_json(output)
    assert (code, found["status"], found["lower_bound"]) == (3, "poor_fit", None)
    assert found["spin_rate"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("smooth", ["", "--smooth"])
def test_track_writes_no_wrong_row_around_a_jump(cli, smooth):
    cli("simulate --duration 60 --jump-at 30 --output run.csv")
    code, output, _ = cli("track run.csv --sigma-deg 1 -o out.csv --plot out.pdf --json", smooth)
    assert code == 0
    assert [event["kind"] for event in strict_json(output)["events"]] == ["lock", "lost", "lock"]
    rows, truth = table("out.csv"), table("run_truth.csv")
    tracked = rows["tracking"] == 1
    assert tracked.mean() > (0.95 if smooth else 0.8)
    assert (attitudes(rows[tracked]).inv() * attitudes(truth[tracked])).magnitude().max() < 0.06


def test_a_tumble_from_the_command_line(cli):
    cli("simulate --duration 15 --nutation-deg 50 --inertia 15,11,7 --output run.csv")
    for command in ("solve", "track"):
        code, output, _ = cli(command, "run.csv --inertia 15,11,7 --max-rate 1.3 --json")
        expected = list(table("run_truth.csv")[-1])[5:]
        assert code == 0 and strict_json(output)["angular_velocity"] == pytest.approx(
            expected, abs=0.03
        )


def test_track_finds_the_axis_only_if_none_is_given(cli):
    cli("simulate --duration 40 --inertia 10,11,15 --output run.csv")
    found = strict_json(cli("track run.csv --sigma-deg 1 --json")[1])
    assert found["tracked"] > 40 and found["angular_velocity"] == pytest.approx(
        [0, 0, 0.5], abs=0.01
    )
    assert cli("track run.csv --sigma-deg 1 --spin-axis x")[0] == 3


def test_the_axis_sigma_is_in_degrees(cli):
    cli("simulate --duration 30 --sigma-deg 0.2 --inertia 15,0.3,0,0.3,11,0,0,0,10 -o run.csv")
    expected = list(table("run_truth.csv")[-1])[5:]  # 4° from x
    exact, loose = (
        strict_json(cli("solve run.csv --sigma-deg 0.2 --json", option)[1])
        for option in ("", "--axis-sigma-deg 3")
    )
    assert not exact["ok"] and loose["ok"]
    assert loose["angular_velocity"] == pytest.approx(expected, abs=2e-3)
    assert cli("track run.csv --sigma-deg 0.2 --spin-axis x")[0] == 0
    assert cli("track run.csv --sigma-deg 0.2 --spin-axis x --axis-sigma-deg 0")[0] == 3


def test_a_track_that_never_locks_is_undecided(cli, run_csv):
    options = "--spin-axis z --sigma-deg 1 --frame TEME --time-origin 2024-01-01 -o out.aem"
    code, output, errors = cli("track run.csv", options)
    assert code == 3 and "no answer" in output and "not written" in errors
    assert not Path("out.aem").exists()


def test_unix_times_date_an_aem(cli, run_csv):
    header, *rows = run_csv.read_text().splitlines()
    shifted = [f"{1704067200 + float(row.split(',')[0])},{row.split(',', 1)[1]}" for row in rows]
    run_csv.write_text("\n".join([header, *shifted]))
    code, _, errors = cli("track run.csv --frame TEME -o out.AEM")
    assert code == 0 and "Unix time" in errors
    assert "STOP_TIME = 2024-01-01T00:00:29.333333" in Path("out.AEM").read_text()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("solve absent.csv", "absent.csv"),
        ("solve .", "cannot be read"),
        ("solve run.csv --spin-axis 1,2", "--spin-axis"),
        ("solve run.csv --sigma-deg 0", "--sigma-deg"),
        ("solve run.csv --sigma-deg mag=1", "'sun'"),
        ("solve run.csv --rate-bounds -99,99", "aliasing"),
        ("solve run.csv --max-rate 1", "--inertia"),
        ("solve run.csv --inertia 1,1,5", "no rigid body"),
        ("solve run.csv --columns q=t", "'q'"),
        ("solve run.csv --sensor-columns a=bx", "six names"),
        ("solve run.csv --encoding nope", "nope"),
        ("solve run.csv --plot fit.doc", ".png"),
        ("track run.csv --rate-bounds -99,99", "aliasing"),
        ("track run.csv --rate-noise nan", "rate_noise"),
        ("track run.csv -o ./run.csv", "never overwritten"),
        ("track run.csv -o link.csv", "never overwritten"),
        ("track run.csv -o no/out.csv", "folder does not exist"),
        ("track run.csv -o out.aem", "--frame"),
        ("track run.csv -o out.aem --frame TEME", "--time-origin"),
        ("track run.csv -o - --json", "standard output"),
        ("track run.csv --model a.json", "--model is for raw sensors"),
        ("track run.csv --tle a.tle --magnetometer B,C,D --max-rate 1", "--max-rate is for"),
        ("track run.csv --tle a.tle --magnetometer B,C,D --keep-outliers", "--keep-outliers is"),
        ("track run.csv --tle a.tle --sun-sensor B,C,D --sensor-columns a=b", "--sensor-columns"),
        ("reconstruct run.csv --tle a --sun-sensor B,C,D --sensor-columns a=b", "--sensor-columns"),
        ("track run.csv --wheel-inertia 1", "No such option"),
        ("solve run.csv --axis-sigma-deg 1 --inertia 15,11,10", "has no effect"),
        ("track run.csv --axis-sigma-deg nan", "axis_sigma"),
        ("reconstruct run.csv --smooth", "No such option"),
        ("simulate --duration 1e12", "limit"),
        ("simulate -o a.csv --truth a.csv", "same name"),
        ("fly", "No such command"),
    ],
)
def test_a_mistake_is_explained(cli, run_csv, arguments, message):
    before = run_csv.read_bytes()
    os.link(run_csv, "link.csv")
    code, output, errors = cli(arguments)
    assert (code, output) == (2, "") and message in errors
    assert run_csv.read_bytes() == before


def test_ctrl_c_is_quiet(cli, run_csv, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(spinfilter.SpinFilter, "run", interrupt)
    assert cli("track run.csv -o out.csv") == (130, "", "spinfilter: stopped: interrupted\n")


def test_standard_input_and_an_ascii_terminal(run_csv):
    done = subprocess.run(
        [*PROGRAM, "solve", "-", "--spin-axis", "z"],
        input=run_csv.read_text().encode("utf-16"),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (3, b"") and b"poor_fit" in done.stdout


def test_a_closed_pipe_is_quiet():
    line = [*PROGRAM, "simulate", "--duration", "2000"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_plot_needs_no_notebook_backend(run_csv):
    backend = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    for environment in (backend, {"MPLBACKEND": "inline"}):
        line = [*PROGRAM, "solve", "run.csv", "--plot", "fit.png"]
        assert (
            subprocess.run(line, env=os.environ | environment, capture_output=True).returncode == 0
        )


def test_simulated_faults(cli):
    assert (
        cli("simulate --duration 40 --fault fill-from=20 --fault bias=0,0,0.001 -o run.csv")[0] == 0
    )
    assert strict_json(cli("track run.csv --json")[1])["left_out"] == {"fill value": 20}


@pytest.mark.parametrize("name", ["sat.tle", "sat_truth.csv"])
def test_simulate_replaces_only_its_own_files_beside_the_output(cli, name):
    line = "simulate --raw --duration 5 -o sat.csv"
    assert cli(line)[0] == cli(line, "--seed 1")[0] == 0
    Path(name).write_text("the mission's own")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, errors = cli(line)
    assert code == 2 and f"{name} would be replaced" in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is full")
def test_a_full_standard_output_exits_with_2():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*PROGRAM, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2 and b"cannot write" in done.stderr


def test_help_shows_each_option_once_under_its_heading(cli):
    parts = re.split(r"(?m)^(\w.*):$", cli("track --help")[1])
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    found = [(o, h) for h, text in sections.items() for o in re.findall(r"(?m)^  (-[\w-]+)", text)]
    headings = dict(found)
    assert len(headings) == len(found) > 40
    assert (headings["--tle"], headings["-o"], headings["-v"]) == (
        "Raw telemetry",
        "Output",
        "General",
    )
    assert "references only" in headings["--smooth"]


@pytest.mark.parametrize("command", ["track", "reconstruct"])
def test_a_config_may_hold_options_that_the_command_has_no_use_for(cli, command):
    cli("simulate --raw --duration 20 -o raw.csv")
    mission = 'tle = "raw.tle"\nmagnetometer = "B,C,D"\n'
    Path("plain.toml").write_text(mission)
    Path("full.toml").write_text(
        f'{mission}max_rate = 3\ninertia = "auto"\nsensor_columns = "a=b"\n'
        f'[{command}]\nwindow = 12\nmax_window = 99\nsmooth = true\nsolver = "search"\n'
    )
    plain, full = (cli(command, f"raw.csv --json --config {n}.toml") for n in ("plain", "full"))
    assert plain[0] == full[0] == 3 and strict_json(full[1])["epochs"] == 20


@pytest.mark.parametrize("flag, count", [("", 0), ("-v", 1), ("-vv", 2)])
def test_verbose_shows_the_librarys_log_and_then_stops(cli, monkeypatch, flag, count):
    from spinfilter._io import simulation_csv

    def log(*_):
        logging.getLogger("spinfilter.part").info("tried %s", "this\x1b")
        logging.getLogger("spinfilter.part").debug("detail")

    monkeypatch.setattr(simulation_csv, "write_measurements", log)
    lines = ["spinfilter: info: tried this\\x1b", "spinfilter: debug: detail"]
    assert cli("simulate --duration 2", flag)[2].splitlines() == lines[:count]
    assert cli("simulate --duration 2")[2] == ""
