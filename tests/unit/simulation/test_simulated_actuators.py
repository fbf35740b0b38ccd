"""The simulator's wheels and magnetorquers, by what they must conserve."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spinfilter._simulation.actuators import Actuators, fly_actuated

TENSOR, FIELD = np.diag([0.05, 0.09, 0.12]), np.tile([1e4, -2e4, 2e4], (301, 1))


def momentum_of(flight):
    return flight.attitude.apply(flight.rate @ TENSOR + flight.momentum)


def test_wheels_steer_and_conserve_the_momentum():
    aim = Rotation.from_rotvec([0.5, -1, 0.3])
    given = Actuators(lambda t: Rotation.concatenate([aim] * len(t)), (0.003, 0, -0.004))
    flight = fly_actuated(FIELD, Rotation.identity(), np.full(3, 0.02), TENSOR, None, given)
    assert np.ptp(momentum_of(flight), axis=0).max() < 1e-7
    assert (flight.attitude[-1].inv() * aim).magnitude() < np.radians(1)


def test_a_torquer_changes_the_momentum_only_across_the_field():
    given = Actuators(dipole=lambda t, field: np.array([0.2, 0.1, -0.3]))
    flight = fly_actuated(FIELD, Rotation.identity(), np.full(3, 0.02), TENSOR, None, given)
    torques = np.cross(flight.attitude.apply([0.2, 0.1, -0.3]), FIELD * 1e-9)
    change = momentum_of(flight)[-1] - momentum_of(flight)[0]
    assert change == pytest.approx(np.trapezoid(torques, axis=0), abs=1e-7)
    assert abs(change @ FIELD[0]) < 1e-4 * np.linalg.norm(change) * np.linalg.norm(FIELD[0])
