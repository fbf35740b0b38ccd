"""A driver's filter: one of first order, whose lag the fit estimates, or a running mean."""

import math
from typing import NamedTuple

import numpy as np

from ..._math.types import Array
from ..parameters import Parameter, Values
from ..sensor import Residuals

_MAX_CHANGE = 0.3  # steps of lag in one iteration: the attitude turns with it
_OTHER_KIND = 0.15  # a correlation of the residuals: half of what a mean of two readings leaves
_ENDED = 0.22  # a mean of two lacks 1/4, and the fit's drifts take up to 0.18 from any correlation
_MAX_MEAN, MAX_LAG = 8, 24  # readings: a longer mean passes for a first-order filter


class LowPass(NamedTuple):
    name: str
    lag: float  # in steps, by which the readings have been brought forward already

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, 1, 1 + self.lag, self.lag, shared=True, step=_MAX_CHANGE)

    def undone(self, found: Residuals, changes: Array, values: Values) -> Residuals:
        """Return the residuals under the fitted lag, given each reading's change from the last.

        They are divided by the filter's determinant, so that their least squares is the likeliest.
        """
        lag = values[self.name].item()
        factor = (1 + self.lag) / (1 + lag)
        residual = factor * (found.residual + (lag - self.lag) * changes)
        jacobians = {name: factor * each for name, each in found.parameter_jacobians.items()}
        jacobians[self.name] = (residual / (1 + lag) - factor * changes)[..., None]
        assert found.attitude_jacobian is not None
        return Residuals(residual, factor * found.attitude_jacobian, None, jacobians)

    def doubt(self, correlations: Array, values: Values) -> float:
        """Return the steps of delay that may remain, which is 0 if the residuals are white.

        The lag of a filter of another kind is within its own width.
        """
        lag = abs(values[self.name].item()) if self.name in values else self.lag
        return math.sqrt(lag * (1 + lag)) if np.abs(correlations[:2]).max() > _OTHER_KIND else 0.0


def averaged(correlations: Array) -> int:
    """Return how many readings each one is the mean of, by the residuals' autocorrelations.

    A mean's correlation ends at its length. That of errors that last fades no faster than it
    begins to, and that of a periodic error comes back.
    """
    first, early, late = correlations[0], correlations[:_MAX_MEAN], correlations[_MAX_MEAN + 1 :]
    lacks = first ** np.arange(1, _MAX_MEAN + 1) - early
    is_mean = first > 2 * _OTHER_KIND and lacks.max() > _ENDED and np.abs(late).max() < first / 2
    return int(lacks.argmax()) + 1 if is_mean else 1
