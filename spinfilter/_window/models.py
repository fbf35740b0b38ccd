"""What a kind of motion must provide, and what the kinds share."""

import math
from typing import NamedTuple

from .._data.sampling import Band
from .._data.window import Window
from .._math.rotations import IDENTITY
from .._math.types import Array
from .._search.mirror import mirror_shift
from .fit import Fit, Start
from .modes import ModeSet

MAX_PEAKS = 8


class Proof(NamedTuple):
    """What a global search established besides its fits."""

    solver: str
    lower_bound: float = 0.0
    tolerance: float | None = None  # of the certificate; None where the search proves nothing
    relaxation_exact: bool | None = None
    failure: str | None = None  # why no fit is acceptable
    optimum: Fit | None = None  # of the proved problem, if the fits offered are of a wider one


class Model:
    """A kind of motion. It finds its optima globally, and refines one locally."""

    axis: Array | None = None  # in the body, if it is known
    band: Band | None = None  # of the spin rates that it searches, if it is a spin

    def explore(self, modes: ModeSet) -> Proof:
        """Offer `modes` every optimum that it may want, and return what the search proved."""
        raise NotImplementedError

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        """Return the nearest optimum. It may give up on a cost that is bound for `cutoff`."""
        raise NotImplementedError

    def prove(self, modes: ModeSet, proof: Proof) -> Proof:
        """Return any proof too costly to make before the samples are settled."""
        return proof

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        """Return the least and greatest speed allowed, for a rate in about this direction."""
        raise NotImplementedError

    def rough(self) -> "Model":
        """Return a quick stand-in for trial fits."""
        return self

    def offer_refined(self, modes: ModeSet, start: Start) -> None:
        modes.offer(self.refine(modes.window, start, modes.ceiling))

    def offer_mirror(self, modes: ModeSet, fit: Fit) -> None:
        if (start := self.mirror(modes.window, fit, modes.ceiling)) is not None:
            modes.offer(self.refine(modes.window, start))

    def mirror(self, window: Window, fit: Fit, cutoff: float = math.inf) -> Start | None:
        """Return the motion of a fit's mirror, unless its cost would be far above `cutoff`."""
        axis, samples = spin_direction(self.axis, fit), (window.reference, window.weights)
        shift = mirror_shift(window.offsets, *samples, fit.to_inertial(axis), float(cutoff))
        return None if math.isnan(shift) else Start(fit.rate + shift * axis, fit.dynamics)


class Nearby(Model):
    """Another model's optima near some starts, and their mirror, with no global search."""

    def __init__(self, model: Model, starts: list[Start]) -> None:
        self._model, self._starts, self.axis = model, starts, model.axis

    def explore(self, modes: ModeSet) -> Proof:
        for start in self._starts:
            self.offer_refined(modes, start)
        self.offer_mirror(modes, modes.ranked()[0])
        return Proof("search")

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        return self._model.refine(window, start, cutoff)

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return self._model.speeds_near(rate)


def spin_direction(axis: Array | None, fit: Fit) -> Array:
    """Return the body axis along which a fit's rate is stated: near `axis`, if there is one."""
    if fit.axis_prior is not None:
        return fit.axis_prior.signed_direction(fit.rate)
    if axis is not None:
        return axis
    speed = fit.speed
    return fit.rate / speed if speed else IDENTITY[0]


def distinct_rates(modes: ModeSet, max_count: int) -> list[Fit]:
    """Return the cheapest fits, less those that found the same optimum again."""
    kept: dict[tuple[float, ...], Fit] = {}
    span = modes.window.span
    for fit in modes.ranked():
        rate = tuple(fit.rate.tolist())
        if len(kept) < max_count and all(math.dist(rate, seen) * span > 1e-3 for seen in kept):
            kept[rate] = fit
    return list(kept.values())
