"""The rate noise and each sensor's noise, by the likelihood of a filter's innovations."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._base.types import Array
from .._kernels.measurement import TIME, VARIANCE
from .._kernels.sweeps import COMPONENTS, SPREAD, SQUARE
from .._sensors.calibration import thinned
from .._tracking.navigation import Belief
from .smoother import Smoother

_RATE_NOISES = 10.0 ** np.arange(-8, -1.4, 0.5)
_PLAUSIBLE = 2.0  # log likelihood: of two rate noises this close, the larger is the safer
MOST_ROWS = 4000  # on each side of the start
_SPARSE_EPOCHS, _MOST_THINNING = 200, 20
_LEAST_ROWS = 10
_ADRIFT = 3.0  # rad²: a filter this uncertain has lost the attitude
_MEDIANS = np.array([np.nan, *chdtri([1, 2, 3], 0.5)])


class Tuning(NamedTuple):
    smoother: Smoother
    variances: Array  # for each sensor, what its rows' variances are multiplied by


class Tuner:
    """Filters outwards from a start, through each of two tables with the sensor of each row."""

    def __init__(
        self, sides: list[tuple[Array, Array]], start: Belief, gates: Array, correlation: float
    ) -> None:
        self._sides = [(table[:MOST_ROWS], groups[:MOST_ROWS]) for table, groups in sides]
        self._groups = np.concatenate([groups for _, groups in self._sides])
        # Errors that last a second or a spin period are best predicted by a wildly large rate
        # noise. Among epochs drawn far apart they are only noise, and the true drift remains.
        times = np.unique(np.concatenate([table[:, TIME] for table, _ in sides]))
        sparse = thinned(times, max(_SPARSE_EPOCHS, len(times) // _MOST_THINNING))
        # What is left of the correlation, in epochs, still overstates each difference in
        # likelihood.
        self._plausible = _PLAUSIBLE * max(correlation * len(sparse) / len(times), 1.0)
        masks = [np.isin(table[:, TIME], sparse) for table, _ in sides]
        self._sparse = [(t[mask], g[mask]) for (t, g), mask in zip(sides, masks, strict=True)]
        self._start, self._gates = start, gates

    def tune(self, tuning: Tuning, stated: Array, rate_noise_stated: bool) -> Tuning:
        for lap in range(2):
            if not rate_noise_stated:
                nearby = (
                    np.abs(np.log10(_RATE_NOISES / max(tuning.smoother.rate_noise, 1e-8))) < 1.1
                )
                choices = _RATE_NOISES[nearby] if lap else _RATE_NOISES[::2]
                tuning = self._likeliest(
                    tuning, [tuning.smoother._replace(rate_noise=q) for q in choices.tolist()]
                )
            for _ in range(2 * (not stated.all())):
                tuning = self._rescaled(tuning, stated)
        return tuning

    def _likeliest(self, tuning: Tuning, ascending: list[Smoother]) -> Tuning:
        costs = np.array([self._cost(tuning._replace(smoother=each)) for each in ascending])
        return tuning._replace(
            smoother=ascending[np.flatnonzero(costs <= costs.min() + self._plausible)[-1]]
        )

    def _notes(self, tuning: Tuning, sides: list[tuple[Array, Array]]) -> Array:
        notes = []
        for table, groups in sides:
            scaled = table.copy()
            scaled[:, VARIANCE] *= tuning.variances[groups]
            notes.append(tuning.smoother.sweep(scaled, self._start, self._gates, _ADRIFT)[0])
        return np.concatenate(notes)

    def _cost(self, tuning: Tuning) -> float:
        """Each sample past the gate, or never reached, is charged as if it were on it."""
        notes = self._notes(tuning, self._sparse)
        squares = np.minimum(notes[:, SQUARE], self._gates[notes[:, COMPONENTS].astype(int)])
        missed = sum(len(table) for table, _ in self._sparse) - len(notes)
        return float((squares + notes[:, SPREAD]).sum() + missed * self._gates[2]) / 2

    def _rescaled(self, tuning: Tuning, stated: Array) -> Tuning:
        notes, variances = self._notes(tuning, self._sides), tuning.variances.copy()
        ratios = notes[:, SQUARE] / _MEDIANS[notes[:, COMPONENTS].astype(int)]
        for group in np.flatnonzero(~stated):
            own = ratios[(self._groups[: len(notes)] == group) & np.isfinite(ratios)]
            if len(own) >= _LEAST_ROWS:
                variances[group] = max(variances[group] * np.median(own), 1e-12)
        return tuning._replace(variances=variances)
