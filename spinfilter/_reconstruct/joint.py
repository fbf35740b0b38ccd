"""The fit of all decided segments together: one spacecraft, and one calibration."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._batch.arc import Arc
from .._batch.batch import BatchFit, fit_arcs
from .._model.motion import RigidBody
from .._model.parameters import Gaussian
from .._telemetry.settings import Settings
from .candidates import Candidate

_logger = logging.getLogger(__name__)

_CHANGED = 60.0  # χ² of the inertia's five shapes: far beyond chance, since short passes are skewed
_DETERMINED = 0.1  # of the mean moment: a looser inertia is far from Gaussian
_SLACK = np.eye(5) * 0.03**2 / _CHANGED  # a calibration's error can pass for 3% of the mean moment


def with_configurations(candidates: Sequence[Candidate]) -> list[Arc]:
    """Return the arcs with numbered bodies. A new one begins where the inertia changes."""
    arcs, number, so_far = [], 0, None
    for each in candidates:
        arc, motion = each.arc, each.arc.motion
        if isinstance(motion, RigidBody) and motion.known is None:
            own = each.posterior.constants.marginal([motion.shapes])
            if own.covariance.diagonal().max() < _DETERMINED**2:
                if so_far is not None and _differ(own, so_far):
                    number, so_far = number + 1, None
                so_far = own if so_far is None else _combined(own, so_far)
            arc = _in_configuration(arc, number)
        arcs.append(arc)
    return arcs


def fit_together(candidates: Sequence[Candidate], settings: Settings) -> list[BatchFit]:
    """Return one fit, or one for each if to share the constants is less likely."""
    arcs, robust = with_configurations(candidates), settings.policy.reject_outliers
    if len(arcs) > 1:
        fit = fit_arcs(arcs, robust, settings.known)
        # A candidate that was fitted with the others' constants as its prior has their gain too.
        allowed = sum(each.cost + settings.margin * each.correlation for each in candidates)
        if fit is not None and fit.cost < allowed:
            _logger.info("%d segments share their constants: cost %.1f", len(arcs), fit.cost)
            return [fit]
        _logger.info(
            "%d segments are fitted apart: together they cost over %.1f", len(arcs), allowed
        )
    fits = [fit_arcs([arc], robust, settings.known, 1 if len(arcs) == 1 else 8) for arc in arcs]
    return [each for each in fits if each is not None]


def _differ(a: Gaussian, b: Gaussian) -> bool:
    gap = a.mean - b.mean
    return bool(gap @ np.linalg.solve(a.covariance + b.covariance + _SLACK, gap) > _CHANGED)


def _combined(a: Gaussian, b: Gaussian) -> Gaussian:
    gain = a.covariance @ np.linalg.inv(a.covariance + b.covariance)
    return Gaussian(a.layout, a.mean + gain @ (b.mean - a.mean), gain @ b.covariance)


def _in_configuration(arc: Arc, number: int) -> Arc:
    motion, names = arc.motion.in_configuration(number)
    return replace(
        arc,
        motion=motion,
        values={names.get(name, name): value for name, value in arc.values.items()},
        hyperparameters={names.get(name, name): v for name, v in arc.hyperparameters.items()},
    )
