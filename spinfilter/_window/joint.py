"""Vectors give the candidates; samples of every kind then refine them and decide between them."""

import math

import numpy as np

from .._data.measurement import DIRECTION, KIND
from .._math.geometry import compose, from_rotvec
from .._math.rotations import symmetric_eigen
from .._math.thresholds import THRESHOLDS
from .fit import Fit
from .models import Model, Proof
from .modes import ModeSet
from .robust_equations import KNEE
from .torque_fit import GaussNewton

_TURNS = 6  # starts around a direction that the vectors leave loose
_LOOSE = 0.1  # radians of sigma, about that direction, past which they are tried


class JointModel(Model):
    """Refines `candidates`, fits to the vectors alone, on every sample of the solver's table."""

    def __init__(self, gauss_newton: GaussNewton, solver: str, candidates: list[Fit]) -> None:
        self.axis, self._gauss_newton = gauss_newton.model.axis, gauss_newton
        self._solver, self._candidates = solver, candidates

    def explore(self, modes: ModeSet) -> Proof:
        """Offer the refined candidates. The proof fails if too many projections are outliers."""
        window = modes.window
        spreads, directions = symmetric_eigen(
            (window.reference.T * window.weights) @ window.reference
        )
        loose = window.total_weight - spreads[2] < _LOOSE**-2
        for angle in np.arange(_TURNS if loose else 1) * (math.tau / _TURNS):
            for fit in self._candidates[: None if angle == 0 else 2]:
                turned = compose(from_rotvec(*(angle * directions[:, 2])), fit.quaternion.tolist())
                start = fit._replace(quaternion=np.array(turned))
                modes.offer(self._gauss_newton.optimum(start, modes.ceiling))
        scalars = modes.incumbent()[0].scalars
        assert scalars is not None
        residuals = scalars.residuals[scalars.table[:, KIND] != DIRECTION]
        is_outlier = (residuals**2).sum(axis=1) > KNEE[1]
        if is_outlier.sum() <= THRESHOLDS.max_left_out * len(is_outlier):
            return Proof(self._solver)
        failure = (
            f"{is_outlier.sum()} of {len(is_outlier)} projections contradict the vectors. Check "
            "their normals, their references and their sigma."
        )
        return Proof(self._solver, failure=failure)
