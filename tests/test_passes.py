"""Passes that are fitted together, and the attitude between them."""

import io
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from sims import fleet
from sims.scenes import wrong_rows
from spinfilter import SpinfilterError, write_aem
from spinfilter._cli.main import expanded
from spinfilter._cli.workers import workers
from spinfilter._kernels.jit import kernel
from spinfilter._simulation.telemetry import TLE


@pytest.fixture(scope="module")
def flight():
    return fleet.fly("brick", np.random.default_rng(0), fleet.BETWEEN_PASSES + fleet.PASS)


@pytest.fixture(scope="module")
def result(flight):
    return flight.passes().reconstructed()


def test_the_attitude_between_passes_is_honest_or_withheld(flight, result):
    assert [each.status for each in result.passes] == ["ok", "ok"]
    track = result.at(flight.t)
    after = flight.t.searchsorted(result.passes[0].stop) + np.array([0, 30])
    variances = track.covariance[after, :3, :3].trace(axis1=1, axis2=2)
    assert track.tracking[after].all() and variances[1] > variances[0]
    assert wrong_rows(track, flight.attitude) == 0
    later = result.at([flight.t[-1] + 86400])
    assert not later.tracking.any() and "too far" in later.reasons[0]


def test_a_process_pool_gives_the_same_result(flight, result):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        track = flight.passes().reconstructed(executor=pool).track
    assert track.quaternion_xyzw == pytest.approx(result.track.quaternion_xyzw, abs=1e-9)


def test_a_dask_cluster_gives_the_same_result(flight, result):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        track = flight.passes().reconstructed(executor=client.get_executor()).track
    assert track.quaternion_xyzw == pytest.approx(result.track.quaternion_xyzw, abs=1e-9)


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


def test_the_commands_jobs_give_the_same_result(cli, flight, result):
    code, output, _ = cli(write_telemetry(flight.passes()), "--jobs 2 --json")
    rates = [each["spin_rate"] for each in json.loads(output)["passes"]]
    assert code == 0 and rates == pytest.approx([each.spin_rate for each in result.passes])


@pytest.mark.parametrize("step", ["300", "1e9"])
def test_a_sparse_aem_is_as_good_as_the_fit(cli, flight, step):
    flight = flight.only(np.arange(400))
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


def test_a_bridged_gap_is_one_segment_of_an_aem(flight):
    t, gap = flight.t[:700], slice(250, 410)
    result = flight.only(np.delete(np.arange(700), gap)).reconstructed()
    for track, segments in ((result.at(t[::20]), 1), (result.track, 2)):
        write_aem(stream := io.StringIO(), track, frame="EME2000")
        assert stream.getvalue().count("META_START") == segments


@pytest.mark.parametrize(
    "option, words",
    [
        ("--at none.txt", "none.txt"),
        ("--jobs 99999999999", "--jobs"),
        ("--every 1e9", "no multiple"),
    ],
)
def test_a_bad_option_gets_a_message(cli, flight, option, words):
    Path("none.txt").write_text("hello\n")
    code, _, errors = cli(write_telemetry(flight.only(np.arange(150))), "-o out.csv", option)
    assert code == 2 and words in errors


def test_a_worker_that_dies_is_named():
    with pytest.raises(SpinfilterError, match="was killed"), workers(2) as pool:
        pool.submit(os._exit, 1).result()


def test_an_interrupt_inside_a_kernel_stays_one():
    def interrupted():
        raise SystemError from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        kernel(interrupted)()


def test_patterns_are_expanded_as_a_shell_would(cli):
    for name in ("day2.csv", "day1.csv", "m0"):
        Path(name).touch()
    assert [expanded(each) for each in ("day*.csv", "m[0]")] == [["day1.csv", "day2.csv"], ["m[0]"]]
