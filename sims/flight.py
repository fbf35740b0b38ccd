"""Data from outside the project: SUCHAI-3, ELFIN-A, LightSail 2 and a Basilisk run. See
docs/results.md.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import (
    Measurements,
    SpinEstimate,
    SpinFilter,
    SpinInitializer,
    Track,
    read_measurements,
    solve_spin,
)

from .campaign import Array, print_table
from .raw_flight import degrees_from, report

SUCHAI = "suchai3_20230824.csv"
SUCHAI_BODY_AXIS = (-0.152, -0.988, -0.013)
SUCHAI_INERTIAL_AXIS = (0.63, -0.75, 0.21)
SUCHAI_GYRO_RATE = 0.8076
SUCHAI_SIGMA = math.radians(3)
ELFIN_OPTIONS: dict[str, Any] = {"spin_axis": "auto", "rate_bounds": (2.1, 2.3)}
ELFIN_HINT = (-1, 1, 0.5)
BASILISK_SIGMAS = {"mag": math.radians(0.5), "sun": math.radians(0.1)}


def elfin_passes(folder: Path) -> Iterator[tuple[int, Measurements, Array]]:
    for number, *axis in np.loadtxt(folder / "elfin_truth.csv", delimiter=",", skiprows=1):
        yield (
            int(number),
            read_measurements(folder / f"elfin_pass{number:02.0f}.csv"),
            np.array(axis),
        )


def solve_windows(data: Measurements, seconds: float, **options: Any) -> list[SpinEstimate]:
    """Windows that overlap by half."""
    starts = np.arange(data.t[0], data.t[-1] - seconds + 1.5, seconds / 2)
    masks = ((data.t >= start) & (data.t < start + seconds) for start in starts)
    return [solve_spin(data.t[m], data.body[m], data.reference[m], **options) for m in masks]


def track_suchai(data: Measurements, window: int, spin_axis: Any, **options: Any) -> Track:
    initializer = SpinInitializer(window, sigma=SUCHAI_SIGMA, spin_axis=spin_axis, **options)
    return SpinFilter(initializer, rate_noise=1e-4).run(data.t, data.body, data.reference)


def basilisk_truth(folder: Path, t: Array) -> tuple[Rotation, Array]:
    table = np.loadtxt(folder / "basilisk_spinner_truth.csv", delimiter=",", skiprows=1)
    table = table[table[:, 0].searchsorted(t - 1e-6)]
    return Rotation.from_matrix(table[:, 1:10].reshape(-1, 3, 3)).inv(), table[:, 10:]


def basilisk_rms(folder: Path, smooth: bool) -> float:
    """The RMS attitude error after the first minute, in degrees."""
    data = read_measurements(folder / "basilisk_spinner.csv")
    spin_filter = SpinFilter(SpinInitializer(spin_axis="z"), inertia=(10, 11, 15), rate_noise=0)
    sigma = data.sigma(BASILISK_SIGMAS)
    track = spin_filter.run(data.t, data.body, data.reference, sigma, smooth=smooth)
    late = track.time > 60
    attitudes = Rotation.from_quat(track.quaternion_xyzw[late])
    errors = (attitudes.inv() * basilisk_truth(folder, track.time[late])[0]).magnitude()
    return math.degrees(math.sqrt((errors**2).mean()))


def _window_rows(name: str, files: list[tuple[Measurements, Any]]) -> Iterator[list[object]]:
    for seconds in (60, 150, 300, 600):
        row: list[object] = [name, seconds]
        for sigma in (SUCHAI_SIGMA, None):
            solved = [
                (estimate, axis)
                for data, axis in files
                for estimate in solve_windows(data, seconds, spin_axis="auto", sigma=sigma)
            ]
            errors = [float(degrees_from(e.inertial_spin_axis, axis)) for e, axis in solved if e.ok]
            row += [f"{len(errors)} of {len(solved)}", f"{max(errors):.1f}°" if errors else ""]
        if solved:
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds the files")
    folder = parser.parse_args().folder
    suchai, passes = read_measurements(folder / SUCHAI), list(elfin_passes(folder))

    rows: list[list[object]] = []
    for number, data, axis in passes:
        found = solve_spin(data.t, data.body, data.reference, axis_hint=ELFIN_HINT, **ELFIN_OPTIONS)
        rows.append([number, found.status, f"{degrees_from(found.inertial_spin_axis, axis):.2f}°"])
    print_table(["ELFIN pass, with a hint", "status", "axis error"], rows)

    rows = [*_window_rows("SUCHAI-3", [(suchai, SUCHAI_INERTIAL_AXIS)])]
    rows += _window_rows("ELFIN", [each[1:] for each in passes])
    print_table(["no hint", "seconds", "ok, sigma 3°", "worst", "ok, no sigma", "worst"], rows)

    solved = solve_windows(suchai, 600, sigma=SUCHAI_SIGMA, spin_axis=SUCHAI_BODY_AXIS)
    worst = max(abs(estimate.spin_rate / SUCHAI_GYRO_RATE - 1) for estimate in solved)
    print(f"SUCHAI-3, known axis, 600 s: the rate is within {worst:.2%} of the gyro's;", end=" ")
    print(f"{sum(estimate.ok for estimate in solved)} of {len(solved)} are ok\n")

    rows = []
    for window, spin_axis in ((600, SUCHAI_BODY_AXIS), (10, "auto")):
        track = track_suchai(suchai, window, spin_axis)
        errors = degrees_from(track.inertial_spin_axis[track.tracking], SUCHAI_INERTIAL_AXIS)
        events = ", ".join(f"{event.kind} at {event.time:.0f} s" for event in track.events)
        figures = (
            f"{track.tracking.mean():.1%}",
            f"{np.median(errors):.1f}°",
            f"{errors.max():.1f}°",
        )
        rows.append([window, spin_axis, events, *figures])
    print_table(["SUCHAI-3 window", "axis", "events", "tracked", "median error", "worst"], rows)

    data = read_measurements(folder / "basilisk_spinner.csv")
    first = solve_spin(
        data.t[:10], data.body[:10], data.reference[:10], spin_axis="z", solver="sdp"
    )
    miss = (first.attitude.inv() * basilisk_truth(folder, data.t[9:10])[0][0]).magnitude()
    print(f"Basilisk, first 10 epochs: {first.spin_rate:.4f} rad/s, {math.degrees(miss):.2f}° off")
    for name, smooth in (("filter", False), ("smoother", True)):
        print(f"Basilisk, {name}: {basilisk_rms(folder, smooth):.3f}° RMS after the first minute")
    print()
    report(folder)


if __name__ == "__main__":
    main()
