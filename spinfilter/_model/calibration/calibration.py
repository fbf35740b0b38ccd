"""Calibrating a magnetometer against the field's strength, which needs no attitude."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..._data import checks, clock
from ..._data.errors import InputError
from ..._math.statistics import interpolated, subsample
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array
from .sphere import fit_spheres
from .strength_fit import (
    KNOT_SPACING,
    SHAPE_PRIORS,
    StrengthFit,
    correlation_time,
    fit_constant,
    fit_drifting,
    knots_for,
)

MIN_SAMPLES = 12  # nine unknowns, and a few to judge them by
_MAX_SAMPLES = 8000  # more would add little but systematic error
_MAX_BIAS_SIGMA = 0.01  # of the field: a less sure bias turns the vector by over half a degree
_VARIANCE_INFLATION = 4.0  # a fit of the attitude counts the same strengths again


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """field = `matrix` @ (raw − bias), in the unit of the reference."""

    matrix: Array
    """Symmetric: the strength cannot show how the sensor is turned."""
    bias: Array
    """Its mean over the samples, in the raw unit. See `bias_at`."""
    misfit: float
    """The scatter of the calibrated strength about the reference's, spikes aside."""
    drift: float
    """The random walk of the bias, in the reference's unit per √s."""
    undetermined: tuple[str, ...]
    """What the data could not fix, a phrase for each."""
    knots: Array = field(repr=False)
    """The times between which the bias is linear."""
    biases: Array = field(repr=False)
    covariances: Array = field(repr=False)
    """At each knot, 9×9: what is left of the bias in the calibrated field, then of the matrix."""
    gains: Array | None = field(default=None, repr=False)
    """At each knot, the sensor's gain against that of `matrix`, if it changes."""

    def bias_at(self, t: ArrayLike) -> Array:
        return interpolated(_times(t), self.knots, self.biases)

    def apply(self, t: ArrayLike, raw: ArrayLike) -> Array:
        """Return the field in the body frame, for one reading (3,) or many (n, 3)."""
        bias, readings = self.bias_at(t), checks.real_array("raw", raw)
        if readings.shape != bias.shape:
            raise InputError(
                f"raw must have shape {bias.shape}, a row a time, not {readings.shape}"
            )
        gain = (
            1.0 if self.gains is None else interpolated(_times(t), self.knots, self.gains[:, None])
        )
        return np.asarray((readings - bias) @ self.matrix.T / gain)


def _times(t: ArrayLike) -> Array:
    return checks.finite_array("t", clock.seconds("t", t))


def calibrate_magnetometer(t: ArrayLike, raw: ArrayLike, reference: ArrayLike) -> Calibration:
    """Return the gains and a bias that may drift, from raw readings (n, 3) in any unit.

    `reference` is the model field (n, 3), or its strength (n,). Spikes and rows with NaN are
    ignored. A spinner hides its gain and bias along the spin axis: see `undetermined`.
    """
    times = clock.times(t)
    readings, strength = (
        checks.vector_rows("raw", raw, len(times)),
        checks.real_array("reference", reference),
    )
    if strength.shape != times.shape:
        strength = np.hypot.reduce(
            checks.vector_rows("reference", strength, len(times)).clip(-1e150, 1e150), axis=1
        )
    rows = np.flatnonzero(
        (np.abs(readings) < 1e100).all(axis=1) & (strength > 0) & (strength < 1e100)
    )
    if len(rows) < MIN_SAMPLES or not np.ptp(readings[rows], axis=0).any():
        raise InputError(
            f"calibrating the magnetometer needs {MIN_SAMPLES} readings that differ, and there "
            f"are {len(np.unique(readings[rows], axis=0))}"
        )
    rows = rows[times[rows].argsort(kind="stable")]
    knots, rows = knots_for(times[rows]), subsample(rows, _MAX_SAMPLES)
    typical = float(np.median(strength[rows]))
    times, readings, strength = times[rows], readings[rows], strength[rows] / typical
    few = subsample(np.arange(len(rows)), _MAX_SAMPLES // 4)
    gain, start, alternative = first_fit(readings[few], strength[few])
    fit = fit_drifting(times, readings / gain, strength, knots, start)
    covariance = np.linalg.inv(fit.information / _VARIANCE_INFLATION + fit.prior)
    covariance[:9, :9] += np.outer(alternative, alternative)
    covariances = np.empty((len(knots), 9, 9))
    for knot in range(len(knots)):
        chosen = np.r_[:9, 9 + 3 * knot : 12 + 3 * knot]
        effects = np.zeros((9, 12))
        effects[:3, 6:], effects[3:, :6] = np.tile(fit.matrix, 2) * typical, -np.eye(6)
        covariances[knot] = effects @ covariance[np.ix_(chosen, chosen)] @ effects.T
    return Calibration(
        matrix=fit.matrix * (typical / gain),
        bias=np.array([np.interp(times, knots, array).mean() for array in fit.biases.T]) * gain,
        misfit=fit.sigma * typical,
        drift=fit.drift * typical / math.sqrt(KNOT_SPACING),
        undetermined=undetermined_phrases(covariances.mean(axis=0), typical),
        knots=knots,
        biases=fit.biases * gain,
        covariances=covariances,
    )


def first_fit(raw: Array, strength: Array) -> tuple[float, StrengthFit, Array]:
    """Return the gain, the fit with a constant bias, and the step to any that is about as good.

    The strength alone can allow two spheres through a spinner's readings. A drifting bias would
    make either fit, so the choice is made without one.
    """
    found = []
    for centre, gain, _ in fit_spheres(raw, strength)[:4]:
        fit = fit_constant(raw / gain, strength, centre / gain)
        found.append((fit.evidence - len(raw) * math.log(gain), gain, fit))
    (evidence, gain, best), *others = sorted(found, key=lambda entry: -entry[0])
    step = np.zeros(9)
    for other_evidence, other_gain, other in others:
        if evidence - other_evidence < math.log(THRESHOLDS.odds) * correlation_time(best):
            difference = np.r_[
                np.zeros(6), other.unknowns[6:9] * other_gain / gain - best.unknowns[6:9]
            ]
            step = max(step, difference / 2, key=np.linalg.norm)
    return gain, best, step


def undetermined_phrases(covariance: Array, typical: float) -> tuple[str, ...]:
    """Return a phrase for each part of the bias or the matrix that is left too uncertain."""
    found = []
    for variance, axis in zip(
        *(part.T[::-1] for part in np.linalg.eigh(covariance[:3, :3])), strict=True
    ):
        if (share := math.sqrt(max(variance, 0)) / typical) > _MAX_BIAS_SIGMA:
            x, y, z = axis * np.sign(axis[np.abs(axis).argmax()])
            found.append(
                f"the bias along ({x:z.2f}, {y:z.2f}, {z:z.2f}), to {share:.0%} of the field"
            )
    loose = np.linalg.eigvalsh(covariance[3:, 3:] / np.outer(SHAPE_PRIORS, SHAPE_PRIORS)) > 1 / 4
    if loose.any():
        found.append(f"{loose.sum()} of the 6 gains and angles between the axes")
    return tuple(found)
