"""Satellites with wheels and magnetorquers, and their logs: true, faulty or missing."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spinfilter import Covariate, Torquer, Torques, Wheel
from spinfilter._simulation.actuators import Actuators, earth_pointing, fly_actuated, spin_control
from spinfilter._simulation.telemetry import START
from spinfilter._simulation.torques import law_of

from . import fleet
from .campaign import Array, Random
from .raw import ORBIT
from .scenes import any_attitude, directions
from .scoring import Case

ROTOR, TACHOMETER = 2e-5, 0.3  # kg m², and rad/s of noise
MOMENTS = {
    "gyrostat": (0.05, 0.09, 0.12),
    "steered": (0.05, 0.09, 0.12),
    "torqued": (0.04, 0.042, 0.07),
}
_COIL_FIELD = 200.0  # counts of the magnetometer for each A m²


class Actuated(NamedTuple):
    flight: fleet.Flight
    logs: dict[str, Any]  # as arguments of `reconstruct`
    momentum: Array  # of the wheels at first


def fly(
    name: str, random: Random, seconds: int = 2000, acquires: bool = False, dipole: float = 0.6
) -> Actuated:
    """A steered one that `acquires` begins at any attitude, and slews later."""
    start, tensor = START + float(random.integers(86400)), np.diag(MOMENTS[name])
    t, attitude = start + np.arange(seconds + 1.0), any_attitude(random)
    passive = Torques(
        position=lambda s: ORBIT.position(start + s),
        field=lambda s: ORBIT.magnetic_field(start + s),
        dipole=0.01 * directions(random, 1)[0],
    )
    momentum = random.uniform(0.004, 0.01) * directions(random, 1)[0] * (name != "torqued")
    given, rate = Actuators(momentum=tuple(momentum)), 0.1 * directions(random, 1)[0]
    if name == "steered":
        starts = np.arange(600 + 400 * acquires, seconds, 800)
        slews = np.column_stack([starts, random.uniform(0.7, 2, len(starts))])
        target = earth_pointing(lambda s: ORBIT.position(start + s), slews)
        given, rate = given._replace(target=target), np.zeros(3)
        attitude = attitude if acquires else target(np.zeros(1))[0]
    elif name == "torqued":
        given, rate = Actuators(dipole=spin_control(seconds, dipole)), np.array([0, 0, 0.5])
    law = law_of(passive, tensor, seconds)
    truth = fly_actuated(ORBIT.magnetic_field(t), attitude, rate, tensor, law, given)
    rows = slice(None, None, 2)
    flight = fleet.measured(start, t[rows] - start, truth.attitude[rows], truth.rate[rows], random)
    flight.magnetometer[:] += np.rint(truth.dipole[rows] @ random.normal(0, _COIL_FIELD, (3, 3)))
    speeds = truth.momentum / ROTOR + random.normal(0, TACHOMETER, truth.momentum.shape)
    axes = list(zip("xyz", np.eye(3), strict=True))
    logs: dict[str, Any] = {"wheels": [Wheel(n, t, speeds @ axis, axis, ROTOR) for n, axis in axes]}
    if name == "torqued":
        logs = {"torquers": [Torquer(n, t, truth.dipole @ axis, axis) for n, axis in axes]}
    return Actuated(flight, logs, momentum)


def logged(random: Random, name: str, seconds: int = 2000, acquires: bool = False) -> Case:
    flight, logs, _ = fly(name, random, seconds, acquires)
    return flight.case(**logs)


def unlogged(random: Random, name: str, *sensors: str, seconds: int = 2000) -> Case:
    return fly(name, random, seconds).flight.case(*sensors)


def torquer_on_a_wrong_axis(random: Random) -> Case:
    flight, logs, _ = fly("torqued", random)
    *right, wrong = logs["torquers"]
    case = flight.case(torquers=[*right, replace(wrong, axis=(0, 1, 0))])
    return case.warning_of("'z' has a log that contradicts")


def weak_precession(random: Random) -> Case:
    """Return a spinner precessed by a torquer whose field is known, and whose torque is not."""
    flight, logs, _ = fly("torqued", random, 3000, dipole=0.2)
    *known, other = logs["torquers"]
    return flight.case(torquers=known, covariates=[Covariate("z", other.t, other.commands)])


def stuck_tachometer(random: Random) -> Case:
    flight, logs, _ = fly("steered", random, 1500)
    *right, wheel = logs["wheels"]
    stuck = replace(wheel, speeds=wheel.speeds[np.arange(1501).clip(max=1250)])
    case = flight.case(wheels=[*right, stuck])
    return case.warning_of("'z' is stuck at a constant value in 251 of")


def tachometer_with_a_dead_band(random: Random) -> Case:
    """Return a steered satellite whose slowest wheel reads zero for a quarter of the time."""
    flight, logs, _ = fly("steered", random, 1500)
    least = min(np.quantile(np.abs(each.speeds), 0.25) for each in logs["wheels"])
    wheels = [replace(e, speeds=e.speeds * (np.abs(e.speeds) > least)) for e in logs["wheels"]]
    return flight.case(wheels=wheels).warning_of("")


def commands_as_they_change(random: Random) -> Case:
    """Return a spinner whose axial torquer is logged only when it is switched."""
    flight, logs, _ = fly("torqued", random)
    *others, axial = logs["torquers"]
    rows = np.flatnonzero(np.diff(axial.commands)) + 1
    return flight.case(
        torquers=[*others, replace(axial, t=axial.t[rows], commands=axial.commands[rows])]
    )


def steered_with_a_step_of_the_gyro(random: Random) -> Case:
    """Return a satellite with no logs, whose gyro's bias jumps by 0.5°/s before its first slew."""
    flight = fly("steered", random, 1200).flight
    step = np.outer(flight.t > flight.t[0] + 400, math.radians(0.5) * directions(random, 1)[0])
    case = replace(flight, gyro=flight.gyro + step).case("gyro")
    return case._replace(is_diagnosed=lambda result, _: len(result.sensors["gyro"].steps) == 1)


def log_of_no_wheel(random: Random) -> Case:
    flight = fleet.fly("brick", random, 600)
    case = flight.case(wheels=[Wheel("x", flight.t, 100 * np.sin(flight.t / 40), (1, 0, 0))])
    return case.warning_of("'x' has a log that contradicts.*no effect")
