"""Steps in a sensor's bias or gain, which a fit could take for a manoeuvre or a drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._batch.arc import Arc
from ..._batch.batch import BatchFit
from ..._batch.least_squares import Posterior
from ..._math.types import Array
from ..._model.sensor import Readings, SensorModel
from ..._model.torques.switched_dipole import SwitchedDipole
from ..._model.torques.torque import SLEW_TIME
from ..._telemetry.record import Rates, passes_of
from ..solution import RecordSolution
from ..starts.rate_changes import sudden_jumps
from .hypothesis import Edit

_SUSPECT = 18.0  # χ² of 4 components at 1000 to 1
_UNEXPECTED = 13.8  # the part of it that stands for those odds
_MIN_STEP = 0.005  # of the full scale: a smaller one turns no vector by a third of a degree
_SIDE = 3  # readings that a step must have on either side


def at_breaks(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a step of the magnetometer at a break of the motion.

    A manoeuvre leaves the field's magnitude alone, and a step does not.
    """
    if (main := solution.prepared.magnetometer) is None or not (breaks := _breaks(solution)):
        return
    suspects = (*main.sensor.steps, *breaks)
    if new := set(main.steps_with(suspects)) - set(main.sensor.steps):
        assumptions = replace(solution.assumptions, breaks=suspects)
        yield Edit((*sorted(new), assumptions.clock), assumptions)


def of_a_gyro(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a step where a gyro's readings jump, since a controlled motion would follow them."""
    motions = [each.candidate.arc.motion for each in solution.explained]
    if not solution.is_broken and not any(each.controlled for each in motions):
        return
    for readings in solution.record.readings:
        if readings.sensor.rates(readings) is not None:
            name, assumed = readings.sensor.name, solution.assumptions
            taken = assumed.jumps.get(name, {})
            jumps = sudden_jumps(Rates(readings.t, readings.values))
            if (time := next((t for t in jumps if t not in taken), None)) is not None:
                more = {**assumed.jumps, name: {**taken, time: jumps[time]}}
                yield Edit((name, time), replace(assumed, jumps=more))


def within_arcs(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the likeliest step that only an attitude shows."""
    switchings = np.array([t for each in solution.record.bursts for t in (each.start, each.stop)])
    for index, fit in enumerate(solution.segmentation.fits):
        if (found := _likeliest_step(fit, switchings)) is not None:
            sensor, time = found
            steps = {sensor.name: {*sensor.steps, time}}
            arcs = [with_switches(with_steps(arc, steps)) for arc in fit.arcs]
            yield Edit((sensor.name, time), solution.assumptions, (index, arcs))


def switched_dipoles(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a step of the dipole at each step of a magnetometer."""
    for index, fit in enumerate(solution.segmentation.fits):
        arcs = [with_switches(arc) for arc in fit.arcs]
        if arcs != fit.arcs:
            key = index, *(len(each.motion.actuators) for each in arcs)
            yield Edit(key, solution.assumptions, (index, arcs))


def with_switches(arc: Arc) -> Arc:
    """Return the arc with a step of the dipole at each step of a magnetometer."""
    motion, (start, stop) = arc.motion, arc.span
    felt = (each.sensor for each in arc.readings if each.sensor.rates(each) is None)  # no gyro
    steps = {t for sensor in felt for t in sensor.steps if start < t < stop}
    steps -= {each.time for each in motion.actuators if isinstance(each, SwitchedDipole)}
    if not steps or not motion.conditions.is_disturbed:
        return arc
    actuators = (*motion.actuators, *map(SwitchedDipole, sorted(steps)))
    return replace(arc, motion=replace(motion, actuators=actuators))


def unshown(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the arcs without the steps that the fit does not bear out."""
    for index, fit in enumerate(solution.segmentation.fits):
        sensors = {each.sensor.name: each.sensor for arc in fit.arcs for each in arc.readings}
        shown = {n: {t for t in s.steps if _is_shown(fit, s, t)} for n, s in sensors.items()}
        if changed := [s for name, s in sensors.items() if set(s.steps) != shown[name]]:
            # A step may be large and yet not shown, so the noise is found afresh without it.
            noises, arcs = {each.noise.name for each in changed}, []
            for arc in fit.arcs:
                kept = {name: v for name, v in arc.hyperparameters.items() if name not in noises}
                arcs.append(replace(with_steps(arc, shown), hyperparameters=kept))
            key = index, *((each.name, each.steps) for each in changed)
            yield Edit(key, solution.assumptions, (index, arcs))


def _breaks(solution: RecordSolution) -> list[float]:
    """Return the first epoch after each place within a pass at which a motion stops fitting."""
    epochs, found = solution.record.epochs, set()
    for first, last in (each.reach for each in solution.segmentation.segments if each.reach):
        found |= {int(epochs.searchsorted(first)), int(epochs.searchsorted(last, "right"))}
    found -= {len(epochs), *(each.start for each in passes_of(epochs))}
    return [epochs.item(row) for row in sorted(found)]


def with_steps(arc: Arc, steps: dict[str, set[float]]) -> Arc:
    readings = (
        each.under(replace(each.sensor, steps=tuple(sorted(steps[each.sensor.name]))))
        if each.sensor.name in steps
        else each
        for each in arc.readings
    )
    return replace(arc, readings=tuple(readings))


def _is_shown(fit: BatchFit, sensor: SensorModel, time: float) -> bool:
    """Return whether a step stays: the fit finds it, or lacks readings on one side."""
    name = sensor.step_name(time)
    if name not in fit.shared.layout or not fit.arcs[0].edges[0] < time <= fit.arcs[-1].edges[-1]:
        return True
    return fit.shared.chi_square(name) > _SUSPECT


def _likeliest_step(fit: BatchFit, switchings: Array) -> tuple[SensorModel, float] | None:
    """Return a sensor and the time of its step, by the score test at each node.

    A torquer's field makes one as it switches, and the torque gives that time only roughly.
    """
    found = []
    for arc, posterior in zip(fit.arcs, fit.posteriors, strict=True):
        is_expected = (np.abs(arc.edges[:-1, None] - switchings) < SLEW_TIME).any(axis=1)
        for each in arc.readings:
            if each.sensor.stepping and len(arc.states) > 2:
                squares, jumps = _jumps(each.sensor, posterior)
                squares += _UNEXPECTED * is_expected * (squares > 0)
                node = int(squares[1:].argmax()) + 1
                found.append((squares[node], arc, each, node, jumps[node]))
    if not found:
        return None
    square, arc, readings, node, jump = max(found, key=lambda each: each[0])
    time = _step_time(arc, readings, node, jump) if square > _SUSPECT else None
    return None if time is None or time in readings.sensor.steps else (readings.sensor, time)


def _jumps(sensor: SensorModel, posterior: Posterior) -> tuple[Array, Array]:
    places = posterior.node.indices(sensor.stepping)
    adjoints = posterior.adjoints[:, places]
    information = posterior.adjoint_covariances[:, places[:, None], places] + np.eye(len(places))
    jumps = np.linalg.solve(information, adjoints[..., None])[..., 0]
    is_large = np.linalg.norm(jumps, axis=1) > _MIN_STEP * sensor.full_scale
    return np.vecdot(jumps, adjoints) * is_large, jumps


def _step_time(arc: Arc, readings: Readings, node: int, jump: Array) -> float | None:
    """Return the reading at which the mean shifts most, once the fitted drift is put back."""
    here, names = int(readings.t.searchsorted(arc.edges[node])), readings.sensor.stepping
    ends = arc.edges[[max(node - 3, 0), min(node + 3, len(arc.states))]]
    first, stop = readings.t.searchsorted(ends)
    near = readings.take(slice(max(min(first, here - 3 * _SIDE), 0), max(stop, here + 3 * _SIDE)))
    if len(near) < 2 * _SIDE + 1:
        return None
    found, values = arc.residuals(near), arc.values_at(near.t)
    slopes = np.concatenate([found.parameter_jacobians[name] for name in names], axis=2)
    drifts = np.hstack([values[name] for name in names])
    whole, effect = found.residual + (slopes @ drifts[..., None])[..., 0], slopes @ jump
    along = np.vecdot(whole, effect) / np.vecdot(effect, effect)
    along = along.clip(*np.quantile(along, [0.1, 0.9]))
    counts = np.arange(1, len(along))
    shifts = -(along - along.mean()).cumsum()[:-1] / np.sqrt(counts * counts[::-1])
    return float(near.t[_SIDE + shifts[_SIDE - 1 : 1 - _SIDE].argmax()])
