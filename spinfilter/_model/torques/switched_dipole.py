"""Currents that are switched and not logged. Each makes a step in the dipole."""

import math
from dataclasses import dataclass

import numpy as np

from ..._math.geometry import scaled
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..parameters import WEAK_PRIOR_DOF, Hyperparameter, Parameter
from .torque import Conditions, EnvironmentSample, Log, Term, Torque, fixed_across

_TYPICAL = 10.0  # times `torque_sigma`, as for a magnetorquer
_DRIVEN_TIME = 300.0  # seconds for which a magnetorquer is driven one way


@inline_helper
def switched_dipole_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    return fixed_across(now, scaled(term.logged, now.field), p, term.first, jacobian)


@dataclass(frozen=True, eq=False)
class SwitchedDipole(Torque):
    time: float
    """From which it acts, as a step in the magnetometer's bias shows."""

    kernel = switched_dipole_torque

    @property
    def log(self) -> Log:
        return Log(np.array([self.time - 1, self.time]), np.array([0.0, 1.0]), np.zeros(2))

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        """Return the step of the dipole. All steps share one prior, whose size is estimated."""
        if not conditions.is_disturbed:
            return []
        sigma = Hyperparameter(
            "steps of the dipole", _TYPICAL * conditions.torque_sigma, WEAK_PRIOR_DOF
        )
        return [
            Parameter(f"dipole's step at {self.time:.15g}", 3 if conditions.rigid else 1, sigma)
        ]


class DriftingDipole(Torque):
    """For steps at times that nothing shows.

    A dipole turns the body about the field, which a magnetometer sees least of all. So a torque
    that is fixed in space would be fitted too weak, and give too small a sigma.
    """

    kernel, filtered = switched_dipole_torque, 0

    @property
    def log(self) -> Log:
        return Log(np.zeros(1), np.ones(1), np.zeros(1))

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        sigma = Hyperparameter(
            "drift of the dipole", _TYPICAL * conditions.torque_sigma, WEAK_PRIOR_DOF
        )
        if conditions.unlogged:  # its size has been seen, and what is hidden could not show it
            sigma = Hyperparameter(sigma.name, conditions.unlogged, math.inf)
        size = 3 if conditions.rigid else 1
        return [Parameter(sigma.name, size, sigma, correlation_time=_DRIVEN_TIME)]


DRIFTING_DIPOLE = DriftingDipole()
