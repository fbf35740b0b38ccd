"""The certified search: branch and bound over the spin rate, for any sample times."""

import math

import numpy as np

from .._base.types import Array
from .profile import Peak, RateProfile, local_maxima, rate_grid

RELATIVE_GAP = 1e-7
_MAX_ROUNDS = 40
_QUARTERS = np.array([0.25, 0.5, 0.75])
_RUNGS = 2.5 ** -np.arange(1, 26.0)


def gap_tolerance(cost: float, rounding: float) -> float:
    """How far `cost` may lie above a bound that certifies it."""
    return RELATIVE_GAP * cost + 10 * rounding


class RateSearch:
    """Finds the highest peak of a profile (`best`), with a gain that none exceeds (`ceiling`).

    The work is capped. If a flat or noisy profile exhausts it, `ceiling` still holds, but is loose.
    """

    def __init__(
        self, profile: RateProfile, low: float, high: float, start: float | None = None
    ) -> None:
        self._profile, self._low, self._high = profile, low, high
        self.rounding = profile.rounding(max(-low, high))
        self._rates = rate_grid(low, high, profile.step)
        self._gains = profile.gains(self._rates)
        self._budget = 3 * len(self._rates) + 6000
        self._climb_from(self._vertex() if start is None else start)
        for _ in range(_MAX_ROUNDS):
            highest = self._gains.argmax()
            if self._gains[highest] > self.best.gain + 2 * self.rounding:
                self._climb_from(float(self._rates[highest]))
            elif not self._split(self._bounds > self.best.gain + self._tolerance / 2):
                break
        self.ceiling = float(self._bounds.max()) + self.rounding

    def other_peaks(self, floor: float, most: int) -> list[Peak]:
        """Rates near the other peaks that may reach `floor`, each with a bound, highest first."""
        for _ in range(_MAX_ROUNDS):
            nodes = local_maxima(self._gains)
            padded = np.concatenate(([-np.inf], self._bounds, [-np.inf]))
            bounds = np.maximum(padded[nodes], padded[nodes + 1])
            wanted = (bounds >= floor) & (self._rates[nodes] != self.best.rate)
            nodes, bounds = nodes[wanted], bounds[wanted]
            if len(nodes) <= most:
                break
            # Too many to climb each, as with the fringes of a long gap: sharpen their ranking.
            slack = self._bounds - np.maximum(self._gains[1:], self._gains[:-1])
            cut = max(floor, np.sort(self._gains[nodes])[-most])
            if not self._split((self._bounds >= cut) & (slack > (self.best.gain - floor) / 16)):
                break
        ranked = (-bounds).argsort()[:most]
        return [Peak(float(self._rates[nodes[i]]), float(bounds[i])) for i in ranked]

    def _vertex(self) -> float:
        """The top of the parabola through the highest node and its neighbours."""
        node = int(self._gains.argmax())
        rate = float(self._rates[node])
        if 0 < node < len(self._rates) - 1:
            before, here, after = self._gains[node - 1 : node + 2].tolist()
            if (bend := 2 * here - before - after) > 0:
                rate += (after - before) / (2 * bend) * (float(self._rates[node + 1]) - rate)
        return rate

    def _climb_from(self, rate: float) -> None:
        profile = self._profile
        self.best = profile.climb(rate, self._low, self._high)
        self._tolerance = gap_tolerance(max(1 - self.best.gain, 0), self.rounding)
        # Nodes that close in on the peak geometrically usually finish the proof in one round.
        finest = math.sqrt(self._tolerance / max(profile.curvature, 1e-300))
        rungs = profile.step * _RUNGS
        rungs = rungs[rungs > finest / 2]
        rates = self.best.rate + np.concatenate((-rungs, [0.0], rungs))
        self._add(rates[(rates > self._low) & (rates < self._high)])

    def _split(self, chosen: Array) -> bool:
        """Cut the chosen intervals in four, the most promising first. False if none was cut."""
        intervals = chosen.nonzero()[0]
        affordable = self._budget // 6  # half of what is left
        if len(intervals) > affordable:
            intervals = np.sort(intervals[(-self._bounds[intervals]).argsort()[:affordable]])
        if not len(intervals):
            return False
        self._budget -= 3 * len(intervals)
        left, right = self._rates[intervals, None], self._rates[intervals + 1, None]
        self._add((left + (right - left) * _QUARTERS).ravel())
        return True

    def _add(self, rates: Array) -> None:
        if len(rates):
            gains = np.concatenate((self._gains, self._profile.gains(rates)))
            rates = np.concatenate((self._rates, rates))
            order = rates.argsort(kind="stable")
            self._rates, self._gains = rates[order], gains[order]
        # Theory equation (10).
        left, right = self._gains[:-1], self._gains[1:]
        sag = (self._rates[1:] - self._rates[:-1]) ** 2 * (self._profile.curvature / 2) + 1e-300
        excess = np.maximum(sag - np.abs(right - left), 0)
        self._bounds: Array = np.maximum(left, right) + excess * excess / (4 * sag)
