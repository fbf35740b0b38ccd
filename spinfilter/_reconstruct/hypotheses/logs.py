"""Logs of wheels and magnetorquers that do not explain the motion."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._batch.arc import Arc
from ..._batch.batch import fit_arcs
from ..._data.findings import Finding, FindingKind
from ..._math.rotations import frame_about
from ..._model.parameters import Gaussian
from ..._model.torques.actuator import Actuator
from ..candidates import CLEAR
from ..solution import RecordSolution
from .hypothesis import Edit

_NO_MATCH = FindingKind("has a log that does not explain the motion")
_WRONG_AXIS = FindingKind("has a log that contradicts the motion, as if its axis were wrong")
_NO_EFFECT = FindingKind("has a log that contradicts the motion, which shows no effect of it")
_WITH_ANOTHER = FindingKind("is of no use without the {title}")
_NEGLIGIBLE = 0.01  # of the typical scale, as a sigma: no working actuator is four times that weak


def leaving_out(solution: RecordSolution) -> Iterator[Edit]:
    """Yield no logs of wrong axes. What they miss passes for other torques, at a wrong attitude."""
    logs = _logs(solution)
    groups = [fit.arcs for fit in solution.segmentation.fits]
    groups = groups or [[each.candidate.arc] for each in solution.explained]
    askew = _askew(max(groups, key=lambda g: sum(len(e.times) for e in g), default=[]), solution)
    found: dict[str, Finding] = {}
    # The momentum of one wheel that is left out would pass for that of the others.
    for wheel in (each for each in askew if each.stores_momentum):
        found |= {e.name: _WITH_ANOTHER(title=wheel.title) for e in logs if e.stores_momentum}
    yield from _without(solution, found | {each.name: _WRONG_AXIS() for each in askew})


def without_the_idle(solution: RecordSolution) -> Iterator[Edit]:
    """Yield no logs whose scales the fits put at zero."""
    idle = (each for each in _logs(solution) if _has_no_effect(each, solution))
    yield from _without(solution, {each.name: _NO_EFFECT() for each in idle})


def without_the_confirmed(solution: RecordSolution) -> Iterator[Edit]:
    """Yield no logs at all, if little fits although some fit shows their scales."""
    if solution.is_broken and _is_confirmed(solution):
        yield from _without_any(solution)


def without_the_unconfirmed(solution: RecordSolution) -> Iterator[Edit]:
    """Yield no logs at all, if little fits and no fit shows their scales.

    A wrong log can make short pieces fit better, so the likelihood alone cannot keep it.
    """
    if solution.is_broken and not _is_confirmed(solution):
        yield from _without_any(solution)


def _without_any(solution: RecordSolution) -> Iterator[Edit]:
    return _without(solution, {each.name: _NO_MATCH() for each in _logs(solution)})


def doubted_wheels(solution: RecordSolution) -> list[Actuator]:
    """Return the wheels whose logs are left out, though they may well turn."""
    left_out = solution.assumptions.left_out
    doubted = {name for name, why in left_out.items() if why.kind is not _NO_EFFECT}
    return [e for e in solution.prepared.actuators if e.stores_momentum and e.name in doubted]


def _logs(solution: RecordSolution) -> list[Actuator]:
    return [each for each in solution.settings.actuators if isinstance(each, Actuator)]


def _without(solution: RecordSolution, complaints: dict[str, Finding]) -> Iterator[Edit]:
    """Yield the edit that leaves out any such logs, and the bursts that they may have caused."""
    if complaints:
        left_out = {**solution.assumptions.left_out, **complaints}
        yield Edit(tuple(left_out), replace(solution.assumptions, left_out=left_out, bursts=()))


def _is_confirmed(solution: RecordSolution) -> bool:
    return any(
        _chi_square(each.arc, each.posterior.constants, each.arc.motion.logged.values()) > CLEAR
        for _, each, is_decided, _ in solution.explained
        if is_decided
    )


def _has_no_effect(actuator: Actuator, solution: RecordSolution) -> bool:
    """Return whether the fits put an actuator's scale at zero, wherever it is driven."""
    fits = [
        (each.arc, each.posterior.constants)
        for _, each, *_ in solution.explained
        if actuator.name in each.arc.motion.logged and actuator.is_active(*each.span)
    ]
    scales = [(actuator.scale_name(arc.motion.conditions), known) for arc, known in fits]
    return not any(known.shows(name) for name, known in scales) and any(
        known.with_sigma(name)[1].item() < _NEGLIGIBLE * actuator.typical_scale
        for name, known in scales
    )


def _askew(arcs: list[Arc], solution: RecordSolution) -> list[Actuator]:
    """Return the actuators whose logs act across their axes, by far more than a tilt would."""
    across = {
        each: [
            replace(each, name=f"{each.name} across {number}", axis=axis)
            for number, axis in enumerate(frame_about(each.axis)[:2])
        ]
        for each in _logs(solution)
        if any(each.name in arc.motion.logged for arc in arcs)
    }
    more, settings = [twin for twins in across.values() for twin in twins], solution.settings
    arcs = [
        replace(arc, motion=replace(arc.motion, actuators=(*arc.motion.actuators, *more)))
        for arc in arcs
    ]
    if not more or not (fit := fit_arcs(arcs, settings.policy.reject_outliers, settings.known, 1)):
        return []
    pairs = list(zip(arcs, (each.constants for each in fit.posteriors), strict=True))
    return [
        each
        for each, twins in across.items()
        if max(_chi_square(arc, constants, twins) for arc, constants in pairs) > CLEAR
    ]


def _chi_square(arc: Arc, constants: Gaussian, actuators: Iterable[Actuator]) -> float:
    """Return the χ² of some actuators' scales together, from zero."""
    own = constants.marginal(each.scale_name(arc.motion.conditions) for each in actuators)
    return float(own.mean @ np.linalg.solve(own.covariance, own.mean))
