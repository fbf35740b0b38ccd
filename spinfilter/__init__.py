"""Attitude and spin rate of a spinning spacecraft, with no gyro and no first guess.

An initializer solves a sliding window to its global optimum, that starts a filter, and a monitor
says when to start again. `SpinFilter` is this loop, with audits of each lock besides:

    initializer, monitor, ekf = SpinInitializer(window=10), DivergenceMonitor(), None
    for t, body, reference in stream:
        if ekf is None:
            initializer.add(t, body, reference, sigma)
            if initializer.ready and initializer.estimate().ok:
                ekf = SpinMEKF(initializer.estimate())
            continue
        ekf.predict(t - ekf.time)
        monitor.check(*ekf.innovation(body, reference, sigma), reference)
        ekf.update(body, reference, sigma)
        if monitor.diverged:
            initializer, monitor, ekf = SpinInitializer(window=10), DivergenceMonitor(), None

Conventions, throughout:

- Seconds, radians and rad/s. A name that holds degrees ends in `_deg`.
- `attitude` is a SciPy `Rotation` from body to inertial: `attitude.apply(body) ≈ reference`.
- `angular_velocity` is what a gyro on the body would read.
- `true_attitude = attitude * Rotation.from_rotvec(δθ)` and `true_rate = angular_velocity + δω`.
  Every `covariance` is 6×6 over (δθ, δω), in the body frame.
- `sigma` is the noise of a measured direction, per axis. `rate_noise` is the random walk of each
  component of the body rate, in rad/s/√s.

The names in `__all__` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Modules load on first use, since SciPy, filterpy, cvxpy and Matplotlib take seconds to import.
_HOMES = {
    "_data.errors": "InputError LimitError SolverError SpinfilterError SpinfilterWarning",
    "_io.aem": "write_aem",
    "_io.reader": "Measurements read_measurements read_telemetry",
    "_io.track_csv": "write_csv",
    "_window.estimate": "SpinEstimate",
    "_window.solve": "solve_spin solve_tumble",
    "_environment.orbit": "Orbit",
    "_model.calibration.calibration": "Calibration calibrate_magnetometer",
    "_io.ck": "write_ck",
    "_io.pointing": "pointing roll_pitch_yaw",
    "_io.stk": "write_stk",
    "_reconstruct.live.telemetry_filter": "TelemetryFilter",
    "_reconstruct.reconstruct": "reconstruct",
    "_reconstruct.results": "Check Pass Reconstruction SensorFit Spacecraft",
    "_telemetry.inputs": "Covariate Gyro Magnetometer Photodiode Torquer Wheel",
    "_report.plots": "plot_cost plot_rate plot_residuals plot_spin_axis plot_track_residuals",
    "_simulation.faults": "Faults",
    "_simulation.flight": "Disturbance",
    "_simulation.sensors": "Sensor",
    "_simulation.simulate": "Simulation simulate",
    "_simulation.torques": "Torques",
    "_report.html": "write_report",
    "_precompile": "precompile",
    "_window.trigonometric": "TrigonometricSolution solve_trigonometric_wahba",
    "_window.spin_program": "SpinProgram SpinProgramSolution",
    "_spin_filter": "SpinFilter",
    "_gyro.estimate": "GyroEstimate",
    "_gyro.initializer": "GyroInitializer",
    "_batch.priors.model": "SpacecraftModel",
    "_initializer": "SpinInitializer TumbleInitializer",
    "_mekf": "SpinMEKF",
    "_monitor": "DivergenceMonitor",
    "_data.records": "FilterEvent FilterState",
    "_data.track": "Track",
    "_data.projections": "Projections",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = [
    "Calibration",
    "Check",
    "Covariate",
    "Disturbance",
    "DivergenceMonitor",
    "Faults",
    "FilterEvent",
    "FilterState",
    "Gyro",
    "GyroEstimate",
    "GyroInitializer",
    "InputError",
    "LimitError",
    "Magnetometer",
    "Measurements",
    "Orbit",
    "Pass",
    "Photodiode",
    "Projections",
    "Reconstruction",
    "Sensor",
    "SensorFit",
    "Simulation",
    "SolverError",
    "Spacecraft",
    "SpacecraftModel",
    "SpinEstimate",
    "SpinFilter",
    "SpinInitializer",
    "SpinMEKF",
    "SpinProgram",
    "SpinProgramSolution",
    "SpinfilterError",
    "SpinfilterWarning",
    "TelemetryFilter",
    "Torquer",
    "Torques",
    "Track",
    "TrigonometricSolution",
    "TumbleInitializer",
    "Wheel",
    "calibrate_magnetometer",
    "plot_cost",
    "plot_rate",
    "plot_residuals",
    "plot_spin_axis",
    "plot_track_residuals",
    "pointing",
    "precompile",
    "read_measurements",
    "read_telemetry",
    "reconstruct",
    "roll_pitch_yaw",
    "simulate",
    "solve_spin",
    "solve_trigonometric_wahba",
    "solve_tumble",
    "write_aem",
    "write_ck",
    "write_csv",
    "write_report",
    "write_stk",
]

if TYPE_CHECKING:
    from ._batch.priors.model import SpacecraftModel
    from ._data.errors import (
        InputError,
        LimitError,
        SolverError,
        SpinfilterError,
        SpinfilterWarning,
    )
    from ._data.projections import Projections
    from ._data.records import FilterEvent, FilterState
    from ._data.track import Track
    from ._environment.orbit import Orbit
    from ._gyro.estimate import GyroEstimate
    from ._gyro.initializer import GyroInitializer
    from ._initializer import SpinInitializer, TumbleInitializer
    from ._io.aem import write_aem
    from ._io.ck import write_ck
    from ._io.pointing import pointing, roll_pitch_yaw
    from ._io.reader import Measurements, read_measurements, read_telemetry
    from ._io.stk import write_stk
    from ._io.track_csv import write_csv
    from ._mekf import SpinMEKF
    from ._model.calibration.calibration import Calibration, calibrate_magnetometer
    from ._monitor import DivergenceMonitor
    from ._precompile import precompile
    from ._reconstruct.live.telemetry_filter import TelemetryFilter
    from ._reconstruct.reconstruct import reconstruct
    from ._reconstruct.results import Check, Pass, Reconstruction, SensorFit, Spacecraft
    from ._report.html import write_report
    from ._report.plots import (
        plot_cost,
        plot_rate,
        plot_residuals,
        plot_spin_axis,
        plot_track_residuals,
    )
    from ._simulation.faults import Faults
    from ._simulation.flight import Disturbance
    from ._simulation.sensors import Sensor
    from ._simulation.simulate import Simulation, simulate
    from ._simulation.torques import Torques
    from ._spin_filter import SpinFilter
    from ._telemetry.inputs import Covariate, Gyro, Magnetometer, Photodiode, Torquer, Wheel
    from ._window.estimate import SpinEstimate
    from ._window.solve import solve_spin, solve_tumble
    from ._window.spin_program import SpinProgram, SpinProgramSolution
    from ._window.trigonometric import TrigonometricSolution, solve_trigonometric_wahba
else:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
