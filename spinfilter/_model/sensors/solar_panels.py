"""The field of the solar panels' currents at a magnetometer.

Each of six faces adds a field that is fixed in the body, in proportion to the sunlight on it.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from ..._math.rotations import skew
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array
from ..environment import Environment
from ..parameters import Gaussian, Hyperparameter, Parameter
from ..sensor import Kinematics

_TYPICAL = 3e-4  # of the field: 10 nT, which costs no accuracy. It may be any size.
_MIN_CHI2 = float(chdtri(18, THRESHOLDS.solar_panel_false_alarm))


def parameter(name: str) -> Parameter:
    return Parameter(name, 18, Hyperparameter(name, _TYPICAL), shared=True)


def context(t: Array, environment: Environment) -> dict[str, Array]:
    return {"sunlight": environment.sun(t) * environment.sunlit(t)[:, None]}


def field(
    context: Mapping[str, Array], motion: Kinematics, coefficients: Array
) -> tuple[Array, Array, Array]:
    """Return the panels' field, and its Jacobians by the attitude and by the coefficients."""
    sun, faces = motion.seen(context["sunlight"]), coefficients.reshape(6, 3)
    light = np.maximum(np.concatenate([sun, -sun], 1), 0.0)
    by_sun = np.where(sun[:, None] > 0, faces[:3].T, -faces[3:].T)
    return light.dot(faces), by_sun @ skew(sun), on_each_axis(light)


def are_shown(constants: Gaussian, name: str) -> bool:
    return name in constants.layout and constants.chi_square(name) > _MIN_CHI2


def on_each_axis(amounts: Array) -> Array:
    """Return the derivatives (n, 3, 3k) of `amounts @ vectors` by k vectors."""
    jacobian = np.zeros((len(amounts), 3, 3 * amounts.shape[1]))
    jacobian[:, 0, 0::3] = jacobian[:, 1, 1::3] = jacobian[:, 2, 2::3] = amounts
    return jacobian
