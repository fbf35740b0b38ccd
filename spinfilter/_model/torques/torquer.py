"""A magnetorquer whose commands are logged, each held until the next: m × B."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._math.geometry import cross, scaled, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..environment import TESLA
from ..parameters import Hyperparameter, Parameter
from .actuator import Actuator, Companion, tilted_axis
from .torque import (
    ATTITUDE,
    COEFFICIENTS,
    Conditions,
    EnvironmentSample,
    Log,
    Term,
    Torque,
    add_to_column,
)

_TYPICAL = 5e-4  # rad/s² at the greatest command: 0.3 A m² on a 3U CubeSat


@inline_helper
def torquer_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return m × B for the logged command, and add its derivatives to the Jacobian."""
    (axis, first, second), b, size = tilted_axis(term, p), now.field, p[term.first] * term.logged
    if jacobian.shape[1]:
        for k in range(3):
            add_to_column(
                jacobian, ATTITUDE + k, scaled(size, cross(axis, cross(b, unit_vector(k))))
            )
        add_to_column(jacobian, COEFFICIENTS + term.first, scaled(term.logged, cross(axis, b)))
        add_to_column(jacobian, COEFFICIENTS + term.second, scaled(size, cross(first, b)))
        add_to_column(jacobian, COEFFICIENTS + term.second + 1, scaled(size, cross(second, b)))
    return scaled(size, cross(axis, b))


@dataclass(frozen=True, eq=False)
class LoggedTorquer(Actuator):
    begins_late: bool = False

    kernel, physical_unit = torquer_torque, ("A m2 per kg m2 for each unit", 1 / TESLA)
    typical_scale = _TYPICAL

    @property
    def title(self) -> str:
        return f"torquer {self.name!r}"

    @functools.cached_property
    def companions(self) -> tuple[Torque, ...]:
        before = Log(self.values.t[0] - np.array([1.0, 0.0]), np.array([1.0, 0.0]), np.zeros(2))
        return (EarlierCommand(self, before),) if self.begins_late else ()

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        scale = Hyperparameter(conditions.named("scale of the torquers"), _TYPICAL)
        return self._blocks(conditions, scale) if conditions.is_disturbed else []

    def unlogged(self, node_times: Array) -> Array:
        """Return the variance of the rate that the log may miss in each interval.

        A command may have changed at any time since the last, or several times.
        """
        t, commands = self.values.t, self.values.values
        squares = (_TYPICAL * np.diff(commands) * np.diff(t)) ** 2
        return np.asarray(np.diff(np.interp(node_times, t, np.append(0, squares.cumsum()))))

    def log_over(self, step: float, before: float, after: float) -> tuple[float, float]:
        return before / self.unit, 0.0

    def unlogged_over(self, step: float, before: float, after: float, silence: float) -> float:
        return (_TYPICAL * (after - before) / self.unit * step) ** 2

    def is_known(self, start: float, stop: float) -> bool:
        return bool(np.ptp(self._within(start, stop)))

    def is_active(self, start: float, stop: float) -> bool:
        return bool(self._within(start, stop).any())


class EarlierCommand(Companion):
    """What the command was before its log begins, as when only its changes are logged."""

    kernel = torquer_torque

    def correction(self) -> Parameter:
        return Parameter(f"earlier command of {self.actuator.name}", 1, _TYPICAL)
