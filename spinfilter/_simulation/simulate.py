"""The public simulator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks
from .._data.errors import InputError
from .._data.inertia import inertia_tensor
from .._data.projections import Projections
from .._math.types import Array
from . import faults
from .flight import Disturbance, fly
from .sensors import Sensor, projections_of, random_directions, schedule
from .torques import Torques, law_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
    """Measurements and the truth, a row a sample, in time order."""

    t: Array
    sensor: Array
    body: Array
    reference: Array
    sigma: Array
    wild: Array
    attitude: Rotation
    angular_velocity: Array
    projections: tuple[Projections, ...] = ()
    """The samples of each scalar sensor."""


def simulate(
    duration: float,
    sensors: Sequence[Sensor] | None = None,
    *,
    spin_rate: float = 0.5,
    inertia: ArrayLike = (15.0, 11.0, 10.0),
    nutation: float = 0.0,
    angular_velocity: ArrayLike | None = None,
    attitude: Rotation | None = None,
    disturbances: Sequence[Disturbance] = (),
    torques: Torques | None = None,
    seed: int | Sequence[int] | np.random.Generator = 0,
) -> Simulation:
    """Return simulated measurements and their truth, for the times from 0 up to `duration`.

    Args:
        sensors: By default one sensor of random directions, at 1 Hz.
        spin_rate: The first rate about the major axis of `inertia`, which by default is x.
        nutation: The first angle between the angular momentum and that axis.
        angular_velocity: Any first body rate, in place of `spin_rate` and `nutation`.
        attitude: The first attitude, by default a random one.
        torques: By default none acts.
    """
    duration = checks.number("duration", duration, above=0)
    tensor = inertia_tensor(inertia)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r:.60}") from None
    first = random.normal(size=4) if attitude is None else checks.rotation("attitude", attitude)
    if angular_velocity is None:
        rate = _spin(tensor, checks.number("spin_rate", spin_rate), nutation)
    else:
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
    sensors = [Sensor("vector")] if sensors is None else list(sensors)
    if not sensors or not all(isinstance(sensor, Sensor) for sensor in sensors):
        raise InputError("sensors must be a list of one or more Sensor objects")

    parts = [schedule(sensor, duration, random) for sensor in sensors if sensor.normal is None]
    if not parts:
        raise InputError("sensors must include one of vectors, with no normal")
    t, names, reference, sigma, wild = map(np.concatenate, zip(*parts, strict=True))
    if not len(t):
        raise InputError("duration is too short for any of the sensors to take a sample")
    order = t.argsort(kind="stable")
    t, names, reference, sigma, wild = (a[order] for a in (t, names, reference, sigma, wild))

    def truth_at(times: Array) -> tuple[Rotation, Array]:
        torque = None if torques is None else law_of(torques, tensor, max(duration, times[-1]))
        return fly(times, Rotation.from_quat(first), rate, tensor, disturbances, torque)

    attitudes, rates = truth_at(t)
    true_body = attitudes.apply(reference, inverse=True)
    # Only the part of this turn across the vector moves it, by sigma on each axis.
    turns = random.normal(size=(len(t), 3)) * sigma[:, None]
    turns -= true_body * np.vecdot(turns, true_body)[:, None]
    body = Rotation.from_rotvec(turns).apply(true_body)
    body[wild] = random_directions(random, int(wild.sum()))
    truth = Simulation(
        t=t,
        sensor=names,
        body=body,
        reference=reference,
        sigma=sigma,
        wild=wild,
        attitude=attitudes,
        angular_velocity=rates,
        projections=tuple(
            projections_of(sensor, duration, lambda times: truth_at(times)[0], random)
            for sensor in sensors
            if sensor.normal is not None
        ),
    )
    if all(sensor.faults is None for sensor in sensors):
        return truth
    truth = _with_faults(truth, sensors, random)
    attitudes, rates = truth_at(truth.t)  # the truth is that at the time stamped
    return replace(truth, attitude=attitudes, angular_velocity=rates)


def _spin(tensor: Array, spin_rate: float, nutation: float) -> Array:
    if checks.number("nutation", nutation, at_least=0) >= math.pi / 2:
        raise InputError("nutation must be below a right angle; give angular_velocity instead")
    negated, axes = np.linalg.eigh(-tensor)
    major, minor = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes.T[[0, 2]])
    return np.asarray(spin_rate * (major + minor * math.tan(nutation) * negated[0] / negated[2]))


def _with_faults(
    truth: Simulation, sensors: Sequence[Sensor], random: np.random.Generator
) -> Simulation:
    """Return the samples as the faults leave them, in the order of their stamps."""
    t, body, reference = truth.t.copy(), truth.body.copy(), truth.reference.copy()
    for sensor in sensors:
        rows = np.flatnonzero(truth.sensor == sensor.name)
        if sensor.faults is None or not len(rows):
            continue
        if not isinstance(sensor.faults, faults.Faults):
            raise InputError(f"faults must be a Faults object, not {sensor.faults!r:.60}")
        body[rows] = faults.readings(
            sensor.faults, t[rows], body[rows], truth.attitude[rows], random
        )
        reference[rows] = faults.references(sensor.faults, reference[rows], random)
        t[rows] = faults.stamps(sensor.faults, t[rows]).clip(0)
    order = t.argsort(kind="stable")
    parts = {name: getattr(truth, name)[order] for name in ("sensor", "sigma", "wild")}
    return replace(truth, t=t[order], body=body[order], reference=reference[order], **parts)
