"""A simulation as CSV: the measurements in the form that the reader takes, and the truth."""

import csv
from typing import IO

import numpy as np

from .._math.rotations import align_signs
from .._math.types import Array
from .._simulation.simulate import Simulation
from .layout import VECTOR_COLUMNS
from .track_csv import as_text

TRUTH_HEADER = "t,qx,qy,qz,qw,wx_rad_s,wy_rad_s,wz_rad_s\n"


def write_measurements(stream: IO[str], simulation: Simulation) -> None:
    vectors = np.hstack([simulation.body, simulation.reference])
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["t", "sensor", *VECTOR_COLUMNS])
    for t, sensor, row in zip(simulation.t.tolist(), simulation.sensor, vectors, strict=True):
        writer.writerow([t, as_text(str(sensor)), *(f"{value:.10g}" for value in row.tolist())])


def write_telemetry(
    stream: IO[str], t: Array, field: Array, diodes: dict[str, Array], logs: dict[str, Array]
) -> None:
    """Write the counts of a magnetometer and of photodiodes, and the actuators' logs."""
    counts = np.column_stack([field, *diodes.values()]).astype(int)
    logged = np.column_stack([counts[:, :0], *logs.values()]).round(4)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["t", "mag_x", "mag_y", "mag_z", *diodes, *logs])
    for time, row, more in zip(t.tolist(), counts.tolist(), logged.tolist(), strict=True):
        writer.writerow([time, *row, *more])


def write_truth(stream: IO[str], simulation: Simulation) -> None:
    states = np.hstack([simulation.attitude.as_quat(), simulation.angular_velocity])
    align_signs(states[:, :4])
    stream.write(TRUTH_HEADER)
    for t, row in zip(simulation.t.tolist(), states, strict=True):
        stream.write(",".join([repr(t), *(f"{value:.12g}" for value in row.tolist())]) + "\n")
