"""Pulses, star trackers and comparisons on the command line, from files of one sensor a row."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from spinfilter import Sensor, simulate
from spinfilter._simulation.telemetry import START, TLE

QUATERNION = ["qx", "qy", "qz", "qw"]


def degrees_off(rows, truth):
    return np.degrees(
        (Rotation.from_quat(rows[QUATERNION].to_numpy(copy=True)).inv() * truth).magnitude()
    )


@pytest.fixture
def tle(tmp_path):
    (tmp_path / "sat.tle").write_text(TLE)


def test_a_spinners_pulses_give_its_period_and_phase(cli, tle):
    sensors = [
        Sensor("slit", "pulses", boresight=(1, 0, 0), sigma=0.002),
        Sensor("scanner", "horizon", boresight=(0, 1, 0.2), sigma=0.002),
    ]
    start = START + fleet.ORBIT.sunlit(START + np.arange(6000)).argmax() + 600
    data = simulate(300, sensors, inertia=(10, 10, 15), spin_rate=1, orbit=fleet.ORBIT, start=start)
    slit, scanner = data.crossings
    tables = (
        pd.DataFrame({"t": slit.t, "slit": 1, "aspect": np.degrees(slit.aspect)}),
        pd.DataFrame({"t": scanner.t, "earth": scanner.entering * 1}),
    )
    pd.concat(tables).sort_values("t").to_csv("raw.csv", index=False)
    options = "--sun-pulses slit=1,0,0 --sun-aspect aspect --horizon earth=0,1,0.2"
    code, _, errors = cli(f"reconstruct raw.csv --tle sat.tle {options} -o out.csv")
    rows = pd.read_csv("out.csv")
    assert (code, errors) == (0, "") and np.median(degrees_off(rows, data.attitude)) < 0.5
    assert rows["spin_period_s"].to_numpy() == pytest.approx(math.tau, rel=1e-4)
    phases = rows["spin_phase_deg"][rows["sensor"].str.contains("slit")]
    assert len(phases) == len(slit.t) and np.cos(np.radians(phases)).min() > 0.9999


@pytest.mark.parametrize("command", ["reconstruct", "track"])
def test_a_star_tracker_and_an_attitude_to_compare(cli, tle, brick, command):
    flight, turn = brick.only(np.arange(120)), Rotation.from_rotvec([0, 0, 0.05])
    table = pd.DataFrame(flight.magnetometer, columns=["mx", "my", "mz"]).assign(t=flight.t)
    table[["s1", "s2", "s3", "s4"]] = (
        flight.attitude.as_quat() * (np.arange(120) % 15 == 0)[:, None]
    )
    table[["o1", "o2", "o3", "o4"]] = (flight.attitude * turn).as_quat()
    table.to_csv("raw.csv", index=False)
    options = "--magnetometer mx,my,mz --star-tracker s1,s2,s3,s4 --compare o1,o2,o3,o4"
    code, output, errors = cli(f"{command} raw.csv --tle sat.tle {options} -o out.csv --json")
    rows = pd.read_csv("out.csv")[30:]
    assert (code, errors) == (0, "") and np.median(degrees_off(rows, flight.attitude[30:])) < 0.2
    mounting = Rotation.from_quat(json.loads(output)["comparison"]["mounting_xyzw"])
    assert np.degrees((mounting.inv() * turn).magnitude()) < 0.2


def test_the_field_is_despun(cli, tle, brick):
    table = pd.DataFrame(brick.magnetometer, columns=["mx", "my", "mz"]).assign(t=brick.t)
    table.to_csv("raw.csv", index=False)
    cli("reconstruct raw.csv --tle sat.tle --magnetometer mx,my,mz --despin EME2000 -o out.csv")
    found = pd.read_csv("out.csv").filter(like="mag_eme2000").to_numpy()
    assert np.median(np.linalg.norm(found - fleet.ORBIT.magnetic_field(brick.t), axis=1)) < 400
