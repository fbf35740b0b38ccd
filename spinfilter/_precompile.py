"""Compiling the numerical core beforehand, for a program that cannot afford a pause."""

import warnings

import numpy as np

from ._data.errors import SpinfilterWarning
from ._environment.orbit import Orbit
from ._gyro.initializer import GyroInitializer
from ._initializer import SpinInitializer, TumbleInitializer
from ._math.jit import set_patience
from ._mekf import SpinMEKF
from ._reconstruct.live.telemetry_filter import TelemetryFilter
from ._simulation.faults import Faults
from ._simulation.flight import Disturbance
from ._simulation.sensors import Sensor
from ._simulation.simulate import simulate
from ._simulation.telemetry import START, TLE, raw_telemetry
from ._spin_filter import SpinFilter
from ._window.solve import solve_spin, solve_tumble

_INERTIA = (15.0, 11.0, 10.0)


def precompile() -> None:
    """Compile the solvers and the filters now, or load them from the cache if they are in it.

    By default a part is compiled only once it has been used enough for that to pay, which pauses
    the program for some seconds. After this call no solve or filter step pauses to compile.
    """
    set_patience(0.0)
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        _run_spins()
        _run_rigid_bodies()
        _run_with_a_gyro()
        _run_raw_telemetry()


def _run_spins() -> None:
    sensors = [Sensor("any", wild=0.05), Sensor("diode", (0, 0.6, 0.8), normal=(0, 1, 0))]
    data = simulate(400, sensors, disturbances=[Disturbance(300, turn=(0, 1, 0))])
    samples = data.t, data.body, data.reference
    for axis in ("x", "auto"):
        initializer = SpinInitializer(sigma=0.01, spin_axis=axis)
        SpinFilter(initializer).run(*samples, smooth=True)
        SpinFilter(initializer).run(*samples, projections=data.projections)
    data = simulate(3000, [Sensor("any", jitter=0.5, faults=Faults(fresh=0.9))])
    solve_spin(data.t, data.body, data.reference)


def _run_rigid_bodies() -> None:
    data = simulate(60, inertia=_INERTIA, nutation=0.3)
    samples = data.t, data.body, data.reference
    SpinFilter(SpinInitializer(sigma=0.01), inertia=_INERTIA).run(*samples, smooth=True)
    for inertia in (_INERTIA, "auto"):
        initializer = TumbleInitializer(inertia=inertia, max_rate=1, sigma=0.01)
        SpinFilter(initializer).run(*samples, smooth=True)
    steady = simulate(10)
    for estimate in (
        solve_spin(steady.t, steady.body, steady.reference),
        solve_tumble(*samples, inertia="auto", max_rate=1),
    ):
        SpinMEKF(estimate).predict_update(1.0, data.body[0], data.reference[0], 0.01)


def _run_with_a_gyro() -> None:
    data = simulate(60)
    loop = SpinFilter(GyroInitializer(sigma=0.01))
    loop.run(data.t, data.body, data.reference, gyro=data.angular_velocity)


def _run_raw_telemetry() -> None:
    clock = [Sensor("clock", (1, 0, 0), period=2.0)]
    truth = simulate(450, clock, inertia=(4.5, 9, 12), angular_velocity=(0.05, 0.06, 0.08))
    raw = raw_telemetry(START + truth.t, truth.attitude, 0.003, 0.0, np.random.default_rng(0))
    loop = TelemetryFilter(Orbit.from_tle(TLE))
    for t, counts in zip(raw.t, raw.magnetometer, strict=True):
        loop.step(t, counts)
