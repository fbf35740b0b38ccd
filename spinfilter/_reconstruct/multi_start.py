"""Starts from separate parts of a segment, and of every kind of motion, compete over all of it."""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._data.inertia import with_same_nutation
from .._dynamics.dynamics import shapes_of
from .._math.rotations import has_one_reference
from .._math.types import Array, Span
from .._model.inertia import SHAPE_STEP
from .._model.motion import Motion, RigidBody
from .._model.parameters import Gaussian
from .._telemetry.record import Record
from .._telemetry.settings import MIN_VECTORS, Settings
from .attitude_hold import MAX_GAIN
from .bursts import bursts_in
from .candidates import GOOD, PROBES, STRAY_PROBES, Candidate, fitted, is_allowed, is_steady
from .manoeuvres import SHOWS, grown
from .segment import Agreement
from .starts.follow import FilterStart, carried_across, restart, sampled
from .starts.nutation import nutations_of
from .starts.propose import MIN_TUMBLE, OF_A_KIND, SLOW, Proposer, rolled
from .starts.rolls import profiled_rolls

_logger = logging.getLogger(__name__)

_MAX_PARTS = 4
_ROLLS = np.radians([60, 120, 180, 240, 300])
_SAME = math.radians(8)  # a filter's error, which is well within the reach of a fit
_ALIGNED = 5.0  # what a rough fit gains from a body along its sensors' axes
_BODY = 50.0  # the cost of the dozen unknowns that a rigid body has beyond a spin
_REFITTED = 2  # the best rivals
_MAX_ROUNDS = 4
_CLEAN = 0.99  # of the vectors: the rest could not move a global search
HOPELESS = 4  # margins: no further sensor or pass has been seen to make up so many


@dataclass(eq=False)
class _Optimum:
    candidate: Candidate
    origins: set[Span] = field(default_factory=set)  # of the starts that have led to it
    trails: list[Rotation] = field(default_factory=list)  # its attitudes, and those on the way
    is_nutated: bool = False  # whether its residuals have been searched for a nutation

    def is_reached_by(self, arc: Arc, attitudes: Rotation) -> bool:
        """Return whether a fit from there would only find its way back.

        A body that hardly nutates is the spin of its attitudes, whose residuals show any nutation.
        """
        own = self.candidate.arc.motion
        is_same_law = arc.motion.conditions == own.conditions
        is_spin = own.is_free_spin and arc.motion.is_rigid and is_steady(arc)
        return (is_same_law or is_spin) and any(_are_close(attitudes, e) for e in self.trails)


class MultiStart:
    """All are fitted with the sensors that are searched, and the close ones then with the rest."""

    def __init__(self, leader: Candidate, record: Record, settings: Settings, known: Gaussian):
        self._whole = record.between(*leader.span)
        self._record, self._settings, self._known = self._whole.searched(), settings, known
        manoeuvres = int(np.not_equal(leader.span, record.pass_span).sum())
        self._leader = leader = replace(leader, manoeuvres=manoeuvres)
        self._dissenters: list[Candidate] = []  # each far likelier on one part than the best so far
        self._entries = [_Optimum(leader, trails=[self._attitudes(leader.arc)])]

    def run(self, starts: list[FilterStart]) -> tuple[list[Candidate], Agreement]:
        """Return the candidates, likeliest first, and how the parts agree.

        `starts` are those from which the leader came.
        """
        record, (begin, end) = self._record, self._record.span
        self._enter([each for each in starts if begin <= each.time <= end], record)
        for other in record.recalibrated():
            self._enter(self._proposer(other).spins(), other)
        self._enter_nutations()
        if self._best.arc.speed < SLOW:
            self._enter(self._proposer(record).slow_tumbles(), record)
        parts = self._parts()
        is_divisible = any(len(p.vectors.t) >= self._proposer(record).size for p in parts)
        if not parts:
            self._enter(self._starts_of(record), record)
        for part in parts:
            self._enter(self._starts_of(part), record, part)
            # An unlogged torquer can take one part to its mirror image, and leave the rest.
            if self._is_independent() and not self._settings.disturbances.unlogged:
                break
        self._enter_variations()
        is_confirmed = len(self._origins()) > 1 or not is_divisible
        return self._finalists(), Agreement(self._is_independent(), is_confirmed, self._dissent())

    def _is_independent(self) -> bool:
        return any(a[1] < b[0] for a, b in itertools.permutations(self._origins(), 2))

    @property
    def _best(self) -> Candidate:
        return min((each.candidate for each in self._entries), key=lambda each: each.score)

    def _attitudes(self, arc: Arc) -> Rotation:
        return _attitudes(arc, self._record.span)

    def _origins(self) -> set[Span]:
        """Return the spans of the starts that have led to the likeliest attitudes."""
        best = self._best
        same = (e for e in self._entries if e.origins and not best.differs_from(e.candidate))
        return set().union(*(each.origins for each in same))

    def _proposer(self, record: Record) -> Proposer:
        """Return a record's proposer, which seeks no outliers if the leader has shown none."""
        settings = self._settings
        if all(each.is_inlier.mean() > _CLEAN for each in self._leader.turns):
            settings = settings._replace(spin=settings.spin.with_policy(reject_outliers=False))
        return Proposer(record, settings, self._known)

    def _starts_of(self, part: Record) -> list[FilterStart]:
        """Return a part's own starts.

        A tumble passes for a lasting spin only by coning round a vector that does not turn.
        """
        best, proposer = self._best, self._proposer(part)
        is_spin = is_steady(best.arc) and best.is_lasting and best.excess(self._record) < GOOD
        if is_spin and self._record.vectors.turned(SHOWS).any() and not self._settings.has_wheels:
            return proposer.spins()[:OF_A_KIND]
        return proposer.of_each_kind()

    def _parts(self) -> list[Record]:
        """Return separate parts, the last first, since the leader is usually from the first."""
        t = self._record.vectors.t
        count = min(max(len(t) // self._proposer(self._record).size, 2), _MAX_PARTS)
        if len(t) < count * max(MIN_TUMBLE, MIN_VECTORS):
            return []
        parts = (self._record.between(own[0], own[-1]) for own in np.array_split(t, count)[::-1])
        return [each for each in parts if each.vectors.span]

    def _enter(self, starts: list[FilterStart], record: Record, part: Record | None = None) -> None:
        """Offer the arc of each start.

        The best start that a filter cannot carry from its `part` gets there by fits, unless a
        better one of its kind was carried.
        """
        stranded, carried = [], set()
        for start in starts:
            if (arc := carried_across(record, start)) is not None:
                self._offer([*profiled_rolls(arc), arc][0], {start.origin})
                carried.add(start.motion.conditions)
            elif part is not None:
                stranded.append((start, part, start.motion.conditions in carried))
        for start, own, is_beaten in stranded:
            if (arc := carried_across(own, start)) is not None:
                if not is_beaten:
                    self._offer_from_part(arc, start.origin)
                break

    def _offer(self, arc: Arc, origins: set[Span]) -> None:
        """Enter the optimum that an arc leads to, or add its origins to the one it reaches."""
        trail: list[Rotation] = []
        reached: list[_Optimum] = []

        def has_arrived(now: Arc, cost: float = math.inf) -> bool:
            """Return whether it is at a known optimum, and is not already far likelier."""
            trail.append(self._attitudes(now))
            equals = (e for e in self._entries if e.candidate.cost < cost + self._settings.margin)
            reached.extend(each for each in equals if each.is_reached_by(now, trail[-1]))
            return bool(reached)

        model = self._leader.arc
        candidate = None if has_arrived(arc) else self._fitted(arc, model, self._best, has_arrived)
        if reached:
            _logger.debug("a further start leads back to %s", reached[0].candidate)
            reached[0].origins |= origins
            reached[0].trails += trail[:-1]
        elif candidate is not None and is_allowed(candidate.arc, self._settings):
            # A free body that turns steadily is a controlled one, less the doubt of a controller.
            is_freed = self._leader.arc.motion.controlled and arc.motion.is_rigid
            if not (is_freed and is_steady(candidate.arc)):
                _logger.debug("a further start leads to %s", candidate)
                self._entries.append(_Optimum(candidate, origins, trail))

    def _fitted(
        self,
        arc: Arc,
        model: Arc,
        best: Candidate | None,
        has_arrived: Callable[[Arc, float], bool] = lambda *_: False,
    ) -> Candidate | None:
        """Return the fit with a `model`'s readings, so that costs compare. A loser's is rough."""
        if arc.motion.controlled or model.motion.controlled:
            # A gyro gives it closer nodes, which alone would follow a drift at less cost.
            arc = arc.with_edges(model.edges)
        first = {name: v for each in arc.readings for name, v in each.sensor.first.items()}
        arc = replace(arc, readings=model.readings, values=first | arc.values)
        losing = best.score + self._settings.margin * best.correlation if best else math.inf

        losing += MAX_GAIN if arc.motion.controlled else _ALIGNED * arc.motion.is_rigid
        found = fitted(arc, self._settings, self._known, losing, has_arrived)
        return found and replace(found, manoeuvres=self._leader.manoeuvres)

    def _best_within(self, span: Span) -> Candidate | None:
        found = fitted(self._best.arc.cut(*span), self._settings, self._known)
        return found and replace(found, manoeuvres=self._leader.manoeuvres)

    def _offer_from_part(self, arc: Arc, origin: Span) -> None:
        """Offer an arc of one part if it is likelier there, or note that it dissents."""
        for entry in self._entries:
            if _are_close(*(_attitudes(each, arc.span) for each in (arc, entry.candidate.arc))):
                entry.origins.add(origin)
                return
        ours = self._best_within(arc.span)
        theirs = ours and self._fitted(arc, ours.arc, ours)
        if ours is None or theirs is None or not is_allowed(theirs.arc, self._settings):
            return
        if not ours.differs_from(theirs):
            next(e for e in self._entries if e.candidate is self._best).origins.add(origin)
        elif (lead := (ours.score - theirs.score) / ours.correlation) > 0:
            longer = grown(theirs, self._record, self._settings, self._known)
            if longer.span == self._record.span:
                self._offer(longer.arc, {origin})
            elif lead > HOPELESS * self._settings.margin:
                self._dissenters.append(theirs)

    def _dissent(self) -> float:
        """Return the angle from the final best to an attitude that one part decisively prefers."""
        for theirs in self._dissenters:
            ours = self._best_within(theirs.span)
            if ours is None or not (ours.differs_from(theirs) and theirs.differs_from(ours)):
                continue
            if ours.score - theirs.score > HOPELESS * self._settings.margin * ours.correlation:
                return ours.angle_to(theirs)
        return 0.0

    def _enter_variations(self) -> None:
        """Offer the best so far, rolled about its one vector, and under other laws."""
        best = self._best.arc
        for arc in self._rolls(self._best):
            self._offer(arc, set())
        if best.motion.is_rigid and self._settings.inertia is None and is_steady(best):
            self._offer(best.with_motion(self._settings.steady), set())
        self._enter_nutations()
        self._enter_the_symmetric_body()
        for _ in range(_MAX_ROUNDS):  # a rival that then wins has a better inertia for the others
            before = self._best
            self._refit_rivals_with_the_best_inertia()
            if not self._best.differs_from(before):
                break

    def _enter_nutations(self) -> None:
        """Fit the nutation that each spin leaves, unless it could not make up the spin's loss."""
        spins = [e for e in self._entries if e.candidate.arc.motion.is_free_spin]
        for entry in (each for each in spins if not each.is_nutated):
            best = min((each.candidate for each in spins), key=lambda each: each.score)
            entry.is_nutated, loss = True, entry.candidate.score - best.score
            for gain, arc in nutations_of(entry.candidate.arc, self._settings.rigid):
                # The pass will be cut at a burst, which leaves lines like a slight nutation's.
                if gain < _BODY + loss / 2 or (is_steady(arc) and bursts_in(best.arc)):
                    continue
                body = self._enter_beside(entry, arc)
                if body is not None and body.score < entry.candidate.score:
                    break

    def _enter_the_symmetric_body(self) -> None:
        """Enter the symmetric body that nutates as the best one does.

        A slight nutation shows little but its frequency, which a thin rod can also have.
        A fit tends to such a rod, since torques move it most, and its sigma is then too small.
        """
        best = min(self._entries, key=lambda each: each.candidate.score)
        arc = best.candidate.arc
        if not isinstance(motion := arc.motion, RigidBody) or motion.known is not None:
            return
        tensor = motion.inertia(arc.values)
        symmetric = with_same_nutation(tensor, arc.states[:, 4:].mean(axis=0))
        if is_steady(arc) and np.linalg.norm(symmetric - tensor) > SHAPE_STEP:
            self._enter_with_body(best, motion, {motion.shapes: shapes_of(symmetric)})

    def _enter_with_body(self, entry: _Optimum, motion: Motion, body: dict[str, Array]) -> None:
        arc = entry.candidate.arc.with_motion(motion)
        self._enter_beside(entry, replace(arc, values=arc.values | body))

    def _enter_beside(self, entry: _Optimum, arc: Arc) -> Candidate | None:
        """Return the fit of an entry's attitudes with another body, which inherits its origins."""
        if found := self._fitted(arc, self._leader.arc, self._best):
            _logger.debug("another inertia leads from %s to %s", entry.candidate, found)
            self._entries.append(_Optimum(found, set(entry.origins)))
        return found

    def _refit_rivals_with_the_best_inertia(self) -> None:
        """Enter the closest rivals again, with the best candidate's body.

        An attitude may have lost for no other reason than that it came with a worse inertia.
        """
        best, *others = sorted(self._entries, key=lambda each: each.candidate.score)
        ours = best.candidate
        if not (motion := ours.arc.motion).is_rigid:
            return
        body = {name: v for name, v in ours.arc.constants.items() if name in motion.coefficients}
        # A body gains about as much for one spin as for another.
        spins = [e.candidate for e in others if e.candidate.arc.motion.is_free_spin]
        slack = HOPELESS * self._settings.margin * ours.correlation
        lost = [
            e for e in spins if e.score - ours.score > 3 * (spins[0].score - ours.score) + slack
        ]
        rivals = [e for e in others if e.candidate not in lost and ours.differs_from(e.candidate)]
        good = [e for e in rivals[:_REFITTED] if e.candidate.excess(self._record) < GOOD]
        # Until separate parts agree, what one of them has found deserves a second hearing too.
        found_apart = [] if self._is_independent() else [e for e in rivals if e.origins]
        for entry in dict.fromkeys(good + found_apart[:_REFITTED]):
            theirs = entry.candidate.arc
            change = theirs.motion.inertia(theirs.values) - motion.inertia(body)
            if theirs.motion.is_free_spin or np.linalg.norm(change) > SHAPE_STEP:
                self._enter_with_body(entry, motion, body)

    def _rolls(self, best: Candidate) -> list[Arc]:
        """Return the arcs of a candidate rolled about its one vector, if that is all it has."""
        if found := profiled_rolls(best.arc):
            return found
        record = self._record
        if any(record.recalibrated()):
            record = record.calibrated_by(best.arc)
        middle = len(record.vectors.t) // 2
        if not has_one_reference(record.vectors.reference[max(middle - 4, 0) : middle + 5]):
            return []
        start = restart(best.arc, best.posterior.constants, record, 0.2)
        direction = record.vectors.reference[middle]
        arcs = (carried_across(record, rolled(start, direction, angle)) for angle in _ROLLS)
        return [each for each in arcs if each is not None]

    def _finalists(self) -> list[Candidate]:
        """Return the candidates, likeliest first, with the close ones fitted to every sensor."""
        ranked = sorted((each.candidate for each in self._entries), key=lambda each: each.score)
        if self._record is self._whole:
            return ranked
        best, others = ranked[0], sampled(self._whole, len(self._leader.arc.states))
        others = tuple(each for each in others if not each.sensor.is_searched)
        hopeless = best.score + HOPELESS * self._settings.margin * best.correlation
        arcs = [each.arc for each in ranked if each.score < hopeless]
        if best.attitude_sigma > _SAME:
            arcs += self._rolls(best)  # one optimum of the vectors, but several of all sensors
        model = replace(self._leader.arc, readings=self._leader.arc.readings + others)
        found: list[Candidate] = []
        for arc in arcs:
            leading = min(found, key=lambda each: each.score, default=None)
            found += filter(None, [self._fitted(arc, model, leading)])
        return sorted(found, key=lambda each: each.score) or ranked


def _attitudes(arc: Arc, span: Span) -> Rotation:
    return Rotation.from_quat(arc.states_at(span[0] + PROBES * (span[1] - span[0]))[:, :4])


def _are_close(ours: Rotation, theirs: Rotation) -> bool:
    cosines = np.abs(np.vecdot(ours.as_quat(), theirs.as_quat()))
    return bool((cosines < math.cos(_SAME / 2)).sum() <= STRAY_PROBES)
