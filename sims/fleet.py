"""reconstruct and the loop on satellites under gravity gradient, a dipole and eddy currents."""

import math
import time
import warnings
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import (
    Covariate,
    Disturbance,
    Gyro,
    Magnetometer,
    Photodiode,
    Reconstruction,
    Sensor,
    SpinFilter,
    SpinfilterWarning,
    SpinInitializer,
    Torques,
    Track,
    reconstruct,
    simulate,
)
from spinfilter._simulation.telemetry import NORMALS, START, raw_telemetry

from .campaign import Array, Random, print_table, run_trials, study
from .raw import NOISE, ORBIT, SPIKES
from .scenes import any_attitude, directions, track_errors, wrong_rows


class Kind(NamedTuple):
    moments: tuple[float, float, float]  # kg m²
    speed: float  # rad/s
    nutation: float | None  # radians from the greatest axis, or None for any direction
    dipole: float = 0.5  # A m², for a mean moment of 1 kg m²


KINDS = {
    "spinner": Kind((0.04, 0.045, 0.06), 0.5, 0.0),
    "wobbler": Kind((0.04, 0.045, 0.06), 0.3, 0.15),
    "brick": Kind((0.045, 0.09, 0.12), 0.1, None),
    "rod": Kind((0.008, 0.04, 0.042), 0.1, None),
    "cube": Kind((0.0020, 0.0021, 0.0023), 0.08, None),
}
_DAMPING = 1000.0  # N m s / T², for a mean moment of 1 kg m²
GYRO_BIAS, GYRO_NOISE = np.radians([0.3, -0.2, 0.1]), math.radians(0.03)
PASS, BETWEEN_PASSES = 400, 1900  # seconds


@dataclass(frozen=True)
class Flight:
    t: Array
    attitude: Rotation
    rate: Array
    magnetometer: Array
    calibrated: Array
    diodes: Array
    gyro: Array
    sun: Array
    temperature: Array

    def only(self, rows: Array) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    def passes(self) -> Self:
        return self.only(np.flatnonzero((self.t - self.t[0]) % BETWEEN_PASSES < PASS))

    def options(self, *names: str) -> dict[str, Any]:
        """The arguments of `reconstruct` that give it these further sensors."""
        diodes = zip(NORMALS.items(), self.diodes.T, strict=True)
        every = {
            "photodiodes": [
                Photodiode(name, self.t, each, normal) for (name, normal), each in diodes
            ],
            "gyro": Gyro(self.t, self.gyro),
            "covariates": [Covariate("temperature", self.t, self.temperature)],
            "magnetometers": [
                Magnetometer("boom", self.t, self.calibrated[:, [1, 2, 0]] / 7 + 300)
            ],
        }
        return {name: every[name] for name in names}

    def reconstructed(self, *sensors: str, **options: Any) -> Reconstruction:
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
            return reconstruct(
                self.t, self.magnetometer, ORBIT, **self.options(*sensors), **options
            )


def fly(
    name: str | Kind,
    random: Random,
    seconds: int = 3000,
    period: float = 2.0,
    sunlit: bool = False,
    knock: float | None = None,
) -> Flight:
    """At a random time of the day, with a random attitude and dipole.

    At the time of a `knock`, the attitude and the rate jump.
    """
    kind = KINDS[name] if isinstance(name, str) else name
    while True:
        start = START + float(random.integers(86400))
        if not sunlit or ORBIT.sunlit(start + np.linspace(0, seconds, 3)).all():
            break
    axis, mean = directions(random, 1)[0], np.mean(kind.moments)
    if kind.nutation is not None:
        axis = np.array([math.sin(kind.nutation), 0, math.cos(kind.nutation)])
    torques = Torques(
        position=lambda t: ORBIT.position(start + t),
        field=lambda t: ORBIT.magnetic_field(start + t),
        dipole=kind.dipole * mean * directions(random, 1)[0],
        damping=_DAMPING * mean,
    )
    jumps = []
    if knock is not None:
        turn, change = directions(random, 2)
        jumps = [Disturbance(knock, turn=turn, rate_change=change * kind.speed / 2)]
    truth = simulate(
        seconds,
        [Sensor("clock", (1, 0, 0), period=period)],
        inertia=kind.moments,
        angular_velocity=kind.speed * axis,
        attitude=any_attitude(random),
        torques=torques,
        disturbances=jumps,
    )
    return measured(start, truth.t, truth.attitude, truth.angular_velocity, random)


def measured(
    start: float, elapsed: Array, attitude: Rotation, rate: Array, random: Random
) -> Flight:
    t, noise = start + elapsed, random.normal(size=(2, len(elapsed), 3))
    raw = raw_telemetry(t, attitude, NOISE, SPIKES, random)
    return Flight(
        t,
        attitude,
        rate,
        raw.magnetometer,
        raw.calibrated,
        np.column_stack(list(raw.diodes.values())),
        rate + GYRO_BIAS + GYRO_NOISE * noise[0],
        attitude.inv().apply(ORBIT.sun(t)) + NOISE * noise[1],
        10 + 12 * np.sin(elapsed / 300),
    )


def score(track: Track, attitude: Rotation) -> list[float]:
    """The share tracked, the median error in degrees, the mean NEES, and the wrong rows."""
    angles, squares = track_errors(track, attitude)
    if not len(angles):
        return [0.0, math.nan, math.nan, 0]
    error = math.degrees(np.median(angles))
    return [track.tracking.mean(), error, squares.mean(), wrong_rows(track, attitude)]


def whole(random: Random, name: str, passes: bool = False) -> list[float]:
    flight = fly(name, random, 3 * BETWEEN_PASSES).passes() if passes else fly(name, random)
    began = time.process_time()
    track = flight.reconstructed().track
    return [*score(track, flight.attitude), time.process_time() - began]


def loop(random: Random, name: str = "spinner", seconds: int = 2500) -> list[float]:
    """From a calibrated magnetometer."""
    flight = fly(name, random, seconds, period=1)
    spin_filter, began = SpinFilter(SpinInitializer(spin_axis="auto")), time.process_time()
    track = spin_filter.run(flight.t, flight.calibrated, ORBIT.magnetic_field(flight.t))
    return [*score(track, flight.attitude), time.process_time() - began]


def _row(label: str, results: Array) -> list[object]:
    _, error, nees, _, seconds = np.nanmedian(results, axis=0)
    tracked, wrong = results[:, 0].mean(), int(results[:, 3].sum())
    return [label, f"{tracked:.0%}", f"{error:.2f}°", f"{nees:.1f}", wrong, f"{seconds:.1f}"]


def main() -> None:
    with study(__doc__, trials=20) as options:
        rows = [_row("spinner, in the loop", run_trials(loop, options.trials))]
        rows += [_row(name, run_trials(whole, options.trials, name)) for name in KINDS]
        for name in ("spinner", "brick"):
            rows.append(
                _row(f"{name}, three passes", run_trials(whole, options.trials, name, True))
            )
    print_table(["flight", "tracked", "error", "NEES", "wrong rows", "CPU (s)"], rows)


if __name__ == "__main__":
    main()
