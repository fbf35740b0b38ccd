"""A dipole along the spin axis precesses it about the field, which a magnetometer cannot see.

The rate of that precession is one more unknown. It follows the field's magnitude, which the unit
references do not give, so a polynomial in time scales it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from .._data.screening import screen_record
from .._data.window import Window
from .._math.statistics import interpolated, subsample
from .._math.types import Array
from .fit import Fit, Start, reevaluate
from .models import Model
from .precessing_frame import undo_precession, with_precession_errors

TERMS = 4  # the mean rate, then Legendre's coefficients of its logarithm
_DIPOLE = 10.0  # times `torque_sigma`: by default 0.2 A m², typical of a CubeSat that is magnetised
_MAGNITUDE = 0.3  # the amplitude of ln |B| around a polar orbit, over which the field turns twice
_MIN_SPEED = 0.05  # rad/s: a slower spin has too little momentum to precess steadily
_MIN_TURN_RATE = 2e-5  # rad/s: a hundred times the Sun's, and a hundredth of the field's
_SCANNED_SAMPLES = 100  # enough to rank the starts
_SCAN_STEP = 0.3  # radians of precession over the window, within which a descent converges
_MAX_SCAN = 15  # steps either way
_STARTS, _APART = 4, math.radians(20)


class Precession(NamedTuple):
    """The field's samples, and the prior of a precession about it."""

    offsets: Array
    field: Array
    body: Array
    sigma: float  # of the mean rate
    shape_sigmas: Array  # of the other terms

    def undone(self, window: Window, rate: Array, terms: Array) -> tuple[Window, "Steps"]:
        """Return the window as a free spin would have seen it, and the steps that led there.

        The torque leaves the body rate about the axis as it is, so the precession's component
        along the axis is taken from the spin's phase, by shifting the times.
        """
        offsets, speed = window.offsets, math.hypot(*rate.tolist())
        later = np.append(offsets[1:], 0.0)
        middles = (offsets + later) / 2
        field = interpolated(middles, self.offsets, self.field)
        cosines = np.interp(middles, self.offsets, self.body @ (rate / speed))
        x = np.interp(middles, self.offsets[[0, -1]], [-1.0, 1.0])
        shapes = legvander(x, TERMS - 1)[:, 1:] * self.shape_sigmas
        unit = self.sigma * np.exp(shapes @ terms[1:])
        rates = unit * terms[0]
        reference, axes = undo_precession(offsets, window.reference, field, rates)
        # Far from any optimum, the shifted times must still ascend.
        pace = np.maximum(1 - rates * cosines / speed, 0.0)
        shifted = ((offsets - later) * pace)[::-1].cumsum()[::-1].copy()
        slopes = np.column_stack([unit, rates[:, None] * shapes])
        steps = Steps(offsets, axes, cosines, slopes)
        return replace(window, offsets=shifted, reference=reference), steps

    def starts(self, window: Window, model: Model, like: Fit, scale: float) -> list["Seed"]:
        """Return the best distinct fits among steady precessions within 3 sigmas, mirrors too."""
        kept = np.zeros(len(window), bool)
        kept[subsample(np.arange(len(window)), _SCANNED_SAMPLES)] = True
        few, found = window.subset(kept), []
        count = min(max(math.ceil(3 * self.sigma * window.span / _SCAN_STEP), 2), _MAX_SCAN)
        for mean in np.linspace(-3, 3, 2 * count + 1):
            terms = np.append(mean, np.zeros(TERMS - 1))
            free = self.undone(few, like.rate, terms)[0]
            fits = [model.refine(free, Start(like.rate * (few.span / free.span)))]
            if (mirror := model.mirror(free, fits[0])) is not None:
                fits.append(model.refine(free, mirror))
            share = len(window) / len(few)
            found += [(fit.cost * share + scale * mean**2 / 2, fit, terms) for fit in fits]
        seeds: list[Seed] = []
        for _, fit, terms in sorted(found, key=lambda entry: entry[0]):
            gaps = (math.hypot(*seed.fit.gap_to(fit)[:3]) for seed in seeds)
            if (
                len(seeds) < _STARTS
                and fit.speed > _MIN_SPEED / 2
                and min(gaps, default=9) > _APART
            ):
                seeds.append(Seed(reevaluate(window, fit), terms))
        return seeds


class Steps(NamedTuple):
    """What the Jacobian needs of each step from one sample to the next."""

    offsets: Array
    axes: Array
    cosines: Array
    slopes: Array

    def add_errors(self, path: Array, attitude: Array) -> Array:
        return with_precession_errors(path, attitude, *self)


class Seed(NamedTuple):
    fit: Fit
    terms: Array


def precession_of(window: Window, fit: Fit, torque_sigma: float) -> Precession | None:
    """Return the prior for a steady spin, if some reference turns as the field does."""
    if fit.dynamics.rigid or fit.speed < _MIN_SPEED or not fit.free.shape[1]:
        return None
    sensors = screen_record(window.offsets, window.readings, window.reference)[1]
    arc, rows = _MIN_TURN_RATE * window.span, None
    # Directions that are drawn at random make small groups by chance.
    for sensor in np.flatnonzero(np.bincount(sensors) >= max(len(window) // 10, 5)):
        own = np.flatnonzero(sensors == sensor)
        knots = window.reference[own[np.linspace(0, len(own) - 1, 5).astype(int)]]
        if (length := float(np.linalg.norm(np.diff(knots, axis=0), axis=1).sum())) > arc:
            arc, rows = length, own
    if rows is None or not np.ptp(window.offsets[rows]):
        return None
    # The first terms of a sinusoid in Legendre's polynomials, whose amplitude bounds the rest.
    shapes = _MAGNITUDE * np.minimum((arc / 2) ** np.arange(1, TERMS) / [1, 3, 15], 1)
    samples = window.offsets[rows], window.reference[rows], window.body[rows]
    return Precession(*samples, _DIPOLE * torque_sigma / fit.speed, shapes)
