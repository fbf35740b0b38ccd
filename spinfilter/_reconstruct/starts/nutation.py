"""The nutations that a fitted spin leaves in its residuals."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..._batch.arc import Arc
from ..._data.inertia import symmetric_tensor
from ..._dynamics.dynamics import shapes_of
from ..._math.rotations import frame_about
from ..._math.types import Array
from ..._model.motion import RigidBody
from ..._search.nutation_seeds import lines_in

_RIVAL = 0.5  # of the strongest line's power: a weaker one is its sidelobe, or the body's second
_SEEN = 2 / 3  # of a tilt, on average, since a vector shows none about itself


def nutations_of(spin: Arc, motion: RigidBody) -> list[tuple[float, Arc]]:
    """Return the spin as symmetric bodies that nutate, each with the cost that it should save.

    The lines are sought against the spin's phase, so that a change of its rate does not blur them.
    """
    readings = next((each for each in spin.readings if each.sensor.vectors(each) is not None), None)
    if readings is None or not spin.speed * np.ptp(spin.span) > 2 * np.pi:
        return []
    angles = (part.angles() for part in spin.batches(readings))
    turns, sizes = map(np.concatenate, zip(*angles, strict=True))
    limit = 3 * spin.noise_of(readings)  # so that outliers do not drown a line
    weighted = (turns * sizes[:, None]).clip(-limit, limit) * sizes[:, None]
    phases, rate = spin_phases(spin, readings.t), spin.states[:, 4:].mean(axis=0)
    axis = rate / np.linalg.norm(rate)
    tilts = Rotation.from_rotvec(np.outer(phases, axis)).apply(weighted) @ frame_about(axis)[:2].T
    ratios, powers = lines_in(phases, tilts)
    # A fit that has widened its random walk has followed a part of the nutation with it.
    walk = spin.motion.angle_random_walk
    hidden = max(spin.hyperparameters[walk.name] / (walk.typical or np.inf), 1.0)
    found = []
    for ratio, power in zip(ratios.tolist(), powers.tolist(), strict=True):
        if power > _RIVAL * powers[0]:
            tilt = tilts @ [1, 1j] @ np.exp(-1j * ratio * phases) / (_SEEN * sizes @ sizes)
            found.append((2 * power * hidden, nutating(spin, motion, axis, ratio, tilt)))
    return found


def spin_phases(spin: Arc, t: Array) -> Array:
    """Return the angles through which an arc has turned."""
    turns = np.linalg.norm(spin.states[:, 4:], axis=1) * np.diff(spin.edges)
    return np.asarray(np.interp(t, spin.edges, np.append(0, turns.cumsum())))


def nutating(spin: Arc, motion: RigidBody, axis: Array, ratio: float, tilt: complex) -> Arc:
    """Return the spin as a symmetric body with a `ratio` of moments, which begins with a `tilt`.

    A fit must begin with the nutation, since without it nothing holds the inertia in place.
    """
    tilts = tilt * np.exp(1j * (ratio - 1) * spin_phases(spin, spin.edges[:-1]))
    turns = np.c_[tilts.real, tilts.imag] @ frame_about(axis)[:2]
    attitudes = Rotation.from_quat(spin.states[:, :4]) * Rotation.from_rotvec(turns)
    rates = spin.states[:, 4:] + ratio * np.cross(spin.states[:, 4:], turns)
    body = {motion.shapes: shapes_of(symmetric_tensor(axis, ratio))} if motion.known is None else {}
    arc, states = spin.with_motion(motion), np.hstack([attitudes.as_quat(), rates])
    return replace(arc, states=states, values=arc.values | body, hyperparameters={})
