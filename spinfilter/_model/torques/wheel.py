"""A wheel whose speed is logged. With its momentum h, the torque is h × ω − dh/dt.

The speed is linear between samples, so neither a controller nor friction need be modelled.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import golden

from ..._math.geometry import cross, plus, scaled, unit_vector
from ..._math.jit import inline_helper
from ..._math.rotations import frame_about
from ..._math.types import Array, Vector
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from .actuator import Actuator, Companion, tilted_axis
from .torque import (
    COEFFICIENTS,
    RATE,
    SLEW_TIME,
    Conditions,
    EnvironmentSample,
    Log,
    Term,
    Torque,
    add_to_column,
)

# Momenta over the mean moment, in rad/s: from a wheel that barely steers to one that stabilises.
_TYPICAL, _MIN_MOMENTUM, _MAX_MOMENTUM = 0.05, 3e-3, 1.0
_STEADY = 0.02  # of its speed: a wheel that changes less is not steering
_UNREAD_TIME = 6000.0  # seconds: a pointing wheel's speed comes round in an orbit
_GAP = 10  # steps of a log, over which a speed is no longer near a straight line


@inline_helper
def wheel_momentum(term: Term, p: Array) -> Vector:
    return scaled(p[term.first] * term.logged, tilted_axis(term, p)[0])


@inline_helper
def _along(now: EnvironmentSample, term: Term, direction: Vector) -> Vector:
    return plus(scaled(term.logged, cross(direction, now.rate)), -term.logged_rate, direction)


@inline_helper
def wheel_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return h × ω − dh/dt for the logged speed, and add its derivatives to the Jacobian."""
    (axis, first, second), scale = tilted_axis(term, p), p[term.first]
    if jacobian.shape[1]:
        for k in range(3):
            add_to_column(
                jacobian, RATE + k, scaled(scale * term.logged, cross(axis, unit_vector(k)))
            )
        add_to_column(jacobian, COEFFICIENTS + term.first, _along(now, term, axis))
        add_to_column(jacobian, COEFFICIENTS + term.second, scaled(scale, _along(now, term, first)))
        add_to_column(
            jacobian, COEFFICIENTS + term.second + 1, scaled(scale, _along(now, term, second))
        )
    return scaled(scale, _along(now, term, axis))


@dataclass(frozen=True, eq=False)
class LoggedWheel(Actuator):
    rotor: float | None
    """Its inertia in kg m², if that is known. The speeds are then in rad/s."""
    dead_band: float = 0.0
    """The least speed that its tachometer reads, in the log's unit. Any lower one is a guess."""

    kernel, stores_momentum, typical_scale = wheel_torque, True, _TYPICAL
    physical_unit = "N m s per kg m2 for each unit", 1.0

    @property
    def title(self) -> str:
        return f"wheel {self.name!r}"

    @functools.cached_property
    def companions(self) -> tuple[Torque, ...]:
        if not self.dead_band:
            return ()
        t, speeds, _ = self.values
        unread = Log.linear(t, 1.0 * (np.abs(speeds) <= self.dead_band))
        return (UnreadSpeed(self, unread, self.dead_band),)

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        scale = Hyperparameter(conditions.named("scale of the wheels"), _TYPICAL)
        return self._blocks(conditions, scale) if conditions.rigid else []

    def guesses(
        self, parameter: Parameter, speed: float, size: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return a mean and a sigma of the scale for each of a bank's filters.

        Wheels are usually alike, so each filter has one size for all, and most have one sign.
        """
        shares = np.arange(size) * golden % 1  # so that every size meets every roll
        sizes = _MIN_MOMENTUM * (_MAX_MOMENTUM / _MIN_MOMENTUM) ** shares
        signs = np.where(np.arange(size) % 3 == 1, -1, 1)
        signs[2::3] = random.choice([-1, 1], len(signs[2::3]))
        return (signs * sizes)[:, None], sizes[:, None] / 2

    def momentum(self, conditions: Conditions, values: Values, logged: Array) -> Array:
        scale, tilt = (values[block.name] for block in self.parameters(conditions))
        axis = self.axis + tilt @ frame_about(self.axis)[:2]
        return np.outer(scale * logged, axis)

    def mean_moment(
        self, conditions: Conditions, constants: Gaussian
    ) -> tuple[float, float] | None:
        if self.rotor is None or not constants.shows(name := self.scale_name(conditions)):
            return None
        (scale,), (sigma,) = constants.with_sigma(name)
        return self.rotor * self.unit / abs(scale), sigma / abs(scale)

    def log_over(self, step: float, before: float, after: float) -> tuple[float, float]:
        return before / self.unit, (after - before) / self.unit / step if step else 0.0

    def gaps(self, start: float, stop: float) -> Array:
        """Return the spans (n, 2) between those times in which the log has no value."""
        t = self.values.t
        t = np.r_[start, t[t.searchsorted(start, "right") : t.searchsorted(stop)], stop]
        return np.asarray(np.column_stack([t[:-1], t[1:]])[np.diff(t) > self._longest_step])

    def unknown_spans(self, start: float, stop: float) -> list[list[float]]:
        """Return the gaps that outlast a slew, in which the log no longer gives the motion."""
        return [
            [a, b]
            for a, b in self.gaps(start, stop)
            if self._rate_noise_density and b - a > SLEW_TIME
        ]

    def unlogged(self, node_times: Array) -> Array:
        """Return the variance of the rate in each interval from a slew that a gap may hide."""
        gaps = self.gaps(node_times[0], node_times[-1])
        seconds = np.diff(node_times[:, None].clip(gaps[:, 0], gaps[:, 1]), axis=0).sum(axis=1)
        return np.asarray(self._rate_noise_density * seconds)

    def unlogged_over(self, step: float, before: float, after: float, silence: float) -> float:
        return self._rate_noise_density * step * (silence > self._longest_step)

    def is_active(self, start: float, stop: float) -> bool:
        return self._range(start, stop) > _STEADY

    @functools.cached_property
    def _longest_step(self) -> float:
        t = self.values.t
        return _GAP * float(np.median(np.diff(t))) if len(t) > 1 else math.inf

    @functools.cached_property
    def _rate_noise_density(self) -> float:
        """Return the variance of rate in a second, if it may cross its whole range in one slew."""
        extent = self._range(-math.inf, math.inf)
        return (_TYPICAL * extent) ** 2 / SLEW_TIME * (extent > _STEADY)

    def _range(self, start: float, stop: float) -> float:
        return float(np.ptp(np.quantile(self._within(start, stop), [0.02, 0.98])))


@dataclass(frozen=True, eq=False)
class UnreadSpeed(Companion):
    """What a wheel's momentum differs by from its log, within a tachometer's dead band."""

    band: float

    kernel, filtered = wheel_torque, 0

    def correction(self) -> Parameter:
        sigma = Hyperparameter(f"unread speed of {self.actuator.name}", _TYPICAL * self.band)
        return Parameter(sigma.name, 1, sigma, correlation_time=_UNREAD_TIME)

    def stores(self, t: Array) -> Array:
        return np.outer(np.interp(t, *self.guessed[:2]), self.direction)
