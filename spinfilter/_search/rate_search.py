"""The certified search: branch and bound over the spin rate, for any sample times."""

import math

import numpy as np

from .._math.types import Array
from .profile import Peak, RateProfile, rate_grid
from .rate_line import ladder, merge_nodes, peaks_above

RELATIVE_GAP = 1e-7
_MAX_ROUNDS = 40
_QUARTERS = np.array([0.25, 0.5, 0.75])


def gap_tolerance(cost: float, rounding: float) -> float:
    """Return how far `cost` may lie above a bound that certifies it."""
    return RELATIVE_GAP * cost + 10 * rounding


class RateSearch:
    """Finds a profile's highest peak (`best`), and a gain that none exceeds (`upper_bound`).

    The work is capped. If a flat or noisy profile exhausts it, the bound still holds, but is loose.
    """

    def __init__(
        self, profile: RateProfile, low: float, high: float, start: float | None = None
    ) -> None:
        """Run the search: climb the highest peak, and split every interval with a higher bound."""
        self._profile, self._low, self._high = profile, float(low), float(high)
        self.rounding = profile.rounding(max(-low, high))
        self._rates = rate_grid(low, high, profile.step)
        self._gains = profile.gains(self._rates)
        self._budget = 3 * len(self._rates) + 6000
        self._climb_from(self._vertex() if start is None else start)
        for _ in range(_MAX_ROUNDS):
            highest = self._gains.argmax()
            if self._gains.item(highest) > self.best.gain + 2 * self.rounding:
                self._climb_from(float(self._rates[highest]))
                continue
            target = self.best.gain + self._tolerance / 2
            if self._highest_bound <= target or not self._split(self._bounds > target):
                break
        self.upper_bound = self._highest_bound + self.rounding

    def other_peaks(self, min_gain: float, max_count: int) -> list[Peak]:
        """Return a rate and a bound for other peaks that may reach `min_gain`, highest first."""
        for _ in range(_MAX_ROUNDS):
            rates, gains, bounds = peaks_above(
                self._rates, self._gains, self._bounds, min_gain, self.best.rate
            )
            if len(rates) <= max_count:
                break
            # Too many to climb each, as with the fringes of a long gap: sharpen their ranking.
            slack = self._bounds - np.maximum(self._gains[1:], self._gains[:-1])
            cut = max(min_gain, np.sort(gains)[-max_count])
            if not self._split((self._bounds >= cut) & (slack > (self.best.gain - min_gain) / 16)):
                break
        peaks = map(Peak, rates.tolist(), bounds.tolist())
        return sorted(peaks, key=lambda peak: -peak.gain)[:max_count]

    def _vertex(self) -> float:
        """Return the top of the parabola through the highest node and its neighbours."""
        node = int(self._gains.argmax())
        rate: float = self._rates.item(node)
        if 0 < node < len(self._rates) - 1:
            before, here, after = self._gains[node - 1 : node + 2].tolist()
            if (curvature := 2 * here - before - after) > 0:
                rate += (after - before) / (2 * curvature) * (self._rates.item(node + 1) - rate)
        return rate

    def _climb_from(self, rate: float) -> None:
        profile = self._profile
        self.best = profile.climb(rate, self._low, self._high)
        self._tolerance = gap_tolerance(max(1 - self.best.gain, 0), self.rounding)
        # Nodes that close in on the peak geometrically usually finish the proof in one round.
        finest = math.sqrt(self._tolerance / max(profile.curvature, 1e-300))
        self._add(ladder(self.best.rate, profile.step, finest / 2, self._low, self._high))

    def _split(self, chosen: Array) -> bool:
        """Return whether any chosen interval was cut in four. The highest bounds go first."""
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
        self._bounds: Array
        self._rates, self._gains, self._bounds, self._highest_bound = merge_nodes(
            self._rates, self._gains, rates, self._profile.gains(rates), self._profile.curvature
        )
