"""The attitude at any time, from the fitted arcs."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.history import History
from .._data.records import FilterEvent
from .._data.track import Track, empty_track, withdraw
from .._math.rotations import align_signs
from .._math.statistics import rows_between
from .._math.types import Array
from .._model.environment import SURROUNDINGS, Environment
from .._window.verdict import MAX_SIGMA
from .candidates import are_apart
from .dense import densified
from .verdicts import GAP_MANOEUVRE, MANOEUVRE, PHASE_LOST, UNCERTAIN

_PROBES = 32  # times across a gap at which the predictions from its two sides are compared
_MAX_PREDICTED = math.radians(10)  # no sample checks a prediction, so it is given up sooner


class Span(NamedTuple):
    """A segment of a pass, with its history if it is tracked."""

    start: float
    stop: float
    reason: str
    history: History | None = None
    inertia: Array | None = None
    ends_pass: bool = True


@dataclass(frozen=True, eq=False)
class Timeline:
    spans: tuple[Span, ...] = ()
    environment: Environment | None = None
    wheel_momentum: Array | None = None

    def at(self, times: Array) -> Track:
        if (np.diff(times) >= 0).all():
            return self._ascending(times)
        order = times.argsort(kind="stable")
        track = self._ascending(times[order])
        return replace(track[order.argsort()], events=track.events)

    def _ascending(self, times: Array) -> Track:
        """Return the track at ascending times."""
        tracked = [each for each in self.spans if each.history is not None]
        inertias = tuple(each.inertia for each in tracked)
        track = empty_track(times, next((e for e in inertias[::-1] if e is not None), None))
        numbers = {id(each): number for number, each in enumerate(tracked)}
        done, earlier = 0, None
        for span in (*self.spans, None):
            rows = rows_between(times, *span[:2]) if span else slice(len(times), len(times))
            self._fill_gap(track, slice(done, rows.start), earlier, span, numbers)
            done, earlier = rows.stop, span
            if span is not None and span.history is None:
                track.reasons[rows] = [span.reason] * (rows.stop - rows.start)
            elif span is not None and span.history is not None:
                states = span.history.within(times[rows], track.covariance[rows])[0]
                _put(track, rows, states, numbers[id(span)])
        variances = np.einsum("nii->n", track.covariance[:, :3, :3])
        withdraw(track, track.tracking & ~(variances < MAX_SIGMA**2), UNCERTAIN.reason)
        align_signs(track.quaternion_xyzw)
        track = replace(track, inertias=inertias, wheel_momentum=self.wheel_momentum)
        return replace(track, events=self._events(), _densified=self._densified)

    def _densified(self, track: Track) -> tuple[Array, Array] | None:
        """Return the fit at dense times, or None if the track has been altered."""
        rows = np.flatnonzero(track.tracking)
        rows = rows[:: len(rows) // _PROBES + 1]
        cosines = np.vecdot(self.at(track.time[rows]).quaternion_xyzw, track.quaternion_xyzw[rows])
        if len(rows) < 2 or not np.allclose(np.abs(cosines), 1, rtol=0, atol=1e-12):
            return None
        return densified(track, self.at, np.array([each[:2] for each in self.spans]))

    def _events(self) -> tuple[FilterEvent, ...]:
        events = []
        for span, later in zip(self.spans, [*self.spans[1:], None], strict=False):
            if span.history is not None:
                events.append(FilterEvent(span.start, "lock", span.reason, span.start))
                if later is not None and not span.ends_pass:
                    events.append(FilterEvent(later.start, "lost", MANOEUVRE.reason, later.start))
        return tuple(events)

    def _fill_gap(
        self,
        track: Track,
        rows: slice,
        earlier: Span | None,
        later: Span | None,
        numbers: dict[int, int],
    ) -> None:
        """Predict from both sides, and blend the two so that the attitude has no jump."""
        times = track.time[rows]
        if not len(times):
            return
        if earlier is not None and not earlier.ends_pass:
            track.reasons[rows] = [MANOEUVRE.reason] * len(times)
            return
        # Whether the two sides agree must not depend on the times that are asked for.
        probes = np.linspace(earlier.stop, later.start, _PROBES) if earlier and later else times[:0]
        every = np.union1d(times, probes[1:-1])
        states, covariances, apart = self._blend(earlier, later, every)
        asked = every.searchsorted(times)
        apart = apart[asked] | apart[every.searchsorted(probes[1:-1])].any()
        states, covariances, nearer = states[asked, :7], covariances[asked], states[asked, 7] > 0
        track.covariance[rows] = covariances
        _put(
            track,
            rows,
            states,
            np.where(nearer, numbers.get(id(earlier), -1), numbers.get(id(later), -1)),
        )
        for withheld, reason in ((np.isnan(states[:, 0]), PHASE_LOST), (apart, GAP_MANOEUVRE)):
            unknown = np.zeros(len(track), bool)
            unknown[rows] = withheld
            withdraw(track, unknown, reason)

    def _blend(
        self, earlier: Span | None, later: Span | None, times: Array
    ) -> tuple[Array, Array, Array]:
        """Return the states, the covariances, and where the two sides contradict each other.

        Each state is followed by whether the earlier side is the surer.
        """
        forth, ahead = self._predict(earlier, times)
        back, behind = (part[::-1] for part in self._predict(later, times[::-1]))
        early, late = (
            np.nan_to_num(each[:, :3, :3].trace(0, 1, 2), nan=np.inf) for each in (ahead, behind)
        )
        nearer, both, apart = early <= late, np.isfinite(early + late), np.zeros(len(times), bool)
        states = np.where(nearer[:, None], forth, back)
        covariances = np.where(nearer[:, None, None], ahead, behind)
        if both.any():
            share, ahead, behind = (
                (early[both] / (early + late)[both])[:, None],
                ahead[both],
                behind[both],
            )
            first = Rotation.from_quat(forth[both, :4])
            gaps = (first.inv() * Rotation.from_quat(back[both, :4])).as_rotvec()
            apart[both] = are_apart(gaps, (ahead + behind)[:, :3, :3])
            states[both, :4] = (first * Rotation.from_rotvec(share * gaps)).as_quat()
            states[both, 4:] = (1 - share) * forth[both, 4:] + share * back[both, 4:]
            # The two share the constants. This bounds the blend's covariance whatever they share.
            covariances[both] = ahead + share[..., None] * (behind - ahead)
        return np.column_stack([states, nearer]), covariances, apart

    def _predict(self, span: Span | None, times: Array) -> tuple[Array, Array]:
        if span is None or span.history is None:
            return np.full((len(times), 7), np.nan), np.full((len(times), 6, 6), np.nan)
        if self.environment is None or not span.history.arc.motion.disturbances.torque_sigma:
            return span.history.beyond(times, _no_surroundings, _MAX_PREDICTED)
        return span.history.beyond(times, self.environment.surroundings, _MAX_PREDICTED)


def _no_surroundings(t: Array) -> Array:
    return np.zeros((len(t), SURROUNDINGS))


def _put(track: Track, rows: slice, states: Array, segment: int | Array) -> None:
    track.segment[rows] = segment
    track.quaternion_xyzw[rows], track.angular_velocity[rows] = states[:, :4], states[:, 4:]
