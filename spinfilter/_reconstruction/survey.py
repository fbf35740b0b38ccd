"""The work on a whole record: split each pass, choose among alternatives, and fit them together."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._sensors.magnetometer import CLOCK
from .._trajectory.arc import Arc
from .._trajectory.fit import Fit
from .._trajectory.motion import RigidBody
from .._trajectory.parameters import NOTHING_KNOWN, Gaussian
from .chain import Choice, decide
from .choose import Stretch
from .joint import fit_together
from .record import Record, passes_of
from .refine import refined
from .settings import Settings
from .split import split

_SIGNIFICANT = 4.0  # sigmas of a clock's offset
_SEARCH_SHARE = 0.7  # of the work, for the progress
_LEAST_INLIERS = 0.6  # a sensor with fewer is not measuring what its model says


class Survey(NamedTuple):
    record: Record  # without the sensors that were left out
    stretches: list[Stretch]
    choices: list[Choice]
    fits: list[Fit]
    complaints: dict[str, str]  # why each of those was

    @property
    def breaks(self) -> list[float]:
        """The first epoch after each place within a pass at which a motion stops fitting."""
        epochs, found = self.record.epochs, set()
        for first, last in (each.reach for each in self.stretches if each.reach):
            found |= {int(epochs.searchsorted(first)), int(epochs.searchsorted(last, "right"))}
        found -= {len(epochs), *(each.start for each in passes_of(epochs))}
        return [epochs.item(row) for row in sorted(found)]

    @property
    def clock_offset(self) -> tuple[float, float] | None:
        """With its sigma, if the data show one."""
        fit = max(self.fits, key=lambda each: sum(len(a.times) for a in each.arcs), default=None)
        if fit is None or CLOCK not in fit.shared.layout:
            return None
        (value,), (sigma,) = fit.shared.with_sigma(CLOCK)
        total = self.record.clock_offset + value
        return (float(total), float(sigma)) if abs(total) > _SIGNIFICANT * sigma else None


Job = tuple[Record, Settings, Gaussian]


def survey(
    record: Record,
    settings: Settings,
    executor: Executor | None,
    progress: Callable[[float], object],
) -> Survey:
    def split_all(jobs: list[Job], start: float, stop: float) -> list[Stretch]:
        sizes = np.cumsum([0, *(len(job[0].epochs) for job in jobs)])
        found: list[Stretch] = []
        for done, stretches in zip(sizes[1:], _mapped(executor, jobs), strict=True):
            found += stretches
            progress(start + (stop - start) * done / sizes[-1])
        return found

    passes = record.passes()
    stretches = split_all([(each, settings, NOTHING_KNOWN) for each in passes], 0, _SEARCH_SHARE)
    if complaints := _complaints(stretches):
        kept = tuple(each for each in record.sensors if each.name not in complaints)
        found = survey(replace(record, sensors=kept), settings, executor, lambda _: None)
        return found._replace(complaints=complaints | found.complaints)
    choices = decide(stretches, settings)
    fits = _fit(choices, settings)
    if fits and (parts := _undecided_parts(passes, stretches, choices)):
        # What the good stretches show starts and steadies the poor ones.
        jobs = [(each, *_lessons(fits, each.epochs[0], settings)) for each in parts]
        stretches = _merged(stretches, parts, split_all(jobs, _SEARCH_SHARE, 0.9))
        before, choices = choices, decide(stretches, settings)
        if {c.candidate for c in choices} - {None} != {c.candidate for c in before} - {None}:
            fits = _fit(choices, settings)
    return Survey(record, stretches, choices, [refined(f, record, settings) for f in fits], {})


def _mapped(executor: Executor | None, jobs: list[Job]) -> Iterable[list[Stretch]]:
    if executor is None or len(jobs) < 2:
        return (split(*job) for job in jobs)
    return (future.result() for future in [executor.submit(split, *job) for job in jobs])


def _fit(choices: list[Choice], settings: Settings) -> list[Fit]:
    return fit_together([each.candidate for each in choices if each.candidate], settings)


def _lessons(fits: list[Fit], time: float, settings: Settings) -> tuple[Settings, Gaussian]:
    """The constants of the nearest fit, and the body of the nearest tumble."""

    def distance(arc: Arc) -> float:
        return abs(float(np.clip(time, arc.edges[0], arc.edges[-1])) - time)

    fit = min(fits, key=lambda each: min(map(distance, each.arcs)))
    for arc in sorted(fit.arcs, key=distance):
        if isinstance(arc.motion, RigidBody):
            return settings._replace(configuration=arc.motion.configuration), fit.shared
    return settings, fit.shared


def _undecided_parts(
    passes: list[Record], stretches: list[Stretch], choices: list[Choice]
) -> list[Record]:
    starts, parts = [each.pass_span[0] for each in passes], []

    def kind(pair: tuple[Stretch, Choice]) -> tuple[int, bool]:
        return bisect.bisect(starts, pair[0].span[0]) - 1, pair[1].candidate is None

    for (index, undecided), group in itertools.groupby(zip(stretches, choices, strict=True), kind):
        spans = [stretch.span for stretch, _ in group]
        if undecided:
            parts.append(passes[index].between(spans[0][0], spans[-1][1]))
    return parts


def _merged(stretches: list[Stretch], parts: list[Record], again: list[Stretch]) -> list[Stretch]:
    """A second search replaces the first where it has found something."""
    for start, stop in (each.epochs[[0, -1]] for each in parts):
        new = [each for each in again if start <= each.span[0] <= stop]
        if any(each.candidates for each in new):
            stretches = new + [each for each in stretches if not start <= each.span[0] <= stop]
    return sorted(stretches, key=lambda each: each.span)


def _complaints(stretches: list[Stretch]) -> dict[str, str]:
    """The sensors that contradict the others in a third of their readings."""
    readings: Counter[str] = Counter()
    against: Counter[tuple[str, str]] = Counter()
    for best in (each.candidates[0] for each in stretches if each.candidates):
        for sensor in best.arc.sensors:
            sound = best.posterior.inliers[sensor.name] > _LEAST_INLIERS
            noise = best.arc.levels[sensor.noise.name] if sound else math.inf
            readings[sensor.name] += len(sensor.t)
            if complaint := sensor.complaint(best.posterior.constants, noise):
                against[sensor.name, complaint] += len(sensor.t)
    return {name: words for (name, words), count in against.items() if 3 * count > readings[name]}
