"""An arc's least-squares problem, to first order about its present values."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.statistics import rows_between
from .._math.types import Array
from .._model.parameters import Layout, Parameter
from .._model.sensor import Kinematics, Readings
from .arc import RUNAWAY, STATE, Arc, Diverged, Shot

FIRST_STATE = "first state"
_OUTLIER_SHARE = 0.01  # beforehand. The verdict on a reading hardly depends on it.


class NormalEquations:
    """Of one sensor, for a noise of 1, in the columns that it touches.

    Those are some of a node's unknowns, some constants, and last the misfit.
    """

    def __init__(self, arc: Arc, readings: Readings, node: Layout, constants: Layout) -> None:
        self.readings, self._arc, self._motion = readings, arc, arc.motion_layout
        self.times = readings.t - arc.lag(readings)
        own = [each.name for each in readings.parameters(arc.hyperparameters)]
        names = dict.fromkeys([*self._motion.names, *own])  # the field's error is in both
        varying, fixed = ([n for n in names if n in layout] for layout in (node, constants))
        self._names = varying + fixed
        self.of_node = node.indices(varying)
        self.of_constants = np.append(constants.indices(fixed), constants.size)
        width = len(self.of_node) + len(self.of_constants)
        self.by_node = np.zeros((len(arc.states), len(self.of_node), width))
        self.total = np.zeros((width, width))
        self.weights, self.squares = np.zeros((2, len(readings)))  # of each reading's residual
        self.inliers = self.components = 0.0  # how many readings are no outliers, and their numbers
        self.cost = 0.0  # all of −2 log likelihood that does not move with the fit or the noise

    def add(self, shot: Shot, motion: Kinematics, reject_outliers: bool) -> None:
        """Add the readings that a shot covers to the equations."""
        spanned = rows_between(self.times, shot.times[0], shot.times[-1])
        if not len(places := shot.times.searchsorted(self.times[spanned])):
            return
        found = self._arc.residuals(self.readings.take(spanned), motion.take(places))
        sensitivities = shot.sensitivities[places]
        by_motion = np.zeros((*found.residual.shape, self._motion.size))
        for slope, part in ((found.attitude_jacobian, "attitude"), (found.rate_jacobian, "rate")):
            if slope is not None:
                by_motion += slope @ sensitivities[:, self._motion[part]]
        for name in found.parameter_jacobians.keys() & set(self._motion.names):
            by_motion[..., self._motion[name]] += found.parameter_jacobians[name]
        blocks = [
            by_motion[..., self._motion[name]]
            if name in self._motion
            else found.parameter_jacobians[name]
            for name in self._names
        ]
        rows = np.concatenate([*blocks, -found.residual[..., None]], axis=2)
        weights = self._weigh(found.residual) if reject_outliers else np.ones(len(rows))
        self.weights[spanned], self.squares[spanned] = weights, (found.residual**2).sum(axis=1)
        rows *= np.sqrt(weights)[:, None, None]
        self.inliers += float(weights.sum())
        self.components = self.inliers * rows.shape[1]
        flat, size = rows.reshape(-1, rows.shape[2]), len(self.of_node)
        self.total += flat.T @ flat
        nodes, starts = np.unique(shot.owners[places], return_index=True)
        bounds = (np.append(starts, len(rows)) * rows.shape[1]).tolist()
        for node, start, stop in zip(nodes.tolist(), bounds, bounds[1:], strict=False):
            own = flat[start:stop]
            self.by_node[node] = own[:, :size].T.dot(own)

    def _weigh(self, misfit: Array) -> Array:
        noise = self._arc.noise_of(self.readings)
        weights, costs = inlier_weights(misfit, noise, self.readings.sensor.full_scale)
        components = float(weights.sum()) * misfit.shape[1]
        squares = float(weights @ (misfit**2).sum(axis=1))
        self.cost += float(costs.sum()) - squares / noise**2 - components * math.log(noise**2)
        return weights


def inlier_weights(misfit: Array, noise: float, full_scale: float) -> tuple[Array, Array]:
    """Return the probability that each reading is no outlier, and −2 log of its likelihood."""
    size = misfit.shape[1]
    good = -(misfit**2).sum(axis=1) / (2 * noise**2) - size * math.log(noise)
    either = np.logaddexp(good, -outlier_cost(size, max(full_scale, 3 * noise)) / 2)
    return np.exp(good - either), -2 * either


def outlier_cost(size: int, full_scale: float) -> float:
    """Return −2 log of an outlier's density, which is that of one a full scale off."""
    return size * (2 * math.log(full_scale) + 1) - 2 * math.log(_OUTLIER_SHARE)


class LinearArc:
    """Node j is `transitions[j]` times node j − 1, plus `inputs[j]` times the constants and a 1.

    The first state is among the constants, so no covariance of a node need be vague.
    """

    def __init__(self, arc: Arc, reject_outliers: bool) -> None:
        self.arc, count = arc, len(arc.states)
        drifting = [each for each in arc.parameters if each.drifts]
        self.node = node = Layout([*STATE, *((each.name, each.size) for each in drifting)])
        fixed = [(each.name, each.size) for each in arc.parameters if not each.drifts]
        self.constants = constants = Layout([(FIRST_STATE, 6), *fixed])
        self.equations = [NormalEquations(arc, each, node, constants) for each in arc.readings]
        ends, sensitivities = [], []
        for shot in arc.shots(np.unique(np.concatenate([each.times for each in self.equations]))):
            ends.append(shot.ends)
            sensitivities.append(shot.end_sensitivities.copy())
            if not np.abs(shot.ends).max() < RUNAWAY:
                raise Diverged
            if len(shot.times):
                motion = shot.kinematics()
                for equations in self.equations:
                    equations.add(shot, motion, reject_outliers)
        self.transitions = np.zeros((count, node.size, node.size))
        self.inputs = np.zeros((count, node.size, constants.size + 1))
        self.unit_noises: dict[str, Array] = {}  # of each drifting parameter, for a sigma of 1
        self._link_states(np.concatenate(ends)[:-1], np.concatenate(sensitivities)[:-1])
        self._reactions = arc.motion.reactions(arc.values, arc.edges[:-1])
        for each in drifting:
            kept = np.append(0.0, np.exp(-np.diff(arc.edges[:-1]) / each.correlation_time))
            places, values = node.indices([each.name]), arc.values[each.name]
            self.transitions[:, places, places] = kept[:, None]
            self.inputs[:, places, -1] = kept[:, None] * np.roll(values, 1, axis=0) - values
            self.unit_noises[each.name] = 1 - kept**2
            if each.follows is not None:
                share = 1 - kept[1:, None]
                self.transitions[1:, places, node.indices([each.follows])] = share
                self.inputs[1:, places, -1] += share * arc.values[each.follows][:-1]
                self.unit_noises[each.name][1:] = 0
            if (reaction := self._reactions.get(each.name)) is not None:
                reaction[0] = 0
                decay = reaction * (kept - 1)[:, None]
                self.transitions[:, 3:6, places[0]] += decay
                self.inputs[:, 3:6, -1] += decay * np.roll(values, 1, axis=0)

    def process_covariances(self, hyperparameters: Mapping[str, float]) -> Array:
        """Return the covariance of the noise that enters at each node."""
        arc, noises = self.arc, np.zeros_like(self.transitions)
        variances = {name: hyperparameters[name] ** 2 * self.steps for name in self.walks}
        variances[arc.motion.rate_noise.name] += np.roll(arc.process_noise, 1)
        slews = np.roll(arc.motion.slewing(arc.edges), 1) * self.steps
        variances[arc.motion.angle_random_walk.name] += slews
        for name, walks in self.walks.items():
            noises[:, :6, :6] += walks * variances[name][:, None, None]
        for each in arc.parameters:
            if each.drifts:
                own, unit = self.node.indices([each.name]), self.unit_noises[each.name]
                noises[:, own, own] = np.outer(unit, each.sigmas(hyperparameters) ** 2)
        for name, reaction in self._reactions.items():
            at = self.node[name].start
            noises[:, 3:6] += reaction[:, :, None] * noises[:, None, at]
            noises[:, :, 3:6] += reaction[:, None] * noises[:, :, at, None]
        return noises

    def noise_inputs(self, parameter: Parameter) -> Array:
        """Return how a drifting parameter's noise moves each node's unknowns."""
        inputs = np.eye(self.node.size)[:, self.node[parameter.name]]
        if (reaction := self._reactions.get(parameter.name)) is not None:
            inputs = np.tile(inputs, (len(reaction), 1, 1))
            inputs[:, 3:6, 0] = reaction
        return inputs

    def _link_states(self, ends: Array, sensitivities: Array) -> None:
        """Set the transitions, defects and random walks that join each state to the last."""
        arc, motion = self.arc, self.arc.motion_layout
        for name in motion.names:
            for layout, target in ((self.node, self.transitions), (self.constants, self.inputs)):
                if name in layout:
                    target[1:, :6, layout[name]] = sensitivities[:, :, motion[name]]
        self.inputs[0, :6, self.constants[FIRST_STATE]] = np.eye(6)
        if len(ends):
            gaps = Rotation.from_quat(arc.states[1:, :4]).inv() * Rotation.from_quat(ends[:, :4])
            self.inputs[1:, :6, -1] = np.hstack(
                [gaps.as_rotvec(), ends[:, 4:] - arc.states[1:, 4:]]
            )
        # The rate's random walks, with half the variance at either end of the interval.
        early, late = sensitivities[:, :, motion["rate"]], np.eye(6)[:, 3:]
        turns = arc.motion.random_walk_directions(arc.states, arc.values, arc.edges[:-1])
        self.walks: dict[str, Array] = {}
        for hyperparameter, first, last in (
            (arc.motion.rate_noise, early, late),
            (arc.motion.angle_random_walk, sensitivities[:, :, :6] @ turns[:-1], turns[1:]),
        ):
            self.walks[hyperparameter.name] = np.zeros((len(arc.states), 6, 6))
            self.walks[hyperparameter.name][1:] = (first @ first.mT + last @ last.mT) / 2
        self.steps = np.append(0.0, np.diff(arc.edges[:-1]))
        if (name := arc.motion.switching.name) in arc.priors:
            each_second = np.roll(arc.motion.unlogged(arc.edges) / np.diff(arc.edges), 1)
            self.walks[name] = self.walks[arc.motion.rate_noise.name] * each_second[:, None, None]
