"""What `track` counts on raw telemetry."""

import json

import numpy as np


def test_the_readings_that_the_gate_keeps_out_are_counted(cli):
    cli(
        "simulate --raw --angular-velocity 0.05,0.06,0.08 --inertia 4,9,12 --period 2",
        "--duration 600 --sigma-deg 0.3 -o raw.csv",
    )
    table = np.loadtxt("raw.csv", delimiter=",", skiprows=1)
    table[[-30, -20, -10], 1] += 800
    np.savetxt("raw.csv", table[:, :4], "%d", ",", header="t,mx,my,mz", comments="")
    found = json.loads(cli("track raw.csv --tle raw.tle --magnetometer mx,my,mz --json")[1])
    assert found["tracking"] and found["rejected"] == 3
