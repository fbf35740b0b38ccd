"""A day of 10 Hz data and a month of passes: the time and memory that they take."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import SpinfilterWarning, read_measurements
from spinfilter._simulation.telemetry import START, raw_telemetry

from .campaign import print_table

ROWS = 864_000


def command(*arguments: str | Path) -> list[str]:
    """The seconds and the peak MB of one run of the command line."""
    start = time.perf_counter()
    line = [sys.executable, "-m", "spinfilter", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return [f"{time.perf_counter() - start:.0f}", f"{usage.ru_maxrss / 1024:.0f}"]


def with_dates(source: Path, target: Path) -> None:
    """The same table as a European spreadsheet would save it."""
    origin = np.datetime64("2024-01-01T00:00:00.000")
    with source.open() as lines, target.open("w", encoding="utf-16") as output:
        output.write(next(lines).replace(",", ";"))
        for line in lines:
            t, rest = line.split(",", 1)
            stamp = origin + np.timedelta64(round(float(t) * 1000), "ms")
            output.write(f"{stamp}+01:00;{rest.replace(',', ';').replace('.', ',')}")


def _raw_records(folder: Path) -> list[list[str]]:
    """reconstruct on a spinner, at two sizes of each kind of record."""
    raw, report, rows = folder / "raw.csv", folder / "report.html", []
    run = "reconstruct", raw, "--tle", folder / "raw.tle", "--magnetometer", "mag_x,mag_y,mag_z"
    simulation = "simulate", "--raw", "--sigma-deg", "0.3", "--output", raw
    for label, seconds in (("2.4 hours", 8640), ("a day", 86400)):
        command(*simulation, "--duration", str(seconds), "--period", "0.1")
        rows.append([f"reconstruct {label} at 10 Hz", *command(*run)])
    measured = command(*run, "--report", report)
    rows.append([f"the same with a report of {report.stat().st_size / 1e6:.1f} MB", *measured])
    for days in (3, 30):
        t = START + (17280 * np.arange(5 * days)[:, None] + np.arange(0, 400, 2)).ravel()
        attitude = Rotation.from_rotvec(np.outer(t - START, (0.2, 0.3, 0.35)))
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):  # the TLE's age
            counts = raw_telemetry(t, attitude, 0.005, 0.01, np.random.default_rng(0)).magnetometer
        np.savetxt(raw, np.c_[t, counts], "%d", ",", header="t,mag_x,mag_y,mag_z", comments="")
        rows.append([f"reconstruct {5 * days} passes of 400 s", *command(*run)])
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plain, dated = folder / "day.csv", folder / "dated.csv"
        command("simulate", "--duration", "86400", "--period", "0.2", "--output", plain)
        with_dates(plain, dated)
        track = "track", dated, "--sigma-deg", "1", "--output"
        aem = folder / "day.aem", "--frame", "EME2000", "--plot", folder / "day.png"
        rows = [
            ["track to CSV", *command(*track, folder / "track.csv")],
            ["track --smooth to an AEM and a plot", *command(*track, *aem, "--smooth")],
        ]
        for label, path in (("seconds", plain), ("dates, UTF-16, decimal commas", dated)):
            start = time.perf_counter()
            assert len(read_measurements(path)) == ROWS
            rows.append([f"read: {label}", f"{time.perf_counter() - start:.1f}", ""])
        rows += _raw_records(folder)
    print_table(["job", "time (s)", "process (MB)"], rows)


if __name__ == "__main__":
    main()
