"""The scoreboard's flights from outside the project. docs/results.md credits their sources."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from spinfilter import (
    GyroInitializer,
    Orbit,
    SpinFilter,
    TelemetryFilter,
    Torquer,
    Wheel,
    read_measurements,
    reconstruct,
)

from . import flight, raw_flight
from .campaign import Array
from .kinds import GROUND, GYRO, TELEMETRY, VECTORS, Kind
from .scoring import Case, Reference, States, collect

# How well each reference is known.
_PHASE_SIGMA, _ELFIN_SIGMA, _SUCHAI_SIGMA, _MARCH_SIGMA = np.radians([5, 1, 3, 10])
_IMU_SIGMA = math.radians(1)
_PHASES = 51
_MARCH_14 = 1710374400.0


def kinds(folder: Path) -> list[Kind]:
    """Return a kind of one flight for each use of the files in a folder."""

    def kind(estimator: str, name: str, make: Callable[..., Case], *given: Any) -> Kind:
        return Kind(estimator, name, lambda _: make(folder, *given), (0,), 0, False)

    days, wheels = ("20230824", "20230904", "20231113"), ("slow_wheel", "fast_wheel")
    return [
        *(kind(GROUND, f"SUCHAI-3, {day}", _suchai, day, False) for day in days),
        kind(GROUND, "SUCHAI-3, March 2024", _march),
        kind(GROUND, "ELFIN, three passes", _elfin, 2, 6, 9),
        *(kind(GROUND, f"ELFIN, pass {number}", _elfin, number) for number in (2, 6, 9)),
        kind(GROUND, "LightSail 2", _lightsail),
        *(kind(GROUND, f"Basilisk, {name}", _basilisk, name, False) for name in wheels),
        kind(GROUND, "Basilisk, pointing, logged", _basilisk, "pointing", True),
        kind(GROUND, "Basilisk, torquers, logged", _basilisk, "torquers", True),
        kind(VECTORS, "SUCHAI-3, 20230824", _suchai_vectors),
        kind(VECTORS, "Basilisk, spinner", _basilisk_spinner),
        kind(GYRO, "BROAD", _imu),
        *(kind(TELEMETRY, f"SUCHAI-3, {day}", _suchai, day, True) for day in days[1:]),
    ]


def _suchai(folder: Path, day: str, is_live: bool) -> Case:
    """Return a raw magnetometer, against the phase of two photodiodes that are kept from it."""
    path, orbit = folder / f"suchai3_{day}_raw.xlsx", Orbit.from_tle(folder / "suchai3.tle")
    data, diodes = raw_flight.read(path, "B", *"FGH"), raw_flight.read(path, "B", *"AJK")

    def angles(track: Any) -> Array:
        rows, _, phases = raw_flight.against_photodiodes(track, orbit, diodes)
        found, is_lit = np.full(len(track.time), np.nan), np.isfinite(phases)
        # Earthshine and glitches spoil single phases, but not their median over many turns.
        found[rows[is_lit]] = np.abs(median_filter(phases[is_lit], _PHASES, mode="mirror"))
        return found

    def live() -> States:
        return collect(data.t, map(TelemetryFilter(orbit).step, data.t, data.body))

    estimate = live if is_live else partial(reconstruct, data.t, data.body, orbit)
    return Case(estimate, Reference(angles, _PHASE_SIGMA))


def _axis_angles(track: Any, axis: Any) -> Array:
    return np.radians(raw_flight.degrees_from(track.inertial_spin_axis, axis))


def _march(folder: Path) -> Case:
    data = raw_flight.read(folder / "suchai3_202403_raw.xlsx", "B", *"FGH")

    def angles(track: Any) -> Array:
        return np.where(track.time > _MARCH_14, _axis_angles(track, raw_flight.MARCH_AXIS), np.nan)

    estimate = partial(reconstruct, data.t, data.body, Orbit.from_tle(folder / "suchai3.tle"))
    return Case(estimate, Reference(angles, _MARCH_SIGMA))


def _elfin(folder: Path, *numbers: int) -> Case:
    passes = [(data, axis) for n, data, axis in flight.elfin_passes(folder) if n in numbers]

    def angles(track: Any) -> Array:
        begun = [track.time >= data.t[0] for data, _ in passes[::-1]]
        return np.select(begun, [_axis_angles(track, axis) for _, axis in passes[::-1]])

    return Case(partial(raw_flight.elfin, folder, numbers), Reference(angles, _ELFIN_SIGMA))


def _lightsail(folder: Path) -> Case:
    data = raw_flight.read(folder / "lightsail2_raw.csv", "rtc", "mag_x", "mag_y", "mag_z")
    orbit = Orbit.from_tle(folder / "lightsail2.tle")
    return Case(partial(reconstruct, data.t, data.body, orbit), None)


def _table(path: Path) -> Callable[..., Array]:
    """Return a function from a prefix and its endings to those columns of a CSV."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    return lambda prefix, ends="xyz": np.column_stack([table[prefix + end] for end in ends])


def _basilisk(folder: Path, name: str, is_logged: bool) -> Case:
    columns = _table(folder / f"basilisk_{name}.csv")
    t, logs = columns("time", [""])[:, 0], dict[str, Any]()
    if is_logged and name == "torquers":
        logs["torquers"] = list(map(Torquer, "xyz", [t] * 3, columns("mtq_").T, np.eye(3)))
    elif is_logged:
        logs["wheels"] = list(map(Wheel, "xyz", [t] * 3, columns("wheel_").T, np.eye(3)))
    orbit = Orbit.from_tle(folder / "basilisk.tle")
    estimate = partial(reconstruct, t, columns("mag_"), orbit, **logs)
    return Case(estimate, Rotation.from_quat(columns("true_q", "xyzw")))


def _suchai_vectors(folder: Path) -> Case:
    data = read_measurements(folder / flight.SUCHAI)
    angles = partial(_axis_angles, axis=flight.SUCHAI_INERTIAL_AXIS)
    estimate = partial(SpinFilter().run, data.t, data.body, data.reference)
    return Case(estimate, Reference(angles, _SUCHAI_SIGMA))


def _basilisk_spinner(folder: Path) -> Case:
    data = read_measurements(folder / "basilisk_spinner.csv")
    estimate = partial(SpinFilter().run, data.t, data.body, data.reference)
    return Case(estimate, flight.basilisk_truth(folder, data.t)[0])


def _imu(folder: Path) -> Case:
    """Return an IMU that is turned by hand, at its full rate. The truth gives the local field."""
    columns = _table(folder / "broad_02.csv")
    t, truth = columns("t", [""])[:, 0], Rotation.from_quat(columns("true_q", "xyzw"))
    body = np.stack([columns("acc_"), columns("mag_")], axis=1)
    reference = np.array([(0, 0, 1), truth.apply(body[:, 1]).mean(axis=0)])

    def estimate() -> States:
        loop, rows = SpinFilter(GyroInitializer()), zip(t, body, columns("gyro_"), strict=True)
        return collect(t, (loop.step(s, pair, reference, gyro=rate) for s, pair, rate in rows))

    def angles(track: Any) -> Array:
        quaternions = np.where(track.tracking[:, None], track.quaternion_xyzw, 1.0)
        return np.asarray((Rotation.from_quat(quaternions).inv() * truth).magnitude())

    return Case(estimate, Reference(angles, _IMU_SIGMA))
