"""Passive satellites under gravity gradient, a dipole and eddy currents, with raw telemetry."""

import math
import warnings
from dataclasses import dataclass, fields, replace
from functools import partial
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
    reconstruct,
)
from spinfilter._simulation.telemetry import NORMALS, START, raw_telemetry

from . import scoring
from .campaign import Array, Random
from .one_stream import simulate
from .raw import NOISE, ORBIT, SPIKES
from .scenes import any_attitude, directions
from .scoring import Case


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

    def case(self, *sensors: str, **options: Any) -> Case:
        """Return the case of `reconstruct`, with the magnetometer and these further sensors."""
        options |= self.options(*sensors)
        return Case(
            partial(reconstruct, self.t, self.magnetometer, ORBIT, **options), self.attitude
        )

    def reconstructed(self, *sensors: str, **options: Any) -> Reconstruction:
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
            result: Reconstruction = self.case(*sensors, **options).estimate()
        return result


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
    axis = directions(random, 1)[0]
    if kind.nutation is not None:
        axis = np.array([math.sin(kind.nutation), 0, math.cos(kind.nutation)])
    torques, jumps = _torques(kind, random, start), []
    if knock is not None:
        turn, change = directions(random, 2)
        jumps = [Disturbance(knock, turn=turn, rate_change=change * kind.speed / 2)]
    truth = simulate(
        seconds,
        [Sensor("clock", (1, 0, 0), period=period)],
        np.random.default_rng(0),  # only the truth is used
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


def score(track: Any, attitude: Rotation) -> list[float]:
    """Return the share tracked, the median error in degrees, the mean NEES, and the wrong rows."""
    return list(scoring.score(track, attitude)[:4])


def passive(random: Random, name: str, *sensors: str, seconds: int = 2000) -> Case:
    return fly(name, random, seconds).case(*sensors)


def three_passes(random: Random, name: str) -> Case:
    return fly(name, random, 2 * BETWEEN_PASSES + PASS).passes().case()


def deployment(random: Random) -> Case:
    """Return two passes, between which a rod becomes a brick."""
    before = fly("rod", random, 800)
    moments, rate = KINDS["brick"].moments, before.rate[-1] / 2
    clock = [Sensor("clock", (1, 0, 0), period=2)]
    torques = _torques(KINDS["brick"], random, before.t[0] + BETWEEN_PASSES)
    after = simulate(
        800,
        clock,
        np.random.default_rng(0),
        inertia=moments,
        angular_velocity=rate,
        torques=torques,
    )
    elapsed = np.append(before.t - before.t[0], after.t + BETWEEN_PASSES)
    attitude = Rotation.concatenate([before.attitude, after.attitude])
    rates = np.vstack([before.rate, after.angular_velocity])
    case = measured(before.t[0], elapsed, attitude, rates, random).case()
    return case._replace(is_diagnosed=lambda result, _: "deployment" in result.passes[1].reason)


def with_a_model(random: Random, change: str = "") -> Case:
    """Return a brick's pass of 70 s with the model of its flight so far.

    If the "magnetometer" or the whole "spacecraft" has changed since, the pass lasts 800 s.
    """
    flight = fly("brick", random, 3200)
    model = flight.only(np.arange(1200)).reconstructed().model
    later = flight.only(np.arange(1200, 1600) if change else np.arange(1400, 1435))
    if change == "magnetometer":
        later = replace(later, magnetometer=later.magnetometer * [1.15, 1, 0.9] + 1000)
    elif change == "spacecraft":
        later = fly("rod", random, 800)
    case = later.case(model=model)
    return case.warning_of("contradict the model") if change else case


def calibrated_loop(flight: Flight) -> Case:
    """Return the case of `SpinFilter` on the calibrated magnetometer, with its axis unknown."""
    spin_filter, field = (
        SpinFilter(SpinInitializer(spin_axis="auto")),
        ORBIT.magnetic_field(flight.t),
    )
    return Case(partial(spin_filter.run, flight.t, flight.calibrated, field), flight.attitude)


def loop(random: Random, name: str = "spinner", seconds: int = 2500) -> list[float]:
    """Return the `score` of `calibrated_loop`, and its seconds of CPU."""
    case = calibrated_loop(flight := fly(name, random, seconds, period=1))
    outcome = scoring.run(case)
    return [*score(outcome.track, flight.attitude), outcome.seconds]


def _torques(kind: Kind, random: Random, start: float) -> Torques:
    mean = float(np.mean(kind.moments))
    return Torques(
        position=lambda t: ORBIT.position(start + t),
        field=lambda t: ORBIT.magnetic_field(start + t),
        dipole=kind.dipole * mean * directions(random, 1)[0],
        damping=_DAMPING * mean,
    )
