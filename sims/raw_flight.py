"""reconstruct on flight data as its teams published it, against sensors that it has not seen."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import (
    Gyro,
    Measurements,
    Orbit,
    Photodiode,
    Reconstruction,
    SpacecraftModel,
    SpinfilterWarning,
    TelemetryFilter,
    read_measurements,
    read_telemetry,
    reconstruct,
)

from .campaign import Array, print_table
from .scoring import collect

MARCH_AXIS = np.array([-0.17, 0.35, 0.92])
NORMALS = {"I": (0, -1, 0), "J": (-1, 0, 0), "K": (0, 0, -1)}  # sun2, sun3 and sun4
TO_GYRO = np.array([(-0.432, 0.070, 0.899), (0.083, -0.990, 0.117), (0.898, 0.125, 0.422)])
WITH_A_GYRO = {  # the TLE, and the columns of the time, the magnetometer and the gyro
    f"suchai3_{day}_raw.xlsx": ("suchai3.tle", "B", "FGH", "CDE")
    for day in ("20230824", "20231113", "202403")
} | {
    "lightsail2_raw.csv": (
        "lightsail2.tle",
        "rtc",
        ("mag_x", "mag_y", "mag_z"),
        ("gyro_x", "gyro_y", "gyro_z"),
    )
}
_LIT = 150  # counts: well above earthshine, of about 530 in full Sun


def degrees_from(axes: Array, known: object) -> Array:
    direction = np.asarray(known) / np.linalg.norm(np.asarray(known))
    return np.asarray(np.degrees(np.arccos((axes @ direction).clip(-1, 1))))


def read(path: Path, time: str, *columns: str) -> Measurements:
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return read_telemetry(path, {"mag": columns}, columns={"t": time})


def single_pass(folder: Path, day: str, live: bool = False) -> tuple[float, ...]:
    """The share tracked; the correlation with sun3 and with sun4; the phase's median, and its
    size's. If it is `live`, the share is of the rows from the first lock on.
    """
    path, orbit = folder / f"suchai3_{day}_raw.xlsx", Orbit.from_tle(folder / "suchai3.tle")
    data, diodes = read(path, "B", *"FGH"), read(path, "B", *"AJK")
    track: Any
    if live:
        loop = TelemetryFilter(orbit)
        track = collect(data.t, map(loop.step, data.t, data.body))
    else:
        track = reconstruct(data.t, data.body, orbit).track
    share = track.tracking[track.tracking.argmax() * live :].mean()
    _, correlations, phases = against_photodiodes(track, orbit, diodes)
    phases = np.degrees(phases[np.isfinite(phases)])
    return share, *correlations, np.median(phases), np.median(np.abs(phases))


def against_photodiodes(
    track: Any, orbit: Orbit, diodes: Measurements
) -> tuple[Array, list[float], Array]:
    """Return the tracked rows in sunlight, the correlations with sun3 and sun4, and each row's
    phase against the two, which is NaN unless both are lit."""
    rows = np.flatnonzero(track.tracking & orbit.sunlit(track.time))
    sun = Rotation.from_quat(track.quaternion_xyzw[rows]).inv().apply(orbit.sun(track.time[rows]))
    predicted, measured = -sun[:, [0, 2]], diodes.body[diodes.t.searchsorted(track.time[rows]), 1:]
    correlations = [np.corrcoef(predicted[:, i].clip(0), measured[:, i])[0, 1] for i in (0, 1)]
    phases = np.angle((predicted @ [1, 1j]) * (measured @ [1, -1j]))
    return rows, correlations, np.where((measured > _LIT).all(axis=1), phases, np.nan)


def model_of(folder: Path, day: str) -> SpacecraftModel | None:
    data = read(folder / f"suchai3_{day}_raw.xlsx", "B", *"FGH")
    return reconstruct(data.t, data.body, Orbit.from_tle(folder / "suchai3.tle")).model


def march(
    folder: Path, photodiodes: bool, model: SpacecraftModel | None = None
) -> tuple[Reconstruction, Array]:
    """The result, and which passes are sunlit and have 100 samples."""
    path, orbit = folder / "suchai3_202403_raw.xlsx", Orbit.from_tle(folder / "suchai3.tle")
    data, counts = read(path, "B", *"FGH"), read(path, "B", *NORMALS)
    diodes = [
        Photodiode(name, counts.t, counts.body[:, i], NORMALS[name])
        for i, name in enumerate(NORMALS)
    ]
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):  # of the clock
        result = reconstruct(
            data.t, data.body, orbit, photodiodes=diodes * photodiodes, model=model
        )
    return result, np.array(
        [p.samples >= 100 and orbit.sunlit([p.start, p.stop]).all() for p in result.passes]
    )


def elfin(folder: Path, numbers: tuple[int, ...] = (2, 6, 9)) -> Reconstruction:
    data = read_measurements([folder / f"elfin_pass{number:02}.csv" for number in numbers])
    return reconstruct(data.t, data.body, data.reference)


def lightsail(folder: Path, **options: Any) -> Iterator[tuple[str, float, float, float]]:
    """For each pass: its status, the share tracked, the ratio of moments, and how well the rates
    across the long axis correlate with the gyro's."""
    path = folder / "lightsail2_raw.csv"
    data, gyro = (
        read(path, "rtc", *(f"{name}_{axis}" for axis in "xyz")) for name in ("mag", "gyro")
    )
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):  # of the TLE's age
        result = reconstruct(
            data.t, data.body, Orbit.from_tle(folder / "lightsail2.tle"), **options
        )
    track = result.track
    for each in result.passes:
        ratio = correlation = np.nan
        if each.inertia is not None:
            moments = np.linalg.eigvalsh(each.inertia)
            rows = track.tracking & (track.time >= each.start) & (track.time <= each.stop)
            rates, measured = (
                track.angular_velocity[rows] @ TO_GYRO.T,
                gyro.body[gyro.t.searchsorted(track.time[rows])],
            )
            ratio = moments[0] / moments[1:].mean()
            correlation = min(np.corrcoef(rates[:, i], measured[:, i])[0, 1] for i in (0, 1))
        yield each.status, each.tracked / each.samples, ratio, correlation


def gyro_calibration(folder: Path, name: str) -> dict[str, tuple[Array, Array]]:
    """The gyro's matrix and bias, each with its sigma, from one of `WITH_A_GYRO`."""
    tle, time, *columns = WITH_A_GYRO[name]
    data, rates = (read(folder / name, time, *each) for each in columns)
    gyro = Gyro(rates.t, np.radians(rates.body))
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        result = reconstruct(data.t, data.body, Orbit.from_tle(folder / tle), gyro=gyro)
    return result.sensors["gyro"].parameters


def report(folder: Path) -> None:
    rows: list[list[object]] = []
    for live, day in itertools.product((False, True), ("20230824", "20230904", "20231113")):
        tracked, third, fourth, phase, size = single_pass(folder, day, live)
        rows.append(
            [
                day + ", live" * live,
                f"{tracked:.1%}",
                f"{third:.3f}",
                f"{fourth:.3f}",
                f"{phase:.1f}°",
                f"{size:.1f}°",
            ]
        )
    print_table(["SUCHAI-3", "tracked", "sun3", "sun4", "median phase", "median of its size"], rows)

    rows = []
    for name, *given in (
        ("magnetometer", False, None),
        ("and photodiodes", True, None),
        ("magnetometer, with the model of 2023-09-04", False, model_of(folder, "20230904")),
    ):
        result, wanted = march(folder, *given)  # type: ignore[arg-type]
        ok = np.array([each.status == "ok" for each in result.passes])
        axes = np.array(
            [p.inertial_spin_axis for p in result.passes[2:] if p.inertial_spin_axis is not None]
        )
        rates = sum(each.spin_rate is not None for each in result.passes)
        worst = f"{degrees_from(axes, MARCH_AXIS).max():.0f}°" if len(axes) else ""
        rows.append(
            [name, len(ok), rates, ok.sum(), f"{ok[wanted].sum()} of {wanted.sum()}", worst]
        )
    print_table(
        ["March 2024", "passes", "with a rate", "ok", "of the long sunlit", "furthest axis"], rows
    )

    result, rows = elfin(folder), []
    for each, (number, *axis) in zip(
        result.passes,
        np.loadtxt(folder / "elfin_truth.csv", delimiter=",", skiprows=1),
        strict=True,
    ):
        error = (
            ""
            if each.inertial_spin_axis is None
            else f"{degrees_from(each.inertial_spin_axis, axis):.2f}°"
        )
        rows.append(
            [
                int(number),
                elfin(folder, (int(number),)).passes[0].status,
                each.status,
                f"{each.tracked / each.samples:.0%}",
                error,
            ]
        )
    print_table(["ELFIN pass", "alone", "together", "tracked", "axis error"], rows)

    rows = [
        [
            number,
            status,
            f"{tracked:.0%}",
            f"{ratio:.3f}".replace("nan", ""),
            f"{correlation:.2f}".replace("nan", ""),
        ]
        for number, (status, tracked, ratio, correlation) in enumerate(lightsail(folder), 1)
    ]
    print_table(
        ["LightSail 2 pass", "status", "tracked", "ratio of moments", "correlation with the gyro"],
        rows,
    )

    rows = []
    for name in WITH_A_GYRO:
        found = gyro_calibration(folder, name)
        turn = Rotation.from_matrix(found["matrix"][0])
        published = Rotation.from_matrix(TO_GYRO if "lightsail" in name else np.eye(3))
        angle = np.degrees((turn * published.inv()).magnitude())
        rows.append([name, *np.degrees(found["bias"]).round(1), f"{angle:.0f}°"])
    print_table(["with its gyro", "bias (deg/s)", "sigma", "from the known mounting"], rows)
