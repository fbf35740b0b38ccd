"""Satellites that turn slowly, where one vector shows least."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from spinfilter._simulation.telemetry import START

from . import fleet
from .campaign import Array, Random
from .raw import ORBIT
from .scenes import any_attitude
from .scoring import Case

DRIFTER = fleet.Kind((0.045, 0.09, 0.12), 0.003, None, dipole=0.06)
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


def tumbler(random: Random, shape: str) -> Case:
    flight = fleet.fly(TUMBLER, random, _SECONDS, _PERIOD)
    counts = flight.magnetometer + _WANDER * wander(random, shape, len(flight.t))
    return replace(flight, magnetometer=counts).case("gyro")


def drifter(random: Random) -> Case:
    """Return a free body that turns no faster than one that is held in the orbit's frame might."""
    case = fleet.fly(DRIFTER, random, 1500, _PERIOD).case()
    return case._replace(is_diagnosed=lambda result, _: not result.passes[0].controlled)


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


def pointed(random: Random, *sensors: str) -> Case:
    return pointed_flight(random, math.radians(random.uniform(1, 6))).case(*sensors)
