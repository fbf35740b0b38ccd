"""Solving a lock's samples afresh, at growing lengths, to catch what the innovations hide."""

import math
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.observations import Window
from .._base.rotations import IDENTITY
from .._base.types import Array
from .._fitting.conclude import Solution
from .._fitting.estimate import SpinEstimate
from .._fitting.fit import Start
from .._fitting.options import Options
from .._fitting.systematic import systematic_floor
from .._fitting.tilt import solve_allowing_tilt
from .._fitting.unknown_inertia import unseen_nutation
from .._kernels.geometry import difference
from .._solvers.nutation_seeds import nutation_seeds
from .epochs import Epoch, Epochs
from .lock import Lock
from .records import FilterState

_LEAST_WAIT = 20  # epochs between audits; past that, each is half as long again as the last
_REST = 4  # once the window is at its longest, audits come this many windows apart
_WANDER = 420  # a steady spin misses a rate's random walk by q² T³ / 420 in the mean square
_APART = 25.0  # the squared distance, in sigmas, of two attitudes that are not the same solution
_HARMLESS = math.radians(2)


class Finding(NamedTuple):
    """A lock is refuted. If the solution is ok, it is the correction."""

    reason: str
    solution: Solution
    epochs: int


class Audit:
    def __init__(self, options: Options, lock: Lock, first: list[Epoch], most: int) -> None:
        self._options = options.quick()
        # The longest window is that over which the rate's own wander stays within the noise.
        sigmas = [sample.sigma or 1.0 for epoch in first for sample in epoch.samples]
        variance = lock.noise.scatter * min(sigmas) ** 2
        span = (_WANDER * variance / max(lock.navigation.rate_noise**2, 1e-100)) ** (1 / 3)
        steady = span * len(first) / (first[-1].time - first[0].time)
        self._longest = int(min(max(steady, 2 * len(first)), most))
        self.epochs = Epochs(self._longest, first)
        self._wait = max(len(first) // 2, _LEAST_WAIT)
        self._may_nutate = options.estimates_inertia and not lock.navigation.dynamics.rigid

    def add(self, epoch: Epoch) -> bool:
        """Keep samples that the filter took. True if a review is due."""
        self._wait -= self.epochs.add(epoch)
        return self._wait <= 0

    def review(self, lock: Lock) -> Finding | None:
        """Widen the lock as far as its samples demand, or say why it cannot stand."""
        size = len(self.epochs)
        self._wait = min(max(size // 2, _LEAST_WAIT), self._longest - size) or _REST * size
        if (solved := self._solve(lock)) is None or solved[1].search is None:
            return None
        window, solution = solved
        estimate = solution.estimate
        if solution.contradiction:
            return Finding(
                f"An audit of {size} epochs refutes the lock. {estimate.reason}", solution, size
            )
        if (finding := self._nutation(solution)) is not None:
            return finding
        wander = lock.navigation.rate_noise**2 * window.span**3 / _WANDER
        floor = systematic_floor(solution, wander)
        if floor is not None or solution.noise.inflation is None:  # else wander may be hiding it
            lock.floor = self.allowing_nutation(floor, solution)
        if _agrees(lock, estimate, wander):
            return None
        return Finding(
            f"An audit of {size} epochs finds another attitude. {estimate.reason}", solution, size
        )

    def hidden_cause(self, lock: Lock) -> Finding | None:
        """After a loss: whether the samples show something that a new, short window would hide."""
        if (solved := self._solve(lock)) is None:
            return None
        if solved[1].contradiction:
            return Finding(solved[1].estimate.reason, solved[1], len(self.epochs))
        return self._nutation(solved[1])

    def allowing_nutation(self, floor: Array | None, solution: Solution) -> Array | None:
        """A floor, with any nutation that the solution's samples were too few to show."""
        if not self._may_nutate or solution.search is None:
            return floor
        unseen = IDENTITY * unseen_nutation(solution.search.used, solution.noise)
        return unseen if floor is None else floor + unseen

    def _nutation(self, steady: Solution) -> Finding | None:
        """A spin that a short window found steady may show its inertia in a longer one."""
        if not self._may_nutate or steady.search is None:
            return None
        fit, noise = steady.fits[0], steady.noise
        lines = nutation_seeds(steady.search.used, fit.rate, fit.measured, fit.predicted)
        if not (lines or noise.excessive or noise.inflation):
            return None
        size = self.epochs.within(self._options.longest_span)
        try:
            solution = self._options.solve(self.epochs.window(size))
        except InputError:
            return None
        if solution.estimate.inertia is None or not solution.estimate.ok:
            return None
        return Finding(f"An audit of {size} epochs finds that the body nutates.", solution, size)

    def _solve(self, lock: Lock) -> tuple[Window, Solution] | None:
        _, state, dynamics, _ = lock.belief()
        try:
            window = self.epochs.window(self._longest)
            if dynamics.rigid:  # a tumble's global search would cost more than the tracking
                rate = dynamics.rate_after(state[4:7], window.time - lock.time)
                return window, self._options.solve(window, near=Start(rate, dynamics))
            return window, solve_allowing_tilt(self._options.steady(), window)
        except InputError:
            return None


def _agrees(lock: Lock, estimate: SpinEstimate, wander: float) -> bool:
    snapshot = lock.snapshot()
    ours, theirs = snapshot.state[:4].tolist(), estimate.attitude_at(lock.time).as_quat().tolist()
    gap = np.array(difference(ours, theirs))
    own = FilterState(lock.time, "", snapshot).covariance
    assert own is not None
    spread = own[:3, :3] + estimate.covariance[:3, :3]
    # At the end of a window the wander is at its greatest: four times its mean square.
    spread += np.eye(3) * (4 * wander + _HARMLESS**2 / _APART)
    return bool(gap @ np.linalg.solve(spread, gap) <= _APART)
