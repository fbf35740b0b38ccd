"""The audit of a spin or a tumble: its samples are solved again as one window."""

import math
from typing import NamedTuple

import numpy as np

from .._data.epochs import Epoch, window_from
from .._data.errors import InputError
from .._data.records import Snapshot
from .._data.window import Window
from .._math.geometry import difference
from .._math.types import Array
from .._search.nutation_seeds import nutation_seeds
from .._window.conclude import Solution
from .._window.fit import Start
from .._window.options import Options
from .._window.process import Belief
from .._window.systematic import systematic_floor
from .backend import Attempt, Review
from .vector_tracker import Revision, SpinLock, Tuning, VectorLock, allowing_nutation, is_linear

_WANDER = 420  # a steady spin misses a rate's random walk by q² T³ / 420 in the mean square
_APART = 25.0  # the squared distance, in sigmas, of two attitudes that are not the same solution
_HARMLESS = math.radians(2)


def steady_length(lock: VectorLock, first: list[Epoch]) -> int:
    """The epochs over which the rate's own wander stays within the noise."""
    sigmas = [sample.sigma or 1.0 for epoch in first for sample in epoch.samples]
    variance = lock.noise.scatter * min(sigmas) ** 2
    span = (_WANDER * variance / max(lock.navigation.rate_noise**2, 1e-100)) ** (1 / 3)
    return int(max(span * len(first) / (first[-1].time - first[0].time), 2 * len(first)))


def wander_over(span: float, rate_noise: float) -> float:
    return rate_noise**2 * span**3 / _WANDER


def agrees(snapshot: Snapshot, quaternion: Array, covariance: Array, wander: float) -> bool:
    """Whether a filter has the same attitude as a window's solution."""
    gap = np.array(difference(snapshot.state[:4].tolist(), quaternion.tolist()))
    own = snapshot.reported()
    # At the end of a window the wander is at its greatest: four times its mean square.
    total = own[:3, :3] + covariance[:3, :3] + np.eye(3) * (4 * wander + _HARMLESS**2 / _APART)
    return bool(gap @ np.linalg.solve(total, gap) <= _APART)


class Audited(NamedTuple):
    """A lock's samples, and what it believed after the last of them."""

    options: Options
    tuning: Tuning
    epochs: list[Epoch]
    belief: Belief
    snapshot: Snapshot
    began: float

    def review(self) -> Review:
        """Widen the lock as far as its samples demand, or say why it cannot stand."""
        if (solved := self._solve()) is None or solved[1].search is None:
            return Review()
        (window, solution), size = solved, len(self.epochs)
        estimate, audit = solution.estimate, f"An audit of {size} epochs"
        if solution.contradiction:
            return self._refuted(f"{audit} refutes the lock. {estimate.reason}", solution, size)
        if (review := self._nutation(solution)).refutation:
            return review
        wander = wander_over(window.span, self.tuning.rate_noise)
        floor, snapshot, revision = systematic_floor(solution, wander), self.snapshot, None
        if floor is not None or solution.noise.inflation is None:  # else wander may be hiding it
            revision = Revision(allowing_nutation(floor, solution) if self._may_nutate else floor)
            snapshot = snapshot._replace(floor=revision.floor)
        # Once the window has left the lock's start behind, the lock knows more than it does.
        for each in (estimate, *estimate.rivals * (self.began < self.epochs[0].time)):
            if agrees(
                snapshot, each.attitude_at(self.belief.time).as_quat(), each.covariance, wander
            ):
                # The filter only allows for a precession, which the window has measured.
                is_better = each is estimate and solution.dipole_torque > self.tuning.torque_sigma
                if is_better and estimate.status != "poor_fit" and is_linear(estimate):
                    lock = SpinLock(solution, self.options, self.tuning)
                    return Review(successor=Attempt(estimate.reason, lock))
                return Review(revision=revision)
        return self._refuted(f"{audit} finds another attitude. {estimate.reason}", solution, size)

    def hidden_cause(self) -> Review:
        if (solved := self._solve()) is None:
            return Review()
        if solved[1].contradiction:
            return Review(solved[1].estimate.reason, epochs=len(self.epochs))
        return self._nutation(solved[1])

    @property
    def _may_nutate(self) -> bool:
        return self.options.estimates_inertia and not self.belief.dynamics.rigid

    def _refuted(self, reason: str, solution: Solution, size: int) -> Review:
        estimate, successor = solution.estimate, None
        if estimate.ok and is_linear(estimate):
            lock = SpinLock(solution, self.options, self.tuning)
            successor = Attempt(f"Corrected by the audit. {estimate.reason}", lock)
        # A plain misfit may be the rate's drift, which a shorter window does escape.
        needs_them = bool(solution.contradiction) or estimate.status != "poor_fit"
        return Review(reason, successor, size, needs_them)

    def _nutation(self, steady: Solution) -> Review:
        """A spin that a short window found steady may show its inertia in a longer one."""
        if not self._may_nutate or steady.search is None:
            return Review()
        fit, noise = steady.fits[0], steady.noise
        lines = nutation_seeds(steady.search.used, fit.rate, fit.measured, fit.predicted)
        if not (lines or noise.excessive or noise.inflation):
            return Review()
        earliest = self.epochs[-1].time - self.options.longest_span
        epochs = [each for each in self.epochs if each.time >= earliest]
        try:
            solution = self.options.solve(window_from(epochs))
        except InputError:
            return Review()
        if solution.estimate.inertia is None or not solution.estimate.ok:
            return Review()
        reason = f"An audit of {len(epochs)} epochs finds that the body nutates."
        return self._refuted(reason, solution, len(epochs))

    def _solve(self) -> tuple[Window, Solution] | None:
        time, state, dynamics, _ = self.belief
        try:
            window = window_from(self.epochs)
            if dynamics.rigid:  # a tumble's global search would cost more than the tracking
                rate = dynamics.rate_after(state[4:7], window.time - time)
                return window, self.options.solve(window, near=Start(rate, dynamics))
            return window, self.options.steady().solve(window)
        except InputError:
            return None
