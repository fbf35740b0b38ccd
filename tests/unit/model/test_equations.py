"""A spin's propagation, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from spinfilter._batch.arc import Arc
from spinfilter._model.motion import Disturbances, Spin


@pytest.mark.parametrize("speed", [0.002, 0.3, 3.0])
def test_a_spin_follows_a_spheres_equations_under_a_torque(random, speed):
    torque, t = 1e-4 * random.normal(size=3), np.array([0.7, 4.0, 20.0])
    rate = Rotation.random(random_state=random).apply([0, 0, speed])
    first = np.append(Rotation.random(random_state=random).as_quat(), rate)

    def slope(_, x):
        turning = np.append(x[3] * x[4:] + np.cross(x[:3], x[4:]), -x[:3] @ x[4:]) / 2
        return np.append(turning, Rotation.from_quat(x[:4]).inv().apply(torque))

    expected = solve_ivp(slope, (0, 20), first, "DOP853", t, rtol=1e-10, atol=1e-12).y.T
    arc = Arc(
        motion=Spin(Disturbances(1e-5, False, None)),
        readings=(),
        edges=np.array([0, 20.0]),
        surroundings=np.zeros((2, 9)),
        states=first[None],
        process_noise=np.zeros(1),
        values={"torque": torque},
    )
    found = arc.states_at(t)
    turns = Rotation.from_quat(found[:, :4]).inv() * Rotation.from_quat(expected[:, :4])
    assert np.degrees(turns.magnitude()).max() < 0.01
    changes = np.abs(expected[:, 4:] - rate).max()
    assert found[:, 4:] == pytest.approx(expected[:, 4:], abs=0.2 * changes)
