"""What the public filters share."""

from .._data import clock
from .._data.records import FilterEvent, FilterState
from .supervisor import Loop


class LiveFilter:
    _loop: Loop

    @property
    def tracking(self) -> bool:
        return self._loop.lock is not None

    @property
    def events(self) -> list[FilterEvent]:
        """The locks and losses so far, oldest first. The newest 10,000 are kept."""
        return list(self._loop.tally.events)

    @property
    def skipped(self) -> int:
        """The number of samples skipped for NaN or infinity, or as later than `max_delay`."""
        return self._loop.tally.skipped

    def at(self, t: float) -> FilterState:
        """The prediction for a time at or after the last step. It changes nothing."""
        t = clock.time("t", t)
        return FilterState(t, *self._loop.at(t))

    def restart(self) -> None:
        """Drop the answer, the samples and the time so far, and start from the samples to come."""
        self._loop.restart()
