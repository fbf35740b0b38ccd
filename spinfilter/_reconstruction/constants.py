"""The fitted constants, as a user is told them: the spacecraft, the sensors and the calibration."""

import math
from dataclasses import replace

import numpy as np

from .._base.dynamics import SHAPES
from .._base.statistics import scatter, thinned
from .._base.types import Array
from .._sensors.calibration import Calibration, undetermined_phrases
from .._sensors.magnetometer import DRIFT_TIME, RawMagnetometer
from .._trajectory.arc import Arc
from .._trajectory.fit import Fit
from .._trajectory.linearise import inlier_weights
from .._trajectory.motion import FIELD_UNIT, RigidBody
from .._trajectory.parameters import Gaussian
from .._trajectory.sensor import SensorModel
from .results import Residuals, SensorFit, Spacecraft

_TESLA = FIELD_UNIT * 1e-9
_SHOWN = 16.0  # χ²: four sigmas from zero
_MOST_PLOTTED = 6000  # residuals of one sensor


def spacecraft_of(arc: Arc, constants: Gaussian, given: Array | None) -> Spacecraft:
    motion, found = arc.motion, Spacecraft(inertia=given)
    if not isinstance(motion, RigidBody):
        return found
    if given is None:
        spread = constants.spread(motion.named("inertia"))
        sigma = np.sqrt(np.einsum("aij,ab,bij->ij", SHAPES, spread, SHAPES))
        found = Spacecraft(inertia=_of_a_real_body(motion.inertia(arc.values)), inertia_sigma=sigma)
    moment = 1.0 if given is None else given.trace() / 3
    if _is_shown(constants, name := motion.named("dipole")):
        dipole, sigma = constants.with_sigma(name, moment / _TESLA)
        found = replace(found, dipole=dipole, dipole_sigma=sigma)
    if _is_shown(constants, name := motion.named("damping")):
        damping, sigma = constants.with_sigma(name, moment / _TESLA**2)
        found = replace(found, damping=damping.item(), damping_sigma=sigma.item())
    return found


def _is_shown(constants: Gaussian, name: str) -> bool:
    if name not in constants.layout:
        return False
    value = constants.value(name)
    return bool(value @ np.linalg.solve(constants.spread(name), value) > _SHOWN)


def _of_a_real_body(tensor: Array) -> Array:
    """The estimate for a flat plate may pass the triangle inequality by its own error."""
    moments, axes = np.linalg.eigh(tensor)
    excess = max(moments[2] - 1.5, 0.0)
    return np.asarray((axes * (moments + excess * np.array([0.5, 0.5, -1]))) @ axes.T)


def sensor_fit(name: str, fits: list[Fit]) -> tuple[SensorFit, Residuals | None]:
    """`fits` has the one with the most readings first."""
    used, squares, times, misfits, models = 0, 0.0, [], [], []
    for arc in (arc for fit in fits for arc in fit.arcs):
        for sensor in (each for each in arc.sensors if each.name == name):
            misfit, noise = arc.misfits(sensor), arc.levels[sensor.noise.name]
            good = inlier_weights(misfit, noise, sensor.full_scale)[0] > 0.5
            used, squares = used + int(good.sum()), squares + (misfit[good] ** 2).mean(axis=1).sum()
            times.append(sensor.t)
            misfits.append(misfit * sensor.unit)
            models.append(sensor)
    if not models:
        return SensorFit(used=0), None
    sensor, t = models[0], np.concatenate(times)
    rows = thinned(t.argsort(kind="stable"), _MOST_PLOTTED)
    found = SensorFit(
        used=used,
        residual_rms=math.sqrt(squares / max(used, 1)) * sensor.unit,
        steps=tuple(sorted({time for each in models for time in getattr(each, "steps", ())})),
        parameters=sensor.describe(constants_of(sensor, fits)),
    )
    return found, Residuals(t[rows], np.concatenate(misfits)[rows], sensor.unit_name)


def constants_of(sensor: SensorModel, fits: list[Fit]) -> Gaussian:
    return next(
        f.shared for f in fits if any(s.name == sensor.name for a in f.arcs for s in a.sensors)
    )


def fitted_calibration(whole: RawMagnetometer, fits: list[Fit], first: Calibration) -> Calibration:
    """Its knots are the first reading of each node, and those on both sides of each step."""
    parts = [
        (arc, sensor)
        for fit in fits
        for arc in fit.arcs
        for sensor in arc.sensors
        if isinstance(sensor, RawMagnetometer) and sensor.name == whole.name
    ]
    if not parts:
        return first
    constants, (arc, sensor) = constants_of(whole, fits), parts[0]
    main = 1 + constants.value(whole.named("gain")).item()
    response = main * sensor.matrix(arc.values) * whole.scale / whole.typical_field
    knots, gains, biases = map(np.concatenate, zip(*(_knots(*each) for each in parts), strict=True))
    order = knots.argsort(kind="stable")
    covariance = np.zeros((9, 9))
    units = np.repeat([whole.typical_field, math.sqrt(3), 1.0], [3, 1, 5]) / main
    covariance[:] = constants.spread(*map(whole.named, ("bias", "gain", "shape"))) * np.outer(
        units, units
    )
    drift = np.median([arc.levels[whole.named("bias drift")] for arc, _ in parts])
    found = Calibration(
        matrix=np.linalg.inv(response),
        bias=whole.centre + whole.scale * biases.mean(axis=0),
        misfit=first.misfit,
        drift=float(drift) * math.sqrt(2 / DRIFT_TIME) * whole.typical_field / main,
        undetermined=undetermined_phrases(covariance, whole.typical_field),
        knots=knots[order],
        biases=whole.centre + whole.scale * biases[order],
        covariances=np.broadcast_to(covariance, (len(knots), 9, 9)),
        gains=gains[order, 0] / main,
    )
    few = whole.take(thinned(np.arange(len(whole.t)), _MOST_PLOTTED))
    lengths = np.linalg.norm(found.apply(few.t, few.readings * few.scale + few.centre), axis=1)
    return replace(
        found, misfit=scatter(lengths - np.linalg.norm(few.field, axis=1) * few.typical_field)
    )


def _knots(arc: Arc, sensor: RawMagnetometer) -> tuple[Array, Array, Array]:
    after = sensor.t.searchsorted(sensor.steps)
    rows = np.r_[
        np.unique(arc.owners(sensor.t), return_index=True)[1], after - 1, after, len(sensor.t)
    ]
    chosen = sensor.take(np.unique(rows.clip(0, len(sensor.t) - 1)))
    return chosen.t, *chosen.gain_and_bias(arc.values_at(arc.owners(chosen.t)))
