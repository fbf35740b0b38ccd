"""The options of `reconstruct`, checked once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError
from .._dynamics.dynamics import checked_inertia_sigma, known_inertia
from .._math.types import Array
from .._model.motion import Disturbances, Motion, RigidBody, Spin
from .._model.parameters import NOTHING_KNOWN, Gaussian
from .._model.torques.steady_wheel import STEADY_WHEEL
from .._model.torques.torque import Torque
from .._window.options import DEFAULT_AXIS_SIGMA, SpinOptions, wants_estimate
from .._window.solution import Policy

MIN_VECTORS = 10  # that a search begins from, as in the default window of the initializer


class Settings(NamedTuple):
    spin: SpinOptions  # of the certified search
    tumbles: bool  # any motion is allowed, and not only one near a spin
    inertia: Array | None  # as given
    max_rate: float | None
    disturbances: Disturbances
    configuration: int = 0
    actuators: tuple[Torque, ...] = ()
    inertia_sigma: float = 0.0
    known: Gaussian = NOTHING_KNOWN  # from a model of the spacecraft
    split_at: tuple[float, ...] = ()  # the times of known events, in order

    @property
    def policy(self) -> Policy:
        return self.spin.policy

    @property
    def margin(self) -> float:
        """Return the cost that the odds amount to."""
        return float(2 * np.log(self.policy.odds))

    @property
    def has_wheels(self) -> bool:
        return any(a.stores_momentum for a in self.actuators)

    @property
    def is_logged(self) -> bool:
        """Return whether the wheels are logged, so that no controller need be assumed."""
        return any(a.stores_momentum and a.log for a in self.actuators)

    @property
    def rigid(self) -> RigidBody:
        """Return the dynamics of a rigid body, with any given inertia scaled to a trace of 3."""
        known = None if self.inertia is None else self.inertia * (3 / self.inertia.trace())
        return RigidBody(
            self.disturbances,
            known,
            self.inertia_sigma,
            configuration=self.configuration,
            actuators=self.actuators,
        )

    @property
    def steady(self) -> Motion:
        """Return the dynamics for what looks like a steady spin."""
        return (
            Spin(self.disturbances, actuators=self.actuators)
            if self.inertia is None
            else self.rigid
        )

    def with_a_steady_wheel(self) -> "Settings":
        return self._replace(actuators=(*self.actuators, STEADY_WHEEL))

    @property
    def controlled(self) -> Spin:
        return Spin(self.disturbances, controlled=True)


def make_settings(
    policy: Policy,
    disturbances: Disturbances,
    spin_axis: str | ArrayLike,
    rate_bounds: ArrayLike | None,
    inertia: ArrayLike | str | None,
    max_rate: float | None,
    inertia_sigma: float = 0.0,
) -> Settings:
    """Return the checked settings of a search and a fit."""
    tumbles = isinstance(spin_axis, str) and spin_axis.lower() == "auto" and rate_bounds is None
    if not tumbles and (max_rate is not None or wants_estimate(inertia)):
        raise InputError(
            "a tumble, with max_rate or inertia 'auto', takes no spin_axis or rate_bounds"
        )
    if max_rate is not None:
        max_rate = checks.number("max_rate", max_rate, above=0)
    given = None if inertia is None or wants_estimate(inertia) else inertia
    nutating = None if tumbles else given
    spin = SpinOptions(spin_axis, rate_bounds, "search", nutating, policy, 0.0, DEFAULT_AXIS_SIGMA)
    return Settings(
        spin.quick(),
        tumbles,
        None if given is None else known_inertia(given).tensor,
        max_rate,
        disturbances,
        inertia_sigma=checked_inertia_sigma(inertia_sigma, given is not None),
    )
