"""reconstruct with a gyro on satellites that turn slowly, where one vector shows least."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from spinfilter._simulation.telemetry import START

from . import fleet
from .campaign import Array, Random, print_table, run_trials, study
from .raw import ORBIT
from .scenes import any_attitude

WANDERS = "periodic", "smooth", "rough"
TUMBLER = fleet.Kind((0.045, 0.09, 0.12), math.radians(0.2), None, dipole=0.03)
_SECONDS, _PERIOD = 7200, 10.0
_WANDER = 400.0  # counts, or 4 µT
_SLEW_TIME = 100.0


def wander(random: Random, shape: str, count: int) -> Array:
    """With an RMS of 1 on each axis."""
    if shape == "periodic":
        turns = _PERIOD * np.arange(count)[:, None] / random.uniform(3000, 8000, 3)
        return np.asarray(math.sqrt(2) * np.sin(math.tau * (turns + random.random(3))))
    noise = random.normal(size=(3 * count, 3))
    if shape == "smooth":
        noise = gaussian_filter1d(noise, 500 / _PERIOD, axis=0, mode="wrap")
    else:
        noise = lfilter([1], [1, -math.exp(-_PERIOD / 3000)], noise, axis=0)
    return np.asarray(noise[-count:] / noise.std())


def tumbler(random: Random, shape: str) -> list[float]:
    flight = fleet.fly(TUMBLER, random, _SECONDS, _PERIOD)
    counts = flight.magnetometer + _WANDER * wander(random, shape, len(flight.t))
    result = replace(flight, magnetometer=counts).reconstructed("gyro")
    return fleet.score(result.track, flight.attitude)


def pointed_flight(random: Random, slew: float) -> fleet.Flight:
    """Held in the orbit's frame, with a yaw of `slew` radians halfway."""
    start, mounting = START + float(random.integers(86400)), any_attitude(random)

    def attitude(elapsed: Array) -> Rotation:
        up = ORBIT.position(start + elapsed)
        normal = np.cross(up, ORBIT.position(start + elapsed + 1))
        axes = np.stack([np.cross(normal, up), normal, up], axis=-1)
        frame = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
        done = ((elapsed - _SECONDS / 2) / _SLEW_TIME).clip(-0.5, 0.5)
        yaw = np.outer(slew / 2 * np.sin(math.pi * done), [0, 0, 1])
        return frame * Rotation.from_rotvec(yaw) * mounting

    elapsed = np.arange(0, _SECONDS, _PERIOD)
    rate = (attitude(elapsed - 0.5).inv() * attitude(elapsed + 0.5)).as_rotvec()
    return fleet.measured(start, elapsed, attitude(elapsed), rate, random)


def pointed(random: Random) -> list[float]:
    flight = pointed_flight(random, math.radians(random.uniform(1, 6)))
    return fleet.score(flight.reconstructed("gyro").track, flight.attitude)


def _row(label: str, results: Array) -> list[object]:
    tracked, error, nees, wrong = results.T
    errors = f"{np.nanmedian(error):.1f}°", f"{np.nanmax(error):.1f}°"
    return [label, f"{tracked.mean():.0%}", *errors, f"{np.nanmedian(nees):.1f}", int(wrong.sum())]


def main() -> None:
    with study(__doc__, trials=20) as options:
        rows = [
            _row(f"tumbler, {shape} wander", run_trials(tumbler, options.trials, shape))
            for shape in WANDERS
        ]
        rows.append(_row("pointed, with a slew of 1° to 6°", run_trials(pointed, options.trials)))
    print_table(["flight", "tracked", "error", "worst flight", "NEES", "wrong rows"], rows)


if __name__ == "__main__":
    main()
