"""What the sensors share that give only the time at which the spin carries them past something."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._data.findings import Finding, FindingKind
from ..._math.types import Array
from ..parameters import WEAK_PRIOR_DOF, Gaussian, Hyperparameter, Parameter
from ..sensor import Residuals, SensorModel

_NOISE = 1e-4  # radians: small, so that an unstated noise is what the residuals show
_STATED_WEIGHT = 10.0  # samples: a stated sigma is a round figure
# Such a sensor is aligned and timed to about this angle of spin. Its delay may be any size.
_LAG = math.radians(0.1)
_MAX_NOISE = 0.2  # radians: the widest slit or beam is narrower
GRAZING = 0.1  # of the spin: what is swept more slowly may be crossed either way
_NOT_THE_SPIN = FindingKind("does not follow the spin")


def slowness(
    rate: Array, slope: Array, slope_by_attitude: Array, slope_by_rate: Array
) -> tuple[Array, Array, Array]:
    """Return the speed over the `slope` (n, 1) at which a spin sweeps an angle, and its Jacobians.

    What is measured is a time, which is the angle over its slope. A fit of the angle alone would
    tilt the body wherever it can, to sweep more slowly.
    """
    squares = np.vecdot(rate, rate)[:, None] + 1e-20
    is_steep = slope**2 > GRAZING**2 * squares
    slope = np.where(is_steep, slope, GRAZING * np.sqrt(squares))
    ratio = np.sqrt(squares) / np.abs(slope)
    by_rate = rate / squares - slope_by_rate / slope
    return ratio, -ratio * is_steep * slope_by_attitude / slope, ratio * is_steep * by_rate


def as_times(found: Residuals, ratio: Array, by_attitude: Array, by_rate: Array) -> Residuals:
    """Return residuals (n, 1) as angles of spin, given their `slowness`."""
    assert found.attitude_jacobian is not None
    factor = ratio[..., None]
    return Residuals(
        found.residual * ratio,
        found.attitude_jacobian * factor - (found.residual * by_attitude)[:, None],
        -(found.residual * by_rate)[:, None],
        {name: jacobian * factor for name, jacobian in found.parameter_jacobians.items()},
    )


@dataclass(frozen=True, eq=False)
class CrossingSensor(SensorModel):
    """Residuals (n, 1) are angles."""

    sigma: float | None
    rate: float
    """The typical rate of spin, by the spacing of the readings."""

    is_vector, is_optional, roll_share = True, True, 1.0

    @property
    def noise(self) -> Hyperparameter:
        if self.sigma is None:
            return Hyperparameter(self.named("noise"), _NOISE)
        return Hyperparameter(self.named("noise"), self.sigma, _STATED_WEIGHT)

    @functools.cached_property
    def delay(self) -> Parameter:
        """Return the delay, which also stands for a mounting that is turned about the spin axis."""
        name = self.named("delay")
        sigma = Hyperparameter(name, _LAG / self.rate, WEAK_PRIOR_DOF)
        return Parameter(name, 1, sigma, shared=True)

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        return _NOT_THE_SPIN() if noise > _MAX_NOISE else None
