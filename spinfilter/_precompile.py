"""Compiling the numerical core beforehand, for a program that cannot afford a pause."""

import warnings

from ._base.errors import SpinfilterWarning
from ._filter import SpinFilter
from ._fitting.solve import solve_spin, solve_tumble
from ._kernels.jit import set_patience
from ._simulation.faults import Faults
from ._simulation.flight import Disturbance
from ._simulation.sensors import Sensor
from ._simulation.simulate import simulate
from ._tracking.initializer import SpinInitializer, TumbleInitializer
from ._tracking.mekf import SpinMEKF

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
