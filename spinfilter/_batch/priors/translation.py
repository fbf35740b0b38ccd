"""Between what a model holds and the parameters of one record's fit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._data.errors import InputError
from ..._math.types import Array
from ..._model.parameters import Gaussian, Layout
from ..._model.physical import Constant, Description
from ..._model.sensor import SensorModel
from ..arc import Arc
from .entries import CalibrationPrior, Entry

_ROUNDING = 1e-9  # of each variance, which keeps a covariance positive definite in a file


class Fitted(NamedTuple):
    """What is needed to turn a fit's constants into a model."""

    descriptions: list[Description]
    hyperparameters: dict[str, float]
    since: float

    @classmethod
    def of(cls, arcs: Sequence[Arc]) -> "Fitted":
        """Return the descriptions for arcs in time order.

        The body is that of the last arc, and a sensor is as its longest arc has it.
        """
        found = [arc.motion.physical() for arc in arcs if arc.motion.is_rigid][-1:]
        sizes: dict[str, float] = {}
        sensors: dict[str, SensorModel] = {}
        for arc in sorted(arcs, key=lambda arc: len(arc.times)):
            sizes |= arc.hyperparameters
            sensors |= {readings.sensor.name: readings.sensor for readings in arc.readings}
        found += [sensor.physical() for sensor in sensors.values()]
        return cls(found, sizes, arcs[0].span[0])

    def knowledge(self, constants: Gaussian, time: float) -> CalibrationPrior | None:
        """Return the fitted constants in physical names and units, or None if there are none."""
        entries, jacobians, layout = [], [], constants.layout
        noises, settings = [], []
        for part, own, sizes, others in self.descriptions:
            for constant in (c for c in own if c.parameter in layout):
                matrix = _matrix(constant, len(constants.value(constant.parameter)))
                jacobians.append(rows := np.zeros((len(matrix), layout.size)))
                rows[:, layout[constant.parameter]] = matrix
                for name, step in (step for step in constant.steps if step[0] in layout):
                    rows[:, layout[name]] = matrix @ step
                drift = self.hyperparameters.get(constant.drift or "", 0.0) * np.abs(matrix).max()
                value = constant.offset + rows @ constants.mean
                entries.append(Entry(part, constant.name, constant.unit, value, float(drift)))
            for noise in (n for n in sizes if n.parameter in self.hyperparameters):
                value = np.atleast_1d(noise.matrix * self.hyperparameters[noise.parameter])
                noises.append(Entry(part, noise.name, noise.unit, value))
            settings += [Entry(part, name, "1", np.array([float(v)])) for name, v in others]
        if not entries:
            return None
        covariance = (rows := np.vstack(jacobians)) @ constants.covariance @ rows.T
        covariance = (covariance + covariance.T) / 2 + np.diag(covariance.diagonal() * _ROUNDING)
        return CalibrationPrior(
            time, tuple(entries), covariance, tuple(noises), tuple(settings), self.since
        )


def prior_of(
    knowledge: CalibrationPrior, descriptions: Sequence[Description], sizes: Mapping[str, int]
) -> Gaussian:
    """Return the model as a prior on the described parameters that it knows.

    `sizes` has the number of values of every parameter.
    """
    constants = {(d.part, c.name): c for d in descriptions for c in d.constants}
    constants = {key: c for key, c in constants.items() if c.parameter in sizes}
    known = knowledge.only(lambda e: e.key in constants)
    inverses, means = [np.zeros((0, 0))], [np.zeros(0)]
    for entry in known.constants:
        _check(entry, own := constants[entry.key], sizes[own.parameter])
        inverses.append(np.linalg.inv(_matrix(own, len(entry.value))))
        means.append(inverses[-1] @ (entry.value - own.offset))
    noises, typical = {(d.part, n.name): n for d in descriptions for n in d.noises}, {}
    for entry in (e for e in knowledge.noises if e.key in noises):
        _check(entry, own := noises[entry.key], 1)
        typical[own.parameter] = float((entry.value / own.matrix).item())
    layout = Layout((constants[e.key].parameter, len(e.value)) for e in known.constants)
    inverse = block_diag(*inverses)
    return Gaussian(layout, np.concatenate(means), inverse @ known.covariance @ inverse.T, typical)


def _matrix(constant: Constant, size: int) -> Array:
    return np.asarray(
        constant.matrix if np.ndim(constant.matrix) else constant.matrix * np.eye(size)
    )


def _check(entry: Entry, constant: Constant, size: int) -> None:
    if entry.unit != constant.unit or len(entry.value) != size:
        raise InputError(
            f"the model's {entry.name!r} of {entry.part!r} must be {size} numbers in "
            f"{constant.unit!r}, and it is {len(entry.value)} in {entry.unit!r:.60}"
        )
