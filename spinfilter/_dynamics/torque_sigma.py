"""The torque that no model explains: fixed in space for a while, over the moment of inertia."""

from .._data import checks
from .unmodelled_torque import TORQUE_TIME

__all__ = ["DEFAULT_TORQUE_SIGMA", "TORQUE_TIME", "check_torque_sigma"]

DEFAULT_TORQUE_SIGMA = 2e-5  # rad/s², per axis: 0.02 A m² in 35 µT, on 0.035 kg m²


def check_torque_sigma(value: float) -> float:
    return checks.sigma_or_zero("torque_sigma", value)
