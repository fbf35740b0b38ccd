"""The faults of real sensors, and of the references that come with them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks
from .._math.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Faults:
    """What goes wrong with a sensor of vectors. Readings and references are unit vectors."""

    bias: ArrayLike = (0.0, 0.0, 0.0)
    """Added in the body frame, as hard iron is."""
    albedo: ArrayLike = (0.0, 0.0, 0.0)
    """Added in the inertial frame, as earthshine is."""
    axes: ArrayLike = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """A matrix on the readings, to invert, swap or scale axes."""
    rail: float = math.inf
    """Each component is clipped at this size."""
    hold: int = 1
    """Each reading is reported this many times."""
    fresh: float = 1.0
    """The chance that a poll finds a new reading. The others report the last one again."""
    frozen_from: float = math.inf
    fill_from: float = math.inf
    """From this time, every reading is -1e31."""
    latency: float = 0.0
    """Each sample is stamped this many seconds late."""
    time_step: float = 0.0
    """Stamps are cut down to multiples of this."""
    reference_turn: ArrayLike = (0.0, 0.0, 0.0)
    """A rotation vector on the references, as from a wrong frame."""
    reference_noise: float = 0.0
    reference_decimals: int | None = None
    reference_hold: int = 1


def stamps(faults: Faults, t: Array) -> Array:
    late = t + checks.number("latency", faults.latency)
    step = checks.number("time_step", faults.time_step, at_least=0)
    return np.floor(late / step + 1e-9) * step if step else late


def readings(
    faults: Faults, t: Array, body: Array, attitude: Rotation, random: np.random.Generator
) -> Array:
    """Return the measured vectors as the faults leave them."""
    shine = attitude.inv().apply(np.array(checks.finite_array("albedo", faults.albedo, (3,))))
    body = (body + shine + checks.finite_array("bias", faults.bias, (3,))) @ checks.finite_array(
        "axes", faults.axes, (3, 3)
    ).T
    rail = checks.scalar("rail", faults.rail)
    body = _held(body.clip(-rail, rail), checks.count("hold", faults.hold, 1))
    if (fresh := checks.number("fresh", faults.fresh, above=0)) < 1:
        body = body[np.maximum.accumulate(np.arange(len(t)) * (random.random(len(t)) < fresh))]
    frozen = t >= checks.scalar("frozen_from", faults.frozen_from)
    if frozen.any():
        body[frozen] = body[max(int(frozen.argmax()) - 1, 0)]
    body[t >= checks.scalar("fill_from", faults.fill_from)] = -1e31
    return body


def references(faults: Faults, reference: Array, random: np.random.Generator) -> Array:
    """Return the references as the faults leave them: turned, noisy, rounded or held."""
    turn = Rotation.from_rotvec(
        np.array(checks.finite_array("reference_turn", faults.reference_turn, (3,)))
    )
    noise = checks.number("reference_noise", faults.reference_noise, at_least=0)
    reference = turn.apply(reference) + noise * random.normal(size=reference.shape)
    if faults.reference_decimals is not None:
        reference = reference.round(
            checks.count("reference_decimals", faults.reference_decimals, 1)
        )
    return _held(reference, checks.count("reference_hold", faults.reference_hold, 1))


def _held(values: Array, count: int) -> Array:
    return np.asarray(values[np.arange(len(values)) // count * count])
