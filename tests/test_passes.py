"""Passes that are fitted together, and the attitude between them."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from sims import fleet
from sims.scenes import wrong_rows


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
    for option, rows in (("--at times.txt", 2), ("--every 60 --jobs 2", 10)):
        assert cli(command, option)[0] == 0
        lines = Path("out.csv").read_text().splitlines()[1:]
        assert len(lines) == rows and all(each.split(",")[2] == "1" for each in lines)
