"""One solution of a record: what it assumes, the motion that it finds, and how likely it is."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._batch.linearise import outlier_cost
from .._batch.priors.entries import CalibrationPrior
from .._data.findings import Finding
from .._math.statistics import autocorrelations, rows_between
from .._math.types import Array
from .._model.clock import ClockOffsets
from .._model.parameters import Values
from .._model.physical import BODY
from .._model.sensors.low_pass import MAX_LAG, averaged
from .._model.torques.steady_wheel import MOMENTUM, STEADY_WHEEL
from .._telemetry.preprocess import Preprocessed
from .._telemetry.record import Burst, Record, pass_spans
from .._telemetry.settings import Settings
from .candidates import Candidate
from .checks import Flaw, convergence_flaws, flaws_of
from .segment import Segment
from .segmentation import Segmentation
from .starts.propose import SLOW

_UNBROKEN = 0.8  # with less coverage, the law of motion or a sensor may be at fault


class Alignment(NamedTuple):
    """How a sensor is known to differ from what the user said."""

    variant: int
    first: Values


@dataclass(frozen=True, eq=False)
class Assumptions:
    clock: ClockOffsets = field(default_factory=ClockOffsets)
    breaks: tuple[float, ...] = ()
    """The times at which the magnetometer is suspected of a step."""
    switches: tuple[float, ...] = ()
    """Those at which a fit has shown one, and the dipole may have a step too."""
    jumps: Mapping[str, Mapping[float, Array]] = field(default_factory=dict)
    """By a gyro's name and a time: the first guess of a step of its bias."""
    left_out: Mapping[str, Finding] = field(default_factory=dict)
    """By the name of a sensor or an actuator: why."""
    alignments: Mapping[str, Alignment] = field(default_factory=dict)
    promptest: str | None = None
    """The sensor that defines the time, if that is not the first."""
    lag: float = 0.0
    """In steps: the first guess of that of a low-pass filter on the magnetometer's readings."""
    has_steady_wheel: bool = False
    bursts: tuple[Burst, ...] = ()
    model: CalibrationPrior | None = None
    dropped: CalibrationPrior | None = None
    """The parts of the model that was given which the data contradict."""

    def with_model(self, model: CalibrationPrior | None) -> "Assumptions":
        has_wheel = model is not None and any(e.key == (BODY, MOMENTUM) for e in model.constants)
        return replace(self, model=model, has_steady_wheel=has_wheel or self.has_steady_wheel)

    def with_actuators(self, settings: Settings, prepared: Preprocessed) -> Settings:
        logged = (each for each in prepared.actuators if each.name not in self.left_out)
        actuators = (*logged, *[STEADY_WHEEL] * self.has_steady_wheel)
        return settings._replace(actuators=actuators)

    def applied(self, prepared: Preprocessed) -> Record:
        """Return the record as these assumptions have it."""
        readings, kept = prepared.record.readings, []
        for each in (each for each in readings if each.sensor.name not in self.left_out):
            variant, first = self.alignments.get(each.sensor.name, Alignment(0, {}))
            # Calibrated vectors are taken to be calibrated in time too.
            prompt = each.sensor.name == (self.promptest or readings[0].sensor.name)
            delayed = (prepared.magnetometer is not None or each.sensor.delayed) and not prompt
            sensor = each.sensor.variants()[variant]
            jumps = self.jumps.get(sensor.name, {})
            steps = sorted({*sensor.steps, *jumps, *self.switches * (each is readings[0])})
            first = {**sensor.first, **first, **{sensor.step_name(t): v for t, v in jumps.items()}}
            kept.append(each.under(replace(sensor, first=first, steps=(*steps,), delayed=delayed)))
        return replace(
            prepared.record, readings=tuple(kept), bursts=self.bursts, switches=self.switches
        )


class Explained(NamedTuple):
    """A segment's likeliest motion: from the last fit if it is decided, or from the search."""

    segment: Segment
    candidate: Candidate
    is_decided: bool
    flaws: list[Flaw]


@dataclass(frozen=True, eq=False)
class RecordSolution:
    assumptions: Assumptions
    settings: Settings
    prepared: Preprocessed
    record: Record
    segmentation: Segmentation
    is_cut_short: bool = False
    """Whether the trials of hypotheses ran out."""

    def __str__(self) -> str:
        return f"cost {self.cost:.1f} with {self.coverage:.0%} of the epochs explained"

    @functools.cached_property
    def explained(self) -> list[Explained]:
        """Return each segment that has a motion, with its fit and its flaws."""
        final = {
            arc.span[0]: Candidate(arc, posterior, fit.cost)
            for fit in self.segmentation.fits
            for arc, posterior in zip(fit.arcs, fit.posteriors, strict=True)
        }
        found = []
        for segment in (each for each in self.segmentation.segments if each.candidates):
            candidate = final.get(segment.span[0], segment.candidates[0])
            is_decided = segment.span[0] in final
            flaws = flaws_of(candidate) + convergence_flaws(candidate) * is_decided
            found.append(Explained(segment, candidate, is_decided, flaws))
        return found

    @property
    def longest(self) -> Explained | None:
        return max(self.explained, key=lambda each: len(each.candidate.arc.times), default=None)

    @functools.cached_property
    def correlations(self) -> Array:
        """Return the autocorrelations of the main magnetometer's residuals, in the longest fit."""
        main, arc = self.prepared.magnetometer, self.longest and self.longest.candidate.arc
        if not (main and arc) or (own := arc.readings[0]).sensor.name != main.sensor.name:
            return np.zeros(MAX_LAG)
        limit = 3 * arc.noise_of(own)  # so that outliers do not count
        return autocorrelations(arc.misfits(own).clip(-limit, limit), MAX_LAG)

    def _lateness(self, fit: Candidate) -> float:
        """Return the sigma of a delay that the magnetometer may have, and that no fit shows."""
        if (main := self.prepared.magnetometer) is None:
            return 0.0
        if (low_pass := main.sensor.low_pass) is None:
            steps = (averaged(self.correlations) - 1) / 2
        else:
            steps = low_pass.doubt(self.correlations, fit.arc.values)
        return max(main.timing.sigma, steps * main.step)

    def widened(self, fit: Candidate, flaws: Iterable[Flaw]) -> Candidate:
        """Return a fit, with covariances that allow for its flaws and for doubtful times."""
        factor, seconds = max((flaw.widening for flaw in flaws), default=1.0), self._lateness(fit)
        if factor == 1 and not seconds:
            return fit
        posterior, turns = fit.posterior, fit.arc.states[:, 4:] * seconds
        covariances = posterior.covariances * factor
        covariances[:, :3, :3] += turns[:, :, None] * turns[:, None]
        constants = posterior.constants._replace(covariance=posterior.constants.covariance * factor)
        couplings = posterior.couplings * factor
        wider = posterior._replace(
            covariances=covariances, couplings=couplings, constants=constants
        )
        return replace(fit, posterior=wider)

    @functools.cached_property
    def _with_a_motion(self) -> list[Explained]:
        """Return the explained segments, and those whose motion is too loose to report."""
        loose = ((each, each.loose) for each in self.segmentation.segments if each.loose)
        return self.explained + [Explained(each, fit, False, flaws_of(fit)) for each, fit in loose]

    @functools.cached_property
    def coverage(self) -> float:
        """Return the share of the epochs that motions with no gross flaw explain.

        Short pieces fit even under a wrong law, so of those only a pass's longest counts. A
        satellite that holds still between its slews is explained, however many they are.
        """
        epochs, count = self.record.epochs, 0
        for start, stop in pass_spans(epochs):
            spans, lasting = [(start, start)], 0
            for segment, candidate, _, flaws in self._with_a_motion:
                if start <= segment.span[0] <= stop and not any(each.is_gross for each in flaws):
                    arc = candidate.arc
                    if not arc.motion.controlled:
                        spans.append(segment.span)
                        if candidate.is_lasting:
                            lasting += len(epochs[rows_between(epochs, *segment.span)])
                    elif arc.speed < SLOW:
                        spans.append((start, stop))
            count += max(lasting, *(len(epochs[rows_between(epochs, *span)]) for span in spans))
        return count / len(epochs)

    @property
    def is_broken(self) -> bool:
        return self.coverage < _UNBROKEN

    @functools.cached_property
    def cost(self) -> float:
        """Return −2 log of the evidence of all the raw readings, by which hypotheses compete.

        Readings that no motion explains are outliers, and so are those of a sensor left out.
        """
        cost = sum(fit.cost for fit in self.segmentation.fits)
        for segment, candidate, is_decided, _ in self._with_a_motion:
            if not is_decided:  # a search fits a sample of the readings
                every = sum(len(each.between(*segment.span)) for each in self.record.readings)
                cost += candidate.cost * every / sum(map(len, candidate.arc.readings))
        for each in self.prepared.record.readings:
            size, sensor = each.values.shape[1], each.sensor
            covered = sum(len(each.between(*e.segment.span)) for e in self._with_a_motion)
            covered *= sensor.name not in self.assumptions.left_out
            cost += (len(each) - covered) * outlier_cost(size, sensor.full_scale)
            cost += 2 * len(each) * size * np.log(sensor.raw_scale)
        if (main := self.prepared.magnetometer) is not None:  # the determinant of undoing its lag
            fitted = (main.readings.between(*each.segment.span) for each in self._with_a_motion)
            cost -= 2 * sum(each.values.size for each in fitted) * np.log1p(self.assumptions.lag)
        return float(cost)
