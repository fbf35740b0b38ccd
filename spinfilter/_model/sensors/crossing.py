"""What the sensors share that give only the time at which the spin carries them past something."""

import functools
import math
from dataclasses import dataclass

from ..._data.findings import Finding, FindingKind
from ..parameters import WEAK_PRIOR_DOF, Gaussian, Hyperparameter, Parameter
from ..sensor import SensorModel

_NOISE = 1e-4  # radians: small, so that an unstated noise is what the residuals show
_STATED_WEIGHT = 10.0  # samples: a stated sigma is a round figure
# Such a sensor is aligned and timed to about this angle of spin. Its delay may be any size.
_LAG = math.radians(0.1)
_MAX_NOISE = 0.2  # radians: the widest slit or beam is narrower
_NOT_THE_SPIN = FindingKind("does not follow the spin")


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
