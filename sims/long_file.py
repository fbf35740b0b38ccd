"""A day of 10 Hz data: the time to read it, and the time and memory to track it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from spinfilter import read_measurements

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
    print_table([f"{ROWS:,} rows", "time (s)", "process (MB)"], rows)


if __name__ == "__main__":
    main()
