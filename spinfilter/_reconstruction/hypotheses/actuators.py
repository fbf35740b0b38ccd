"""A steady wheel and torques that are not logged, and logs that contradict the motion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, label

from ..._base.findings import FindingKind
from ..._estimators.arc import Arc
from ..._estimators.batch import BatchFit, fit_arcs
from ..._model.parameters import Gaussian
from ..._model.torques.steady_wheel import STEADY_WHEEL
from ..._model.torques.switched_dipole import SwitchedDipole
from ..._model.torques.unmodelled import UNMODELLED
from ..._record.record import Burst
from ..account import Account
from ..candidates import fitted, is_steady
from .hypothesis import Hypothesis, once_an_account

_CLEAR = 100.0  # χ² of ten sigmas: on real flights, what the model lacks can pass for eight
# A burst's peak, against `torque_sigma` and against the quietest tenth of its arc. A torque that
# only drifts peaks at four or five times that.
_STRONG, _UNEVEN = 2.0, 6.0
_MARGIN = 2  # nodes: the fit has smoothed its beginning and its end
_CONTRADICTS = FindingKind("has a log that contradicts the motion")


def steady_wheel(account: Account) -> Iterator[Hypothesis]:
    """A fast one leaves no free body that lasts. A slow one shows in one linear solution."""
    settings = account.settings
    if not settings.tumbles or settings.has_wheels:
        return
    assumptions = replace(account.assumptions, has_steady_wheel=True)
    # On a steady spin, a wheel along the axis is only more inertia.
    fits = [
        each
        for each in account.survey.fits
        if any(arc.motion.is_rigid and not is_steady(arc) for arc in each.arcs)
    ]

    def is_promising() -> bool:
        if account.is_broken:
            return account.intake.misfit is None or not account.intake.misfit.hopeless
        return any(_shows_a_wheel(each, settings.policy.reject_outliers) for each in fits)

    yield Hypothesis("steady wheel", assumptions, _has_a_wheel, is_promising=is_promising)


def _has_a_wheel(trial: Account, present: Account) -> bool:
    shown = any(
        _is_determined(each.arc, each.posterior.constants) for _, each, *_ in trial.explained
    )
    return shown and trial.cost < present.cost - _CLEAR


def _is_determined(arc: Arc, constants: Gaussian) -> bool:
    """A symmetric body trades a wheel along its axis against its inertia."""
    found = STEADY_WHEEL.describe(arc.motion.conditions, constants, 1.0)
    if not found or is_steady(arc):
        return False
    return bool((found["momentum"] ** 2).sum() > _CLEAR * (found["momentum_sigma"] ** 2).sum())


def without_logs(account: Account) -> Iterator[Hypothesis]:
    """The readings are the same with and without them, so the likelihood decides."""
    if names := [each.name for each in account.intake.actuators]:
        left_out = {**account.assumptions.left_out, **dict.fromkeys(names, _CONTRADICTS())}
        assumptions = replace(account.assumptions, left_out=left_out)
        yield Hypothesis("without logs", assumptions, is_promising=lambda: account.is_broken)


def switched_dipoles(account: Account) -> Iterator[Hypothesis]:
    for index, fit in enumerate(account.survey.fits):
        arcs = [_with_switches(arc) for arc in fit.arcs]
        if arcs != fit.arcs:
            key = "switched dipoles", index, *(len(each.motion.actuators) for each in arcs)
            yield Hypothesis(key, account.assumptions, arcs=(index, arcs))


def _with_switches(arc: Arc) -> Arc:
    motion, (start, stop) = arc.motion, arc.span
    steps = {t for each in arc.readings for t in each.sensor.steps if start < t < stop}
    steps -= {each.time for each in motion.actuators if isinstance(each, SwitchedDipole)}
    if not steps or not motion.conditions.is_disturbed:
        return arc
    actuators = (*motion.actuators, *map(SwitchedDipole, sorted(steps)))
    return replace(arc, motion=replace(motion, actuators=actuators))


def bursts(account: Account) -> Iterator[Hypothesis]:
    """A strong torque that comes and goes is a torquer's, whose field also misleads the fit."""
    if found := _every_burst(account):
        every = tuple(sorted([*account.assumptions.bursts, *found]))
        yield Hypothesis(
            ("bursts", every), replace(account.assumptions, bursts=every), lambda *_: True
        )


@once_an_account
def _every_burst(account: Account) -> list[Burst]:
    settings, found = account.settings, []
    for stretch, candidate, *_ in account.explained:
        own, arc = _bursts(candidate.arc), candidate.arc
        if not own and is_steady(arc) and not settings.actuators and settings.inertia is None:
            # A wrong attitude can spread a burst over the pass, and a thin rod can hide it.
            spins = [e for e in stretch.candidates if not e.arc.motion.is_rigid and _is_strong(arc)]
            if arc.motion.is_rigid and not spins:
                spin = stretch.candidates[0].arc.with_motion(settings.steady)
                spins = list(filter(None, [fitted(spin, settings, settings.known)]))
            own = next(filter(None, (_bursts(each.arc) for each in spins)), [])
        found += own
    return found


def _is_strong(arc: Arc) -> bool:
    allowed = max(arc.motion.disturbances.torque_sigma, arc.motion.disturbances.unlogged)
    return arc.hyperparameters.get(UNMODELLED, 0.0) > _STRONG * allowed


def _bursts(arc: Arc) -> list[Burst]:
    disturbances = arc.motion.disturbances
    if not arc.motion.conditions.is_disturbed:
        return []
    sizes = np.linalg.norm(arc.values[UNMODELLED], axis=1)
    least = max(_STRONG * disturbances.torque_sigma, disturbances.unlogged / 4)
    if sizes.max() < max(least, _UNEVEN * np.quantile(sizes, 0.1)):
        return []
    labels, count = label(binary_dilation(sizes > sizes.max() / 2, iterations=_MARGIN))
    nodes = (np.flatnonzero(labels == each) for each in range(1, count + 1))
    return [
        Burst(arc.edges.item(n[0]), arc.edges.item(n[-1] + 1), sizes[n].max().item()) for n in nodes
    ]


def _shows_a_wheel(fit: BatchFit, reject_outliers: bool) -> bool:
    arcs = [
        replace(arc, motion=replace(arc.motion, actuators=(*arc.motion.actuators, STEADY_WHEEL)))
        for arc in fit.arcs
    ]
    if (rough := fit_arcs(arcs, reject_outliers, iterations=1)) is None:
        return False
    return any(_is_determined(arc, rough.shared) for arc in arcs)
