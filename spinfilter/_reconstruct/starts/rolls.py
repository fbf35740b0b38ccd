"""The roll about a vector that hardly moves, from the sensors that give no vectors."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..._batch.arc import Arc
from ..._math.statistics import subsample
from ..._math.types import Array
from ..._model.sensor import Readings

_STILL = math.cos(0.35)  # a reference that turns further shows the roll itself
_STEP = math.radians(3)  # of the coarse grid, and the misfit that a start may leave
_MAX_READINGS, _FINE, _MAX_ROLLS = 40, 30, 4


def profiled_rolls(arc: Arc) -> list[Arc]:
    """Return the arc at each roll that fits, with the best first, or none if no roll is open."""
    references, others = [], []
    for readings in arc.readings:
        if (vectors := readings.sensor.vectors(readings)) is not None:
            references.append(vectors.reference)
        elif readings.sensor.is_vector:
            others.append(readings.take(subsample(np.arange(len(readings)), _MAX_READINGS)))
    if not references or not others:
        return []
    units = (rows := np.vstack(references)) / np.linalg.norm(rows, axis=1, keepdims=True)
    if (units @ (axis := units[len(units) // 2])).min() < _STILL:
        return []
    costs = _costs(arc, others, axis, angles := np.arange(0, math.tau, _STEP))
    lowest = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
    found = []
    for angle in angles[lowest[costs[lowest].argsort()][:_MAX_ROLLS]]:
        fine = angle + np.linspace(-_STEP, _STEP, _FINE)
        turn = Rotation.from_rotvec(axis * fine[_costs(arc, others, axis, fine).argmin()])
        attitudes = (turn * Rotation.from_quat(arc.states[:, :4])).as_quat()
        found.append(replace(arc, states=np.hstack([attitudes, arc.states[:, 4:]])))
    return found


def _costs(arc: Arc, others: list[Readings], axis: Array, angles: Array) -> Array:
    """Return Cauchy's cost of the readings, for each roll about an inertial axis."""
    costs, back = np.zeros(len(angles)), Rotation.from_rotvec(np.outer(-angles, axis)).as_matrix()
    for readings in others:
        rows = np.tile(np.arange(len(readings)), len(angles))
        motion, sensor = arc.kinematics_at(readings.t).take(rows), readings.sensor
        motion = motion._replace(to_body=motion.to_body @ back.repeat(len(readings), axis=0))
        usual = {block.name: np.full(block.size, block.mean) for block in sensor.parameters({})}
        misfit = sensor.residuals(readings.take(rows), motion, usual).residual / sensor.full_scale
        costs += np.log1p((misfit / _STEP) ** 2).reshape(len(angles), -1).sum(axis=1)
    return costs
