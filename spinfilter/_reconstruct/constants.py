"""The fitted constants, as a user is told them: the spacecraft, the sensors and the calibration."""

import math
from dataclasses import replace

import numpy as np

from .._batch.arc import Arc
from .._batch.linearise import inlier_weights
from .._math.statistics import scatter, subsample
from .._math.types import Array
from .._model.calibration.calibration import Calibration, undetermined_phrases
from .._model.parameters import Layout
from .._model.sensor import Quantity, Readings
from .._model.sensors.magnetometer import DRIFT_TIME, RawMagnetometer
from .._telemetry.magnetometers import MainMagnetometer
from .candidates import HARMLESS, Candidate
from .results import SensorDetails, SensorFit, Spacecraft, Upload

_MAX_PLOTTED = 6000  # residuals of one sensor
_AVERAGED = 20  # readings of each node, for the mean of the panels' field
_CLEAR = 4.0  # sigmas of a delay
Fitted = list[tuple[Candidate, Readings]]


def readings_of(name: str, candidates: list[Candidate]) -> Fitted:
    """Return a sensor's readings in each arc that has some, the most first."""
    found = [(c, each) for c in candidates for each in c.arc.readings if each.sensor.name == name]
    return sorted(found, key=lambda pair: -len(pair[1]))


def spacecraft_of(candidate: Candidate, given: Array | None) -> Spacecraft:
    moment = None if given is None else given.trace() / 3
    shown = candidate.arc.motion.describe(candidate.posterior.constants, moment)
    return replace(Spacecraft(inertia=given), **shown)


def clear_delay(readings: Readings, candidate: Candidate) -> tuple[float, float] | None:
    """Return a sensor's delay and its sigma, if it is beyond chance and matters.

    On a steady spin, a delay cannot be told from a mounting.
    """
    if not readings.sensor.delayed or not candidate.arc.motion.is_rigid:
        return None
    (delay,), (sigma,) = candidate.posterior.constants.with_sigma(readings.sensor.delay.name)
    matters = abs(delay) * candidate.arc.speed > HARMLESS / 4
    return (float(delay), float(sigma)) if matters and abs(delay) > _CLEAR * sigma else None


def sensor_fit(parts: Fitted) -> tuple[SensorFit, SensorDetails | None]:
    """Return what the fits have found of one sensor, for the result and for its plots."""
    if not parts:
        return SensorFit(used=0), None
    used, squares, misfits = 0, 0.0, []
    for candidate, each in parts:
        misfits.append(misfit := candidate.arc.misfits(each))
        good = inlier_weights(misfit, candidate.arc.noise_of(each), each.sensor.full_scale)[0] > 0.5
        used, squares = used + int(good.sum()), squares + (misfit[good] ** 2).mean(axis=1).sum()
    (candidate, readings), t = parts[0], np.concatenate([each.t for _, each in parts])
    sensor, constants = readings.sensor, candidate.posterior.constants
    quantities = sensor.describe(constants)
    if sensor.delayed:
        delay, sigma = constants.with_sigma(sensor.delay.name)
        quantities["delay"] = Quantity(delay[0], sigma[0], "s")
    elif any(each.sensor.delayed for each in candidate.arc.readings):
        quantities["delay"] = Quantity(np.zeros(()), np.zeros(()), "s")
    found = SensorFit(
        used=used,
        residual_rms=math.sqrt(squares / max(used, 1)) * sensor.unit,
        steps=tuple(sorted({time for _, each in parts for time in each.sensor.steps})),
        parameters={name: (each.value, each.sigma) for name, each in quantities.items()},
    )
    rows = subsample(t.argsort(kind="stable"), _MAX_PLOTTED)
    plotted = np.concatenate(misfits)[rows] * sensor.unit
    return found, SensorDetails(t[rows], plotted, sensor.unit_name, quantities)


def fitted_calibration(whole: MainMagnetometer, parts: Fitted) -> Calibration:
    """Return the magnetometer's calibration as fitted.

    Its knots are the first reading of each node, and those on both sides of each step.
    """
    first = whole.first.joined()
    if not parts:
        return first
    sensor = parts[0][1].sensor
    assert isinstance(sensor, RawMagnetometer)
    constants, typical = parts[0][0].posterior.constants, sensor.typical_field
    main = 1 + constants.value(sensor.named("gain")).item()
    response = main * sensor.matrix(parts[0][0].arc.values) * sensor.scale / typical
    pieces = (_knots(candidate.arc, each) for candidate, each in parts)
    knots, gains, biases = map(np.concatenate, zip(*pieces, strict=True))
    order, units = knots.argsort(kind="stable"), np.repeat([typical, 3**0.5, 1.0], [3, 1, 5]) / main
    covariance = _covariance_in_force(*parts[0]) * np.outer(units, units)
    drift = np.median([each.arc.hyperparameters[sensor.named("bias drift")] for each, _ in parts])
    found = Calibration(
        matrix=np.linalg.inv(response),
        bias=sensor.centre + sensor.scale * biases.mean(axis=0),
        misfit=first.misfit,
        drift=float(drift) * math.sqrt(2 / DRIFT_TIME) * typical / main,
        undetermined=undetermined_phrases(covariance, typical),
        knots=knots[order],
        biases=sensor.centre + sensor.scale * biases[order],
        covariances=np.broadcast_to(covariance, (len(knots), 9, 9)),
        gains=gains[order, 0] / main,
    )
    few = subsample(np.arange(len(whole.readings)), _MAX_PLOTTED)
    lengths = np.linalg.norm(found.apply(whole.readings.t[few], whole.raw[few]), axis=1)
    return replace(found, misfit=scatter(lengths - whole.strength[few]))


def _covariance_in_force(candidate: Candidate, readings: Readings) -> Array:
    """Return the covariance of the bias, the gain and the shape, in mid-arc.

    The bias's parts are each far less sure.
    """
    arc, posterior, sensor = candidate.arc, candidate.posterior, readings.sensor
    assert isinstance(sensor, RawMagnetometer)
    one = readings.take(slice(len(readings) // 2, len(readings) // 2 + 1))
    node, layout = (
        arc.owners(one.t)[0],
        Layout([*posterior.node.blocks, *posterior.constants.layout.blocks]),
    )
    coupling, slopes = posterior.couplings[node], np.zeros((9, layout.size))
    joint = np.block(
        [[posterior.covariances[node], coupling], [coupling.T, posterior.constants.covariance]]
    )
    parameter_jacobians = arc.residuals(one).parameter_jacobians
    for name in parameter_jacobians.keys() & sensor.parts_of_the_bias:
        slopes[:3, layout[name]] = parameter_jacobians[name][0]
    slopes[range(3, 9), layout.indices([sensor.named("gain"), sensor.named("shape")])] = 1
    return np.asarray(slopes @ joint @ slopes.T)


def upload_of(calibration: Calibration, parts: Fitted) -> Upload | None:
    """Return a calibration to upload, from the fitted attitude and the inliers."""
    squares = []
    for candidate, whole in parts:
        arc, each = candidate.arc, whole.take(subsample(np.arange(len(whole)), _MAX_PLOTTED))
        sensor = each.sensor
        assert isinstance(sensor, RawMagnetometer)
        field = arc.kinematics_at(each.t).seen(each.context["field"]) * sensor.typical_field
        raw = each.values * sensor.scale + sensor.centre
        errors = (raw - calibration.bias) @ calibration.matrix.T - field
        good = inlier_weights(arc.misfits(each), arc.noise_of(each), sensor.full_scale)[0] > 0.5
        squares += [(errors[good] ** 2).mean()] if good.any() else [0.0]
    if not parts:
        return None
    error = math.sqrt(np.average(squares, weights=[len(each) for _, each in parts]))
    return Upload(parts[0][1].sensor.name, error)


def _knots(arc: Arc, readings: Readings) -> tuple[Array, Array, Array]:
    """Return the times of a calibration's knots, and its values there.

    A calibration knows no attitude, so its bias has the panels' mean field over each node.
    """
    sensor, t = readings.sensor, readings.t
    assert isinstance(sensor, RawMagnetometer)
    after, firsts = t.searchsorted(sensor.steps), np.unique(arc.owners(t), return_index=True)[1]
    rows = np.unique(np.r_[firsts, after - 1, after, len(t)].clip(0, len(t) - 1))
    gain, bias = sensor.gain_and_bias(readings.take(rows), arc.values_at(t[rows]))
    few = readings.take(np.union1d(firsts, subsample(np.arange(len(t)), _AVERAGED * len(firsts))))
    stray, starts = (
        sensor.panel_field(few, arc.kinematics_at(few.t), arc.values),
        few.t.searchsorted(t[firsts]),
    )
    means = np.add.reduceat(stray, starts) / np.diff(starts, append=len(few))[:, None]
    return t[rows], gain, bias + means[firsts.searchsorted(rows, "right") - 1]
