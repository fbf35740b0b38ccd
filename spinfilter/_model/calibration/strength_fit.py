"""A symmetric matrix and a drifting bias, fitted to the field's strength: theory equation (25).

Everything is in units of the typical field. The unknowns are the matrix's six shapes, the mean
bias, and the bias's departure from that at each knot.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._dynamics.dynamics import SHAPES
from ..._math.statistics import scatter
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array
from .sphere import BIAS_PRIOR, robust_cost, robust_weights

MATRIX_SHAPES = np.concatenate([np.eye(3)[None] / math.sqrt(3), SHAPES])
# A working magnetometer's gains differ by a few percent, and its axes are square to a degree or
# two.
SHAPE_PRIORS = np.array([0.05, 0.05, 0.025, 0.025, 0.05, 0.025])
KNOT_SPACING = 200.0  # seconds: a bias follows the currents on board, which follow the orbit
MEMORY = 3000.0  # seconds in which a departure of the bias is forgotten: half an orbit
DRIFTS = (1e-5, 1e-3, 3e-3, 0.01, 0.03)  # the changes of bias, knot to knot, that are tried
_MAX_KNOTS = 300


class StrengthFit(NamedTuple):
    unknowns: Array
    drift: float
    sigma: float
    residuals: Array
    information: Array  # of the samples
    prior: Array  # as information
    evidence: float

    @property
    def matrix(self) -> Array:
        return np.asarray(np.eye(3) + np.tensordot(self.unknowns[:6], MATRIX_SHAPES, 1))

    @property
    def biases(self) -> Array:
        return np.asarray(self.unknowns[6:9] + self.unknowns[9:].reshape(-1, 3))


def knots_for(t: Array) -> Array:
    """Return times that cover each pass, at most the spacing apart unless that makes too many."""
    spacing = KNOT_SPACING
    while True:
        breaks = np.flatnonzero(np.diff(t) > 1.5 * spacing)
        ends = zip(t[np.append(0, breaks + 1)], t[np.append(breaks, -1)], strict=True)
        knots = np.concatenate(
            [np.linspace(a, b, 1 + math.ceil((b - a) / spacing)) for a, b in ends]
        )
        if len(knots) <= _MAX_KNOTS:
            return knots
        spacing *= 1.5


def fit_constant(raw: Array, strength: Array, bias: Array) -> StrengthFit:
    """Return the fit with no drift, from a start for the bias."""
    unknowns, hats = np.r_[np.zeros(6), bias, np.zeros(3)], _hats(np.zeros(len(raw)), np.zeros(1))
    return _gauss_newton(raw, strength, hats, unknowns, np.zeros(1), DRIFTS[0], 1.0)


def fit_drifting(
    t: Array, raw: Array, strength: Array, knots: Array, start: StrengthFit
) -> StrengthFit:
    """Return the fit whose drift has the greatest evidence.

    Its `drift` is the largest that is not ruled out.
    """
    problem = raw, strength, _hats(t, knots)
    fits, unknowns = [], np.append(start.unknowns[:9], np.zeros(3 * len(knots)))
    # What even the freest bias leaves is correlated, and must not outvote the priors.
    inflation = correlation_time(_gauss_newton(*problem, unknowns, knots, DRIFTS[-1], 1.0))
    for drift in DRIFTS:
        fits.append(_gauss_newton(*problem, unknowns, knots, drift, inflation))
        unknowns = fits[-1].unknowns
    best = max(fits, key=lambda fit: fit.evidence)
    return best._replace(
        drift=max(f.drift for f in fits if f.evidence > best.evidence - THRESHOLDS.drift_log_odds)
    )


def _hats(t: Array, knots: Array) -> tuple[Array, Array]:
    """Return the knots (n, 2) on either side of each time, and their shares in it."""
    left, share = np.divmod(np.interp(t, knots, np.arange(len(knots))), 1)
    return np.c_[left, left + 1].astype(int).clip(max=len(knots) - 1), np.c_[1 - share, share]


def correlation_time(fit: StrengthFit) -> float:
    """Return the integrated autocorrelation time of the residuals in samples, by batch means."""
    residuals, size = (
        fit.residuals.clip(-3 * fit.sigma, 3 * fit.sigma),
        math.isqrt(len(fit.residuals)),
    )
    means = residuals[: size * size].reshape(size, size).mean(axis=1)
    return max(1.0, size * float((means**2).mean() / ((residuals**2).mean() + 1e-300)))


def _prior(knots: Array, drift: float) -> Array:
    """Return the prior's information matrix.

    The departures are a Gauss-Markov process, which holds what is hidden near the mean.
    """
    kept, count = np.exp(-np.diff(knots) / MEMORY), len(knots)
    whitening = (np.eye(count) - np.diag(kept, -1)) / np.sqrt(np.append(1, 1 - kept**2) + 1e-12)[
        :, None
    ]
    departures = whitening.T @ whitening / (drift**2 * MEMORY / KNOT_SPACING / 2)
    constants = np.diag([1.0, *SHAPE_PRIORS[1:] ** -2, *[BIAS_PRIOR**-2] * 3])
    return np.asarray(linalg.block_diag(constants, np.kron(departures, np.eye(3))))


def _gauss_newton(
    raw: Array,
    strength: Array,
    hats: tuple[Array, Array],
    unknowns: Array,
    knots: Array,
    drift: float,
    inflation: float,
) -> StrengthFit:
    """Return the fit that Gauss-Newton steps with a line search reach, and its Laplace evidence."""
    prior = _prior(knots, drift) * inflation
    residuals, jacobian = _linearise(raw, strength, hats, unknowns)
    for _ in range(12):
        sigma = max(scatter(residuals), 1e-7)
        # The fit has soaked up some of the noise, most of all where samples are few.
        sigma /= math.sqrt(max(1 - min(9, len(raw) / 2) / len(raw), 0.5))
        weights, scaled = robust_weights(residuals / sigma) / sigma**2, jacobian.copy()
        scaled.data *= weights.repeat(np.diff(jacobian.indptr))
        weighted = scaled.T
        information = (weighted @ jacobian).toarray()
        factor = linalg.cho_factor(
            information + prior * (1 + 1e-9) + 1e-12 * np.diag(information.diagonal())
        )
        negative_gradient = -(weighted @ residuals) - prior @ unknowns
        step = linalg.cho_solve(factor, negative_gradient)
        cost = robust_cost(residuals / sigma) + unknowns @ prior @ unknowns / 2
        if step @ negative_gradient < 0.05:
            break
        for step_length in (1, 0.3, 0.1, 0.01):
            trial = unknowns + step_length * step
            found = _linearise(raw, strength, hats, trial)
            if robust_cost(found[0] / sigma) + trial @ prior @ trial / 2 < cost:
                unknowns, (residuals, jacobian) = trial, found
                break
        else:
            break
    volume = np.log(factor[0].diagonal()).sum() - np.linalg.slogdet(prior)[1] / 2
    evidence = -(cost + len(raw) * math.log(sigma)) / inflation - volume
    return StrengthFit(
        unknowns,
        drift,
        sigma,
        residuals,
        information / inflation,
        prior / inflation,
        float(evidence),
    )


def _linearise(
    raw: Array, strength: Array, hats: tuple[Array, Array], unknowns: Array
) -> tuple[Array, sparse.csr_array]:
    """Return the residuals and their Jacobian.

    They are in the sensor's own units: in the field's, a gain could shrink to hide the noise.
    """
    matrix = np.eye(3) + np.tensordot(unknowns[:6], MATRIX_SHAPES, 1)
    centred = raw - unknowns[6:9] - (hats[1][:, None] @ unknowns[9:].reshape(-1, 3)[hats[0]])[:, 0]
    field = centred @ matrix
    length = np.linalg.norm(field, axis=1) + 1e-300
    along = field / length[:, None]
    normal = along @ matrix
    stretch = np.linalg.norm(normal, axis=1) + 1e-300
    residuals, normal = (length - strength) / stretch, normal / stretch[:, None]
    on_surface = centred - residuals[:, None] * normal
    by_shape = (along[:, :, None] * on_surface[:, None]).reshape(-1, 9) @ MATRIX_SHAPES.reshape(
        6, 9
    ).T
    # Each row has the nine constants, and the bias at the knots on either side.
    knots, shares = hats
    by_knot = (shares[:, :, None] * -normal[:, None]).reshape(-1, 6)
    slopes = np.hstack([by_shape / stretch[:, None], -normal, by_knot])
    columns = np.hstack(
        [np.tile(np.arange(9), (len(raw), 1)), (9 + 3 * knots).repeat(3, axis=1) + [0, 1, 2] * 2]
    )
    rows = np.arange(0, slopes.size + 1, slopes.shape[1])
    shape = len(raw), len(unknowns)
    return residuals, sparse.csr_array((slopes.ravel(), columns.ravel(), rows), shape)
