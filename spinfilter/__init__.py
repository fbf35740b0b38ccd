"""Attitude and spin rate of a spinning spacecraft, with no gyro and no first guess.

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
    "_base.errors": "InputError LimitError SolverError SpinfilterError SpinfilterWarning",
    "_files.aem": "write_aem",
    "_files.reader": "Measurements read_measurements read_telemetry",
    "_files.track_csv": "write_csv",
    "_fitting.estimate": "SpinEstimate",
    "_fitting.solve": "solve_spin solve_tumble",
    "_environment.orbit": "Orbit",
    "_calibration.calibration": "Calibration calibrate_magnetometer",
    "_files.ck": "write_ck",
    "_files.pointing": "pointing roll_pitch_yaw",
    "_files.stk": "write_stk",
    "_live.telemetry_filter": "TelemetryFilter",
    "_reconstruction.reconstruct": "reconstruct",
    "_reconstruction.results": "Check Pass Reconstruction SensorFit Spacecraft",
    "_record.inputs": "Covariate Gyro Magnetometer Photodiode Torquer Wheel",
    "_plots": "plot_cost plot_rate plot_residuals plot_spin_axis plot_track_residuals",
    "_simulation.faults": "Faults",
    "_simulation.flight": "Disturbance",
    "_simulation.sensors": "Sensor",
    "_simulation.simulate": "Simulation simulate",
    "_simulation.torques": "Torques",
    "_report.html": "write_report",
    "_precompile": "precompile",
    "_solvers.trigonometric": "TrigonometricSolution solve_trigonometric_wahba",
    "_solvers.sdp": "SpinProgram SpinProgramSolution",
    "_filter": "SpinFilter",
    "_gyro.estimate": "GyroEstimate",
    "_gyro.initializer": "GyroInitializer",
    "_knowledge.model": "SpacecraftModel",
    "_tracking.initializer": "SpinInitializer TumbleInitializer",
    "_tracking.mekf": "SpinMEKF",
    "_tracking.monitor": "DivergenceMonitor",
    "_tracking.records": "FilterEvent FilterState",
    "_tracking.track": "Track",
    "_base.projections": "Projections",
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
    from ._base.errors import (
        InputError,
        LimitError,
        SolverError,
        SpinfilterError,
        SpinfilterWarning,
    )
    from ._base.projections import Projections
    from ._calibration.calibration import Calibration, calibrate_magnetometer
    from ._environment.orbit import Orbit
    from ._files.aem import write_aem
    from ._files.ck import write_ck
    from ._files.pointing import pointing, roll_pitch_yaw
    from ._files.reader import Measurements, read_measurements, read_telemetry
    from ._files.stk import write_stk
    from ._files.track_csv import write_csv
    from ._filter import SpinFilter
    from ._fitting.estimate import SpinEstimate
    from ._fitting.solve import solve_spin, solve_tumble
    from ._gyro.estimate import GyroEstimate
    from ._gyro.initializer import GyroInitializer
    from ._knowledge.model import SpacecraftModel
    from ._live.telemetry_filter import TelemetryFilter
    from ._plots import plot_cost, plot_rate, plot_residuals, plot_spin_axis, plot_track_residuals
    from ._precompile import precompile
    from ._reconstruction.reconstruct import reconstruct
    from ._reconstruction.results import Check, Pass, Reconstruction, SensorFit, Spacecraft
    from ._record.inputs import Covariate, Gyro, Magnetometer, Photodiode, Torquer, Wheel
    from ._report.html import write_report
    from ._simulation.faults import Faults
    from ._simulation.flight import Disturbance
    from ._simulation.sensors import Sensor
    from ._simulation.simulate import Simulation, simulate
    from ._simulation.torques import Torques
    from ._solvers.sdp import SpinProgram, SpinProgramSolution
    from ._solvers.trigonometric import TrigonometricSolution, solve_trigonometric_wahba
    from ._tracking.initializer import SpinInitializer, TumbleInitializer
    from ._tracking.mekf import SpinMEKF
    from ._tracking.monitor import DivergenceMonitor
    from ._tracking.records import FilterEvent, FilterState
    from ._tracking.track import Track
else:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
