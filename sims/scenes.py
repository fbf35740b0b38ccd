"""Pure spins in closed form, which is quicker than integrating, and their errors."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter._monte_carlo.errors import track_errors

from .campaign import Array, Random

X_AXIS = np.array([1.0, 0.0, 0.0])


class Scene(NamedTuple):
    t: Array
    body: Array
    reference: Array
    attitude: Rotation
    angular_velocity: Array

    def samples(self, rows: Any = slice(None)) -> tuple[Array, Array, Array]:
        return self.t[rows], self.body[rows], self.reference[rows]


def directions(random: Random, count: int) -> Array:
    vectors = random.normal(size=(count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def any_rate(random: Random) -> float:
    """A rate from 95% of the alias-free band of samples one second apart."""
    return random.uniform(-0.95, 0.95) * math.pi


def any_attitude(random: Random) -> Rotation:
    return Rotation.from_quat(random.normal(size=4))


def two_references(random: Random, count: int) -> Array:
    """Two fixed directions, 35° to 145° apart, in turn."""
    angle = math.radians(random.uniform(35, 145))
    pair = any_attitude(random).apply([X_AXIS, [math.cos(angle), math.sin(angle), 0]])
    return np.asarray(pair[np.arange(count) % 2])


def spin(
    random: Random,
    t: Array,
    sigma: float,
    *,
    rate: float | None = None,
    axis: Array = X_AXIS,
    reference: Array | None = None,
    start: Rotation | None = None,
) -> Scene:
    """What is not given is drawn at random."""
    velocity = axis * (any_rate(random) if rate is None else rate)
    start = any_attitude(random) if start is None else start
    reference = directions(random, len(t)) if reference is None else reference
    attitude = start * Rotation.from_rotvec(np.outer(t - t[0], velocity))
    body = attitude.apply(reference, inverse=True) + sigma * random.normal(size=(len(t), 3))
    body /= np.linalg.norm(body, axis=1, keepdims=True)
    return Scene(t, body, reference, attitude, np.tile(velocity, (len(t), 1)))


def error(state: Any, truth: Any, row: int) -> Array:
    """(δθ, δω) of an estimate, a filter or a state, against one row of a scene or simulation."""
    turn = (state.attitude.inv() * truth.attitude[row]).as_rotvec()
    return np.append(turn, truth.angular_velocity[row] - state.angular_velocity)


def nees(state: Any, truth: Any, row: int, axis: Array | None = None) -> float:
    """The normalised error squared: of 6 components, or of 4 with the rate about `axis` only."""
    basis = np.eye(6)
    if axis is not None:
        basis = np.vstack([basis[:3], np.append(np.zeros(3), axis)])
    miss = basis @ error(state, truth, row)
    return float(miss @ np.linalg.solve(basis @ state.covariance @ basis.T, miss))


def is_right(state: Any, truth: Any, row: int, degrees: float, rate: float) -> bool:
    if state.attitude is None:
        return False
    turn, change = np.linalg.norm(error(state, truth, row).reshape(2, 3), axis=1)
    return bool(turn < math.radians(degrees) and change < rate)


def wrong_rows(track: Any, attitude: Rotation) -> int:
    return int(track_errors(track, attitude).is_wrong.sum())
