"""Rates beyond the default band, which uneven times can tell from those within it."""

import math
from typing import NamedTuple

import numpy as np

from .._data.sampling import Band
from .._math.types import Array
from .._search.profile import RateProfile
from .models import spin_direction
from .modes import ModeSet

_MAX_ORDER = 16  # either way: 1000 rpm at one sample a second
_ORDERS = np.array(sorted(range(-_MAX_ORDER, _MAX_ORDER + 1), key=abs))


class Aliases(NamedTuple):
    """What the samples say of a fit's aliases."""

    better: Band | None  # the band around one that wins by the odds
    are_excluded: bool


def compare_aliases(modes: ModeSet, axis: Array | None, band: Band, odds: float) -> Aliases:
    """Return how the best spin, about any stated `axis`, compares with its aliases.

    The default band is a prior: an alias must win by the odds, and a tie is no rival.
    """
    if band.grid_step is not None and band.high * band.grid_step > math.pi * (1 - 1e-6):
        return Aliases(None, False)  # even times
    window, (fit, noise) = modes.window, modes.incumbent()
    axis = spin_direction(axis, fit)
    spacing = math.tau / _lattice_step(window.offsets, math.pi / band.high)
    rates = float(fit.rate.dot(axis)) + spacing * _ORDERS
    gains = RateProfile(window, axis).gains(rates)
    saved = (gains - gains[0]) * window.total_weight
    # The noise is that which the better of the two would leave.
    max_saved, margin = float(saved.max()), math.log(odds) * (noise.inflation or 1.0)
    if noise.log_odds(max_saved, 1) <= margin:
        return Aliases(None, bool(saved[1:].max() < -noise.margin(odds)))
    # On a finer grid the aliases repeat, and the slowest of equals is taken.
    rate = float(rates[np.where(saved > max_saved * (1 - 1e-3), np.abs(rates), np.inf).argmin()])
    half_width = (
        1.5 * spacing if band.grid_step is None else min(1.5 * spacing, math.pi / band.grid_step)
    )
    return Aliases(Band(rate - half_width, rate + half_width, None, False), False)


def _lattice_step(offsets: Array, about: float) -> float:
    """Return the step of the even times that lie nearest these, by least squares."""
    cells = np.append(0.0, np.rint((offsets[1:] - offsets[:-1]) / about).cumsum())
    cells -= cells.mean()
    return float(cells.dot(offsets) / cells.dot(cells)) if cells.any() else about
