"""`TelemetryFilter` on raw telemetry, with no hindsight."""

from typing import Any

import numpy as np

from spinfilter import TelemetryFilter, Track
from spinfilter._simulation.telemetry import NORMALS

from . import actuated, fleet
from .campaign import Random
from .raw import ORBIT
from .scoring import Case


def run(loop: TelemetryFilter, flight: fleet.Flight, every: bool = False, **logs: Any) -> Track:
    """Return the states that a live user sees, from the magnetometer or from `every` sensor."""
    if every:
        diodes = dict(zip(NORMALS, flight.diodes.T, strict=True))
        logs |= {"sun": flight.sun, "gyro": flight.gyro, "photodiodes": diodes}
    return loop.run(flight.t, flight.magnetometer, **logs, hindsight=False)


def case(flight: fleet.Flight, every: bool = False, **options: Any) -> Case:
    loop = TelemetryFilter(ORBIT, photodiodes=NORMALS if every else None, **options)
    return Case(lambda: run(loop, flight, every), flight.attitude)


def passive(random: Random, name: str, every: bool = False, knock: float | None = None) -> Case:
    return case(fleet.fly(name, random, 1500, sunlit=every, knock=knock), every)


def lossy(random: Random) -> Case:
    """Return a brick that loses a seventh of its rows, and 200 s."""
    flight = fleet.fly("brick", random, 1500)
    kept = (random.random(len(flight.t)) > 1 / 7) & (np.abs(flight.t - flight.t[500]) > 100)
    return case(flight.only(np.flatnonzero(kept)))


def frozen(random: Random) -> Case:
    """Return a brick whose magnetometer repeats one reading for 200 s."""
    flight = fleet.fly("brick", random, 1500)
    flight.magnetometer[450:550] = flight.magnetometer[449]
    return case(flight)


def with_a_model(random: Random) -> Case:
    """Return a brick with the model of an earlier part of its flight."""
    flight = fleet.fly("brick", random, 3600)
    model = flight.only(np.arange(1200)).reconstructed().model
    return case(flight.only(np.arange(1400, 1800)), model=model)


def with_logs(random: Random, name: str, seconds: int, acquires: bool = False) -> Case:
    """Return a satellite with the logs of its wheels or its torquers."""
    flight, logs, _ = actuated.fly(name, random, seconds, acquires)
    ((group, actuators),) = logs.items()
    axes: dict[str, Any] = {group: {log.name: log.axis for log in actuators}}
    values = {log.name: log.speeds if group == "wheels" else log.commands for log in actuators}
    rows: dict[str, Any] = {
        group: {name: log[::2][: len(flight.t)] for name, log in values.items()}
    }
    return Case(lambda: run(TelemetryFilter(ORBIT, **axes), flight, **rows), flight.attitude)
