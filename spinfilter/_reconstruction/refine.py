"""The last fit: every reading, the clock's offset, and the steps that only an attitude shows."""

import math
from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._environment.orbit import Orbit
from .._sensors.magnetometer import CLOCK, RawMagnetometer
from .._trajectory.arc import Arc
from .._trajectory.fit import Fit, fit_arcs
from .._trajectory.motion import EARTH_GM
from .._trajectory.parameters import Level
from .._trajectory.sensor import SensorModel
from .._trajectory.smoother import Posterior
from .candidates import SUSPECT, Candidate
from .record import Record
from .settings import Settings

_KEPT_CLOCK = Level(CLOCK, 0.1)  # seconds: typical of a clock that is kept. It may be any size.
_FREE_CLOCK = Level(CLOCK, 60.0, math.inf)
_SIGNIFICANT_STEP = 36.0  # χ² of 4 components: by chance, once in 3 million nodes
_LEAST_STEP = 0.005  # of the field: a smaller one turns no vector by a third of a degree
_MOST_SLEWS = 3  # in each arc: one costs a fit
_MOST_STEPS, _SIDE = 4, 3  # found here, and the readings that each must have on either side


def refined(fit: Fit, record: Record, settings: Settings) -> Fit:
    sensors = list(record.sensors)
    if record.orbit is not None:
        clock = _FREE_CLOCK if record.clock_offset else _KEPT_CLOCK
        rate = _mean_motion(record.orbit, record.epochs + record.clock_offset)
        sensors = [
            replace(s, clock=clock, orbit_rate=rate) if isinstance(s, RawMagnetometer) else s
            for s in sensors
        ]
    # The clock's level begins large, so that an offset can show itself.
    arcs = [replace(arc, levels=arc.levels | {CLOCK: _FREE_CLOCK.typical}) for arc in fit.arcs]
    fit = _refitted(arcs, sensors, settings) or fit
    fit = _with_small_slews(fit, sensors, settings)
    for _ in range(_MOST_STEPS):
        if (step := _likeliest_step(fit)) is None:
            break
        more = [_with_steps(s, {*_steps(s), step[1]}) if s.name == step[0] else s for s in sensors]
        trial = _refitted(fit.arcs, more, settings)
        if trial is None or trial.cost > fit.cost - settings.margin:
            break
        fit, sensors = trial, more
    fewer = [_with_steps(s, {t for t in _steps(s) if _is_shown(fit, s, t)}) for s in sensors]
    if any(_steps(a) != _steps(b) for a, b in zip(fewer, sensors, strict=True)):
        # A step may be large and yet not shown, so the noise is found afresh without it.
        noises = {s.noise.name for s in sensors if _steps(s)}
        arcs = [
            replace(arc, levels={name: v for name, v in arc.levels.items() if name not in noises})
            for arc in fit.arcs
        ]
        trial = _refitted(arcs, fewer, settings)
        if trial is not None and trial.cost < fit.cost + settings.margin:
            return trial
    return fit


def _with_small_slews(fit: Fit, sensors: list[SensorModel], settings: Settings) -> Fit:
    """A held satellite's jump that is too doubtful to end its arc is allowed for within it."""
    for _ in range(_MOST_SLEWS):
        arcs = [_with_slew(Candidate(*each, fit.cost)) for each in zip(*fit[:2], strict=True)]
        if arcs == fit.arcs:
            break
        trial = _refitted(arcs, sensors, settings)
        if trial is None or trial.cost > fit.cost + settings.margin:
            break
        fit = trial
    return fit


def _with_slew(candidate: Candidate) -> Arc:
    arc = candidate.arc
    node, square = candidate.likeliest_jump() if arc.motion.held else (0, 0.0)
    if not square > SUSPECT:
        return arc
    return replace(arc, motion=replace(arc.motion, slews=(*arc.motion.slews, arc.edges[node])))


def _mean_motion(orbit: Orbit, t: Array) -> float:
    radius = np.linalg.norm(orbit.position(t[:: len(t) // 100 + 1]), axis=1).mean()
    return math.sqrt(EARTH_GM / radius**3)


def _refitted(arcs: list[Arc], sensors: list[SensorModel], settings: Settings) -> Fit | None:
    return fit_arcs([arc.with_sensors(sensors) for arc in arcs], settings.policy.reject_outliers)


def _steps(sensor: SensorModel) -> tuple[float, ...]:
    return sensor.steps if isinstance(sensor, RawMagnetometer) else ()


def _with_steps(sensor: SensorModel, times: set[float]) -> SensorModel:
    return (
        replace(sensor, steps=tuple(sorted(times)))
        if isinstance(sensor, RawMagnetometer)
        else sensor
    )


def _is_shown(fit: Fit, sensor: SensorModel, time: float) -> bool:
    """A step is dropped only if the fit has readings on both sides and finds none."""
    assert isinstance(sensor, RawMagnetometer)
    name = sensor.step_name(time)
    if name not in fit.shared.layout or not fit.arcs[0].edges[0] < time <= fit.arcs[-1].edges[-1]:
        return True
    step = fit.shared.value(name)
    return bool(step @ np.linalg.solve(fit.shared.spread(name), step) > _SIGNIFICANT_STEP / 2)


def _likeliest_step(fit: Fit) -> tuple[str, float] | None:
    """By the score test for a jump of the drifting bias and gain at each node."""
    found = []
    for arc, posterior in zip(fit.arcs, fit.posteriors, strict=True):
        for sensor in arc.sensors:
            if isinstance(sensor, RawMagnetometer) and len(arc.states) > 2:
                squares, jumps = _jumps(sensor, posterior)
                node = int(squares[1:].argmax()) + 1
                found.append((squares[node], arc, sensor, node, jumps[node]))
    if not found:
        return None
    square, arc, sensor, node, jump = max(found, key=lambda each: each[0])
    time = _step_time(arc, sensor, node, jump) if square > _SIGNIFICANT_STEP / 2 else None
    return None if time is None or time in sensor.steps else (sensor.name, time)


def _jumps(sensor: RawMagnetometer, posterior: Posterior) -> tuple[Array, Array]:
    places = posterior.node.indices(map(sensor.named, ("bias drift", "gain drift")))
    shocks = posterior.shocks[:, places]
    information = posterior.shock_information[:, places[:, None], places] + np.eye(4)
    jumps = np.linalg.solve(information, shocks[..., None])[..., 0]
    return np.vecdot(jumps, shocks) * (np.linalg.norm(jumps, axis=1) > _LEAST_STEP), jumps


def _step_time(arc: Arc, sensor: RawMagnetometer, node: int, jump: Array) -> float | None:
    """The reading at which the mean shifts most, once the fitted drift is put back."""
    here = int(sensor.t.searchsorted(arc.edges[node]))
    first, stop = sensor.t.searchsorted(
        arc.edges[[max(node - 3, 0), min(node + 3, len(arc.states))]]
    )
    near = sensor.take(slice(max(min(first, here - 3 * _SIDE), 0), max(stop, here + 3 * _SIDE)))
    if len(near.t) < 2 * _SIDE + 1:
        return None
    found, values = arc.residuals(near, arc.states_at(near.t)), arc.values_at(arc.owners(near.t))
    sensed = found.by_parameter[near.named("gain drift")][..., 0]
    whole = (
        found.misfit + values[near.named("bias drift")] + values[near.named("gain drift")] * sensed
    )
    effect = jump[:3] + jump[3] * sensed
    along = np.vecdot(whole, effect) / np.vecdot(effect, effect)
    along = along.clip(*np.quantile(along, [0.1, 0.9]))
    counts = np.arange(1, len(along))
    shifts = -(along - along.mean()).cumsum()[:-1] / np.sqrt(counts * counts[::-1])
    return float(near.t[_SIDE + shifts[_SIDE - 1 : 1 - _SIDE].argmax()])
