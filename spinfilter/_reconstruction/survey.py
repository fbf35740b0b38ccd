"""Working through a record: each pass by itself, and then the undecided ones together."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.errors import SpinfilterWarning
from .._base.rotations import align_signs
from .._base.types import Array
from .._sensors.health import count_faults, faults_sentence
from .._tracking.records import FilterEvent
from .anchors import Anchor, AnchorSearch
from .chain import choose, rivals_of
from .passes import Pass, speed_and_sigma, undecided_rate
from .record import Record, passes_of
from .segments import Segment, track_from
from .track import Track, empty_track, withdraw

_TOO_FEW = "There are too few vectors to solve: a stray timestamp, or readings that are missing."
_UNFOLLOWED = "A window was solved, but the filter could not follow the samples from it."
_UNCERTAIN = "The attitude is uncertain by over 20°, once systematic errors are allowed for."
_LOST = "The samples stop agreeing with this motion, as at a manoeuvre."


@dataclass(eq=False)
class _Work:
    """A pass, as far as it has got."""

    rows: slice
    tracked: list[tuple[Anchor, Segment, str]] = field(default_factory=list)
    undecided: list[Anchor] = field(default_factory=list)

    def free_around(self, rows: slice) -> slice:
        taken = [segment.rows for _, segment, _ in self.tracked]
        middle = (rows.start + rows.stop) // 2
        return slice(
            max([self.rows.start, *(each.stop for each in taken if each.start <= middle)]),
            min([self.rows.stop, *(each.start for each in taken if each.start > middle)]),
        )

    def longest_undecided(self) -> Anchor | None:
        return max(self.undecided, key=lambda a: (a.fits, a.rows.stop - a.rows.start), default=None)


class Survey:
    def __init__(
        self, record: Record, search: AnchorSearch, rate_noise: float | None, odds: float
    ) -> None:
        self._record, self._search, self._rate_noise, self._odds = record, search, rate_noise, odds
        self._track = empty_track(np.unique(record.times), None)
        self._works = [_Work(rows) for rows in passes_of(record.times)]

    def run(self, progress: Callable[[float], object]) -> tuple[Track, tuple[Pass, ...]]:
        for work in self._works:
            self._cover(work, work.rows, progress)
        self._decide_together()
        self._warn_of_diodes()
        passes = tuple(self._summary(work) for work in self._works)
        progress(1.0)
        return self._finished_track(), passes

    def _cover(self, work: _Work, stretch: slice, progress: Callable[[float], object]) -> None:
        """Anchor and track, and then do the same with whatever is left on either side."""
        pending, done = [stretch], 0
        while pending:
            rows = pending.pop()
            progress((done := max(done, rows.start)) / len(self._record.table))
            if rows != work.rows and len(self._record.vector_rows(rows)) < self._search.least:
                continue
            anchor, seen = self._search.find(rows)
            segment = None
            if anchor is not None and anchor.solution.estimate.ok:
                segment = self._follow(work, anchor, 0, anchor.solution.estimate.reason)
            if segment is not None:
                left = slice(segment.rows.stop, rows.stop), slice(rows.start, segment.rows.start)
                pending += [part for part in left if part.stop > part.start]
                continue
            if anchor is not None:
                work.undecided.append(anchor)
                if anchor.solution.contradiction:
                    return  # no shorter window may lock on what this one refutes
            if seen < rows.stop:
                pending.append(slice(seen, rows.stop))

    def _follow(self, work: _Work, anchor: Anchor, choice: int, reason: str) -> Segment | None:
        free = work.free_around(anchor.rows)
        segment = track_from(self._record, anchor, choice, free, self._rate_noise, self._track)
        if segment is not None:
            work.tracked.append((anchor, segment, reason))
        return segment

    def _decide_together(self) -> None:
        links: list[tuple[_Work, Anchor]] = []
        for work in self._works:
            links += [(work, anchor) for anchor, _, _ in work.tracked]
            anchor = None if work.tracked else work.longest_undecided()
            if (
                anchor
                and anchor.solution.estimate.status == "ambiguous"
                and anchor.solution.estimate.rivals
            ):
                links.append((work, anchor))
        if len(links) < 2 or all(work.tracked for work, _ in links):
            return
        links.sort(key=lambda link: link[1].rows.start)
        choices = choose([rivals_of(anchor.solution) for _, anchor in links], self._odds)
        for (work, anchor), choice in zip(links, choices, strict=True):
            if choice is not None and not work.tracked:
                reason = (
                    "The pass alone has rivals. The other passes decide: with this solution the "
                    "angular momentum moves least between them, at odds of "
                    f"{min(choice[1], 1e9):.2g} to 1."
                )
                self._follow(work, anchor, choice[0], reason)

    def _warn_of_diodes(self) -> None:
        counts = Counter(channel for work in self._works for channel in self._bad_diodes(work))
        for channel, count in counts.items():
            if 3 * count < len(self._works):
                continue  # a wrong normal is wrong in every sunlit pass, and this is earthshine
            warnings.warn(
                f"the photodiode {self._record.diodes[channel]!r} does not fit its stated normal, "
                f"and is left out of {count} of {len(self._works)} passes",
                SpinfilterWarning,
                stacklevel=4,
            )

    def _bad_diodes(self, work: _Work) -> list[int]:
        anchors = [anchor for anchor, _, _ in work.tracked] or work.undecided
        return sorted({channel for anchor in anchors for channel in anchor.bad_diodes})

    def _summary(self, work: _Work) -> Pass:
        record, track = self._record, self._track
        start, stop = record.times[[work.rows.start, work.rows.stop - 1]].tolist()
        epochs = slice(*track.time.searchsorted([start, np.nextafter(stop, np.inf)]).tolist())
        tracking, notes = (
            track.segment[epochs] >= 0,
            faults_sentence(count_faults(record.verdicts[work.rows])),
        )
        for channel in self._bad_diodes(work):
            notes += (
                f" The photodiode {record.diodes[channel]!r} does not fit its "
                "normal, and is left out."
            )
        anchor = work.longest_undecided()
        found = Pass(
            start=start,
            stop=stop,
            samples=len(tracking),
            tracked=int(tracking.sum()),
            status="unobservable",
            reason=_TOO_FEW,
        )
        if anchor is not None:
            estimate, (rate, sigma) = anchor.solution.estimate, undecided_rate(anchor.solution)
            found = replace(found, spin_rate=rate, spin_rate_sigma=sigma)
            if estimate.ok:
                found = replace(found, status="poor_fit", reason=_UNFOLLOWED)
            else:
                found = replace(found, status=estimate.status, reason=estimate.reason)
        elif work.tracked:
            found = replace(found, reason=_LOST)
        for row in (epochs.start + np.flatnonzero(~tracking)).tolist():
            track.reasons[row] = _UNCERTAIN if track.reasons[row] else found.reason
        if tracking.any():
            found = self._tracked_summary(work, found)
        elif work.tracked:
            rate, sigma = undecided_rate(work.tracked[0][0].solution)
            found = replace(
                found,
                status="unobservable",
                reason=_UNCERTAIN,
                spin_rate=rate,
                spin_rate_sigma=sigma,
            )
        return replace(found, reason=found.reason + notes)

    def _tracked_summary(self, work: _Work, found: Pass) -> Pass:
        track = self._track
        _, segment, reason = max(
            work.tracked, key=lambda each: (track.segment[each[1].epochs] >= 0).sum()
        )
        rows = segment.epochs.start + np.flatnonzero(track.segment[segment.epochs] >= 0)
        row = rows[len(rows) // 2]
        rate = track.angular_velocity[row]
        speed, sigma = speed_and_sigma(rate, track.covariance[row])
        if len(work.tracked) > 1:
            reason += f" It is tracked in {len(work.tracked)} segments."
        attitude = track[row].attitude
        assert attitude is not None
        return replace(
            found,
            status="ok",
            reason=reason,
            spin_rate=speed,
            spin_rate_sigma=sigma,
            inertial_spin_axis=attitude.apply(rate / speed) if speed > 3 * sigma else None,
            inertia=segment.start.inertia,
            inertia_sigma=segment.start.inertia_sigma,
            rate_noise=segment.rate_noise,
        )

    def _finished_track(self) -> Track:
        """Number the segments in time order, and give each its events."""
        track, events = self._track, []
        inertias: list[Array | None] = []
        tracked = sorted(
            (each for work in self._works for each in work.tracked),
            key=lambda each: each[1].rows.start,
        )
        for _, segment, reason in tracked:
            shown = track.segment[segment.epochs] >= 0
            if shown.any():
                track.segment[segment.epochs] = np.where(shown, len(inertias), -1)
                inertias.append(segment.start.inertia)
                time = float(track.time[segment.epochs.start])
                events.append(FilterEvent(time, "lock", reason, time))
                if segment.lost and segment.epochs.stop < len(track):
                    time = float(track.time[segment.epochs.stop])
                    events.append(FilterEvent(time, "lost", _LOST, time))
        withdraw(track, (track.segment < 0) & np.isfinite(track.quaternion_xyzw[:, 3]), _UNCERTAIN)
        align_signs(track.quaternion_xyzw)
        _allow_for_curvature(track.covariance)
        inertia = next((each for each in inertias[::-1] if each is not None), None)
        return replace(track, events=tuple(events), inertia=inertia, inertias=tuple(inertias))


def _allow_for_curvature(covariances: Array) -> None:
    """In place. Attitudes that fit lie along a curve, which leaves a long, thin ellipsoid.

    An error of variance s along it moves the attitude by about s across it.
    """
    variances = np.einsum("nii->ni", covariances[:, :3, :3])
    variances += variances.sum(axis=1, keepdims=True) ** 2
