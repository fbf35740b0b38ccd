"""What logged actuators have in common: an axis, a fitted scale and a small tilt."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._math.geometry import across, plus
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..parameters import Hyperparameter, Parameter
from ..physical import Constant, tilted
from .torque import Conditions, Log, Term, Torque

_TILT = math.radians(2)  # against the magnetometer, whose axes are the body's


@inline_helper
def tilted_axis(term: Term, p: Array) -> tuple[Vector, Vector, Vector]:
    """Return the tilted axis, and the two directions of its tilt."""
    first, second = across(term.axis)
    return plus(plus(term.axis, p[term.second], first), p[term.second + 1], second), first, second


@dataclass(frozen=True, eq=False)
class Actuator(Torque):
    """Its log is in units of `unit`, which is about the greatest value of its kind."""

    name: str
    axis: Array
    values: Log
    unit: float

    typical_scale: ClassVar[float]
    physical_unit: ClassVar[tuple[str, float]]
    """Of its scale, and how many of those are in one of the kernel's."""

    @property
    def log(self) -> Log:
        return self.values

    @property
    def direction(self) -> Array:
        return self.axis

    @property
    def title(self) -> str:
        raise NotImplementedError

    def constants(self, conditions: Conditions) -> list[Constant]:
        unit, factor = self.physical_unit
        return [
            Constant(
                self.scale_name(conditions), f"scale of {self.name}", unit, factor / self.unit
            ),
            tilted(conditions.named(f"tilt of {self.name}"), f"axis of {self.name}", self.axis),
        ]

    def scale_name(self, conditions: Conditions) -> str:
        return conditions.named(f"scale of {self.name}")

    def value_at(self, t: float) -> float:
        """Return the log's value at a time, in its own unit."""
        row = max(int(self.values.t.searchsorted(t, "right")) - 1, 0)
        times, values, rates = self.values
        return float(self.unit * (values[row] + rates[row] * max(t - times[row], 0)))

    def log_over(self, step: float, before: float, after: float) -> tuple[float, float]:
        """Return the kernel's value and rate in a step between two values in the log's own unit."""
        raise NotImplementedError

    def unlogged_over(self, step: float, before: float, after: float, silence: float) -> float:
        """Return `unlogged` for such a step, which ends `silence` seconds after the last value."""
        raise NotImplementedError

    def is_known(self, start: float, stop: float) -> bool:
        """Return whether a fit of this span has seen all its effects, or can allow for them."""
        return True

    def _blocks(self, conditions: Conditions, scale: Hyperparameter) -> list[Parameter]:
        """Return the parameters of its scale, which may be negative, and of its tilt."""
        return [
            Parameter(self.scale_name(conditions), 1, scale, shared=conditions.rigid),
            Parameter(conditions.named(f"tilt of {self.name}"), 2, _TILT, shared=conditions.rigid),
        ]

    def _within(self, start: float, stop: float) -> Array:
        t = self.values.t
        return np.asarray(
            self.values.values[max(t.searchsorted(start) - 1, 0) : t.searchsorted(stop) + 1]
        )


@dataclass(frozen=True, eq=False)
class Companion(Torque):
    """An unknown correction to an actuator's log, which acts where the log is only a guess."""

    actuator: Actuator
    guessed: Log  # 1 there, and 0 elsewhere

    @property
    def log(self) -> Log:
        return self.guessed

    @property
    def direction(self) -> Array:
        return self.actuator.axis

    def correction(self) -> Parameter:
        """Return its own coefficient, which takes the place of the actuator's scale."""
        raise NotImplementedError

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        blocks = self.actuator.parameters(conditions)
        return blocks and [self.correction(), *blocks[1:]]
