"""Vectors give the candidates; samples of every kind then refine them and decide between them."""

import math
from typing import Any

import numpy as np

from .._base.observations import Window
from .._base.rotations import symmetric_eigen
from .._base.tables import SensorUnknowns
from .._base.types import Array
from .._kernels.descent import moved
from .._kernels.geometry import compose, from_rotvec
from .._kernels.joint import KNEE, joint_equations
from .._kernels.measurement import DIRECTION, FIELD, KIND, TIME
from .._kernels.shapes import reshaped
from .fit import SHAPE_PRIOR, Fit, Joint, Start, lay
from .models import Model, Proof
from .outliers import MOST_LEFT_OUT
from .shortlist import Shortlist

_TURNS = 6  # starts around a direction that the vectors leave loose
_LOOSE = 0.1  # radians of doubt, about that direction, past which they are tried
_MAX_STEP = 0.5  # radians, RMS over the window
_MAX_ITERATIONS = 40


class JointModel(Model):
    """Refines `candidates`, fits to the vectors alone, on every sample of `table`."""

    def __init__(
        self,
        vectors: Model,
        solver: str,
        candidates: list[Fit],
        table: Array,
        sensors: SensorUnknowns,
    ) -> None:
        self.axis, self._solver, self._candidates = vectors.axis, solver, candidates
        self._table, self._sensors, self._vectors = table, sensors, vectors
        self._offsets, self._prior = table[:, TIME].copy(), np.linalg.inv(sensors.prior)
        kinds = table[:, KIND]
        self._scalar = (kinds != DIRECTION) & (kinds != FIELD)
        self._components = len(table) + int((kinds == DIRECTION).sum() + 2 * (kinds == FIELD).sum())

    def explore(self, shortlist: Shortlist) -> Proof:
        window = shortlist.window
        spreads, directions = symmetric_eigen(
            (window.reference.T * window.weights) @ window.reference
        )
        # An unknown bias loosens that direction, whatever the references' spread says.
        loose = len(self._prior) or window.total_weight - spreads[2] < _LOOSE**-2
        angles = np.arange(_TURNS if loose and self._scalar.any() else 1) * (math.tau / _TURNS)
        for angle in angles:
            for fit in self._candidates[: None if angle == 0 else 2]:
                turned = compose(from_rotvec(*(angle * directions[:, 2])), fit.quaternion.tolist())
                shortlist.offer(self._descend(window, fit, np.array(turned), shortlist.ceiling))
        joint = shortlist.leader()[0].joint
        assert joint is not None
        wild = (joint.misfits[self._scalar] ** 2).sum(axis=1) > KNEE[1]
        if wild.sum() <= MOST_LEFT_OUT * len(wild):
            return Proof(self._solver)
        failure = (
            f"{wild.sum()} of {len(wild)} projections contradict the vectors. Check their normals, "
            "their references and their sigma."
        )
        return Proof(self._solver, failure=failure)

    def _descend(self, window: Window, like: Fit, attitude: Array, hopeless: float) -> Fit:
        """Gauss-Newton over the attitude, the motion and the sensors' unknowns."""
        size, own = like.unknowns, len(self._prior)
        basis = np.zeros((6 + len(like.dynamics.shapes) + own, size + own))
        basis[: len(basis) - own, :size], basis[len(basis) - own :, size:] = (
            like.basis(),
            np.eye(own),
        )
        damping = np.zeros(size + own)
        damping[size - len(like.dynamics.shapes) : size] = SHAPE_PRIOR**-2
        gram = like.basis().T @ like.equations(window).gram @ like.basis()

        def evaluate(attitude: Array, start: Start, unknowns: Array) -> tuple[Any, ...]:
            path = start.dynamics.path(start.rate, self._offsets, errors=True)
            information, descent, misfits, cost = joint_equations(
                self._table, path, attitude, unknowns, self._sensors.channels
            )
            information, descent = basis.T @ information @ basis, descent[:, 0] @ basis
            information[size:, size:] += self._prior
            descent[size:] -= self._prior @ unknowns
            return cost + unknowns @ self._prior @ unknowns / 2, information, descent, misfits, path

        point = attitude, like.start, np.zeros(own)
        cost, information, descent, misfits, path = evaluate(*point)
        for iteration in range(_MAX_ITERATIONS):
            matrix = information + np.diag(damping + 1e-10 * information.diagonal() + 1e-100)
            step = np.linalg.solve(matrix, descent)
            promise = descent @ step / 2
            if promise < 1e-5 or (iteration > 10 and cost - 30 * promise > hopeless):
                break
            step *= _MAX_STEP / math.sqrt(max(step[:size] @ gram @ step[:size], _MAX_STEP**2))
            for share in (1, 0.3, 0.1, 0.01):
                trial = self._moved(window, *point, basis @ step * share)
                if (found := evaluate(*trial))[0] < cost:
                    break
            else:
                break
            point, (cost, information, descent, misfits, path) = trial, found
        information[size:, size:] -= self._prior
        fit = lay(window, point[1], like.free, point[0])
        joint = Joint(
            information,
            self._prior,
            self._table,
            path[:, :4].copy(),
            misfits,
            self._components,
            point[2],
        )
        return fit._replace(cost=float(cost), joint=joint, to_richer=like.to_richer)

    def _moved(
        self, window: Window, attitude: Array, start: Start, unknowns: Array, step: Array
    ) -> tuple[Array, Start, Array]:
        (rate, dynamics), shapes = start, len(start.dynamics.shapes)
        span = 0.0 if dynamics.rigid else window.span
        rate = np.array(
            moved(rate.tolist(), step[3:6].tolist(), self._vectors.speeds_near(rate), span)
        )
        dynamics = dynamics._replace(tensor=reshaped(*dynamics, step[6 : 6 + shapes]))
        turned = compose(attitude.tolist(), from_rotvec(*step[:3]))
        return np.array(turned), Start(rate, dynamics), unknowns + step[6 + shapes :]
