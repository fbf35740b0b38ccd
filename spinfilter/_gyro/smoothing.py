"""The nearest optimum over the bias and each epoch's attitude, as the gyro's noise links them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._dynamics import gyro_integration as gyro
from .._math.geometry import difference
from .._math.kalman_smoother import filter_forward, smooth_backward
from .._math.rotations import IDENTITY, skew, to_matrix
from .._math.types import Array
from .._search import normal_equations as fits
from .problem import GyroProblem

_MAX_TURN = 0.5  # radians in one step: the vectors are still roughly linear in it
_MAX_ITERATIONS = 40
_HELD = 1e8  # the information that keeps a roll where it is


class Trajectory(NamedTuple):
    attitudes: Array
    bias: Array


class Smoothed(NamedTuple):
    """Costs are −log probabilities."""

    trajectory: Trajectory
    cost: float  # of the vectors, the gyro's noise and the bias's prior
    log_determinant: float
    covariance: Array  # of the newest attitude's inertial error, and the bias's
    variances: Array  # of the attitude at each epoch, about its loosest axis and the other two

    @property
    def in_body(self) -> Array:
        turn = np.eye(6)
        turn[:3, :3] = to_matrix(self.trajectory.attitudes[-1]).T
        return np.asarray(turn @ self.covariance @ turn.T)

    def gap_to(self, other: "Smoothed") -> Array:
        ours, theirs = (each.trajectory for each in (self, other))
        turn = difference(ours.attitudes[-1].tolist(), theirs.attitudes[-1].tolist())
        return np.append(turn, theirs.bias - ours.bias)


def exact_trajectory(problem: GyroProblem, bias: Array) -> Trajectory:
    """Return the trajectory for a gyro with no noise, by Wahba's problem."""
    turns = gyro.carried(gyro.intervals_of(problem.segments, problem.ends, bias)[0])
    window, first = problem.window, np.zeros(4)
    fits.evaluate_motion(
        turns[problem.owners], window.body, window.reference, problem.weights, first
    )
    return Trajectory(rolled(turns, Rotation.from_quat(first).as_rotvec()), bias)


def rolled(attitudes: Array, turn: Array) -> Array:
    return gyro.turned(attitudes, np.tile(turn, (len(attitudes), 1)))


def misfits(problem: GyroProblem, trajectory: Trajectory) -> Array:
    """Return each measured vector less its reference, in the inertial frame."""
    matrices, window = to_matrix(trajectory.attitudes)[problem.owners], problem.window
    return np.asarray((matrices @ window.body[..., None])[..., 0] - window.reference)


class Smoother:
    """`walk` is the attitude's random walk in rad²/s. None is for a gyro with no error at all."""

    def __init__(self, problem: GyroProblem, walk: float | None) -> None:
        self._problem, self._walk, reference = problem, walk, problem.window.reference
        self._firsts = problem.owners.searchsorted(np.arange(len(problem.ends)))
        across = IDENTITY - reference[:, :, None] * reference[:, None]
        self._information = np.add.reduceat(across * problem.weights[:, None, None], self._firsts)
        self._transitions = np.tile(IDENTITY, (len(self._firsts), 1, 1))
        self._pulls = -skew(reference) * problem.weights[:, None, None]

    def least_cost_of_turn(self, angle: float) -> float:
        """Return the least that the vectors would pay if every attitude were off by an angle."""
        return float(np.linalg.eigvalsh(self._information)[:, 0].sum()) * (1 - math.cos(angle))

    def optimum(
        self, start: Trajectory, settled: float = 1e-3, held: Array | None = None
    ) -> Smoothed:
        """Return the optimum by Gauss-Newton, with no roll about a `held` axis."""
        for _ in range(_MAX_ITERATIONS):
            found, fall, turn = self.step(start, held)
            start = found.trajectory
            if (fall < settled and turn < _MAX_TURN / 10) or not math.isfinite(fall):
                break
        return found

    def step(self, now: Trajectory, held: Array | None = None) -> tuple[Smoothed, float, float]:
        """Also the cost's fall that it foresees from a consistent start, and the greatest turn."""
        problem, information, misses = self._problem, self._information, misfits(self._problem, now)
        turns, table = gyro.intervals_of(problem.segments, problem.ends, now.bias)
        variances = table[:, gyro.VARIANCE] + (self._walk or 0.0) * table[:, gyro.DURATION]
        noises = IDENTITY * (variances * (self._walk is not None))[:, None, None]
        vectors = np.zeros((len(turns), 3, 7))
        vectors[:, :, -1] = np.add.reduceat((self._pulls @ misses[..., None])[..., 0], self._firsts)
        form, means, innovations, covariances, log_determinant = filter_forward(
            self._transitions, gyro.links(now.attitudes, turns, table), noises, information, vectors
        )
        form = (form + form.T) / 2
        form[-1, -1] += problem.weights @ np.vecdot(misses, misses)
        prior = np.hstack([np.zeros((3, 3)), IDENTITY, now.bias[:, None]]) / problem.bias_sigma
        form += prior.T @ prior
        form[:3, :3] += IDENTITY / math.pi**2  # no attitude is less sure than that
        if held is not None:
            form[:3, :3] += _HELD * np.outer(held, held)
        covariance, volume = _inverse(form[:6, :6])
        step = -covariance @ form[:6, 6]
        smooth_backward(self._transitions, information, innovations, means, covariances)
        changes, slopes = means @ np.append(step, 1.0), means[:, :, :6]
        covariances += slopes @ covariance @ slopes.mT
        turn = math.sqrt(np.vecdot(changes, changes).max())
        share, fall = min(1.0, _MAX_TURN / (turn + 1e-300)), -float(step @ form[:6, 6]) / 2
        coupling = slopes[-1] @ covariance[:, 3:]
        found = Smoothed(
            Trajectory(gyro.turned(now.attitudes, share * changes), now.bias + share * step[3:]),
            max(float(form[-1, -1]) / 2 - fall * share * (2 - share), 0.0),
            float(log_determinant + volume),
            np.block([[covariances[-1], coupling], [coupling.T, covariance[3:, 3:]]]),
            covariances.trace(0, 1, 2),
        )
        return found, max(fall, problem.total * turn**4), turn


def _inverse(matrix: Array) -> tuple[Array, float]:
    """Return the inverse and the log determinant.

    A direction that rounding has swallowed is only very loose.
    """
    scales = np.abs(matrix.diagonal()) ** -0.5
    values, axes = np.linalg.eigh(matrix * scales * scales[:, None])
    values = values.clip(1e-14)
    root = axes * scales[:, None] / np.sqrt(values)
    return root @ root.T, float(np.log(values / scales**2).sum())
