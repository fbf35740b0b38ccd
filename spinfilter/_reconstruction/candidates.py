"""One fitted explanation of a stretch, and how well it explains it."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.types import Array
from .._sensors.magnetometer import FurtherMagnetometer
from .._sensors.photodiode import RawPhotodiode
from .._trajectory.arc import Arc
from .._trajectory.fit import fit_arcs
from .._trajectory.history import History
from .._trajectory.linearise import inlier_weights
from .._trajectory.motion import SLEW_TIME
from .._trajectory.parameters import Gaussian
from .._trajectory.smoother import Posterior
from .record import Record
from .settings import Settings

HARMLESS = math.radians(2)  # a disagreement that is smaller decides nothing
_MODEL_ERROR = 2e-3  # radians: no reference is better than a tenth of a degree
APART = 25.0  # χ² of 3 components: five sigmas along one
SUSPECT = 22.0  # χ² of 6 components at 1000 to 1. A jump hides in the rate noise that it raises.
_BEYOND_CHANCE = 38.0  # the same at a million to 1, which is 1000 to 1 among 1000 nodes
_RUN = 3  # outliers in a row, which chance does not bring
_MOST_CUTS = 4
SHOWS = 0.35  # radians by which the field must turn for a roll of 2° about it to show as 0.7°


@dataclass(frozen=True, eq=False)
class Candidate:
    arc: Arc
    posterior: Posterior
    cost: float

    @functools.cached_property
    def history(self) -> History:
        return History(self.arc, self.posterior)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.arc.edges[0]), float(self.arc.edges[-1])

    @functools.cached_property
    def _turns(self) -> list[tuple[Array, Array, Array]]:
        """For each vector sensor: its times, its misfits as turns, and which are no outliers."""
        found = []
        for sensor in self.arc.sensors:
            if sensor.is_vector and not isinstance(sensor, FurtherMagnetometer):
                parts = list(self.arc.batches(sensor))
                misfit = np.concatenate([each.misfit for each in parts])
                noise = self.arc.levels[sensor.noise.name]
                good = inlier_weights(misfit, noise, sensor.full_scale)[0] > 0.5
                found.append((sensor.t, np.concatenate([each.angles()[0] for each in parts]), good))
        return found

    def excess(self, record: Record) -> float:
        """How many times the vectors miss by what their noise explains, outliers or not."""
        vectors = record.vectors.between(*self.span)
        noise = np.hypot(vectors.sigma / np.linalg.norm(vectors.reference, axis=1), _MODEL_ERROR)
        angles = np.concatenate([[], *(np.linalg.norm(each, axis=1) for _, each, _ in self._turns)])
        if not len(angles):
            return math.inf
        return float(np.quantile(angles, 0.7) / np.quantile(noise, 0.7)) / 1.55  # Rayleigh's

    @property
    def correlation(self) -> float:
        """Of the residuals, in samples, by the scatter of the means of batches."""
        worst = 1.0
        for _, turns, good in self._turns:
            size = min(math.isqrt(int(good.sum())) // 2, 8)
            if size > 1:
                rows = turns[good][: good.sum() // size * size]
                means = rows.reshape(-1, size, 3).mean(axis=1)
                worst = max(worst, size * float((means**2).mean() / ((rows**2).mean() + 1e-300)))
        return worst

    def angle_to(self, other: "Candidate") -> float:
        return float(np.median(np.linalg.norm(self._gaps(other)[0], axis=1)))

    def differs_from(self, other: "Candidate") -> bool:
        """Whether this one's covariance would make the other's attitudes wrong ones."""
        gaps, covariances = self._gaps(other)
        squares = np.vecdot(gaps, np.linalg.solve(covariances, gaps[..., None])[..., 0])
        return bool(((squares > APART) & (np.linalg.norm(gaps, axis=1) > HARMLESS)).sum() > 2)

    def _gaps(self, other: "Candidate") -> tuple[Array, Array]:
        """The turns to the other's attitudes, at times that no spin keeps step with."""
        epochs = self.arc.times
        times = epochs[(np.linspace(0.1, 1, 12) ** 1.3 * (len(epochs) - 1)).astype(int)]
        states, covariances = self.history.within(times)
        theirs = Rotation.from_quat(other.arc.states_at(times)[:, :4])
        return (Rotation.from_quat(states[:, :4]).inv() * theirs).as_rotvec(), covariances[
            :, :3, :3
        ]

    def likeliest_jump(self) -> tuple[int, float]:
        """The node and the χ² of the score test, among the jumps of the state that would matter."""
        arc, shocks = self.arc, self.posterior.shocks[:, :6]
        information = self.posterior.shock_information[:, :6, :6]
        scales = np.sqrt(np.abs(information.diagonal(0, 1, 2))) + 1e-300
        scaled = information / scales[:, :, None] / scales[:, None] + 1e-6 * np.eye(6)
        jumps = np.linalg.solve(scaled, (shocks / scales)[..., None])[..., 0] / scales
        squares, sizes = np.vecdot(jumps, shocks), np.linalg.norm(jumps.reshape(-1, 2, 3), axis=2)
        is_harmless = sizes[:, 0] + sizes[:, 1] * SLEW_TIME < HARMLESS
        squares[is_harmless | (arc.kicks > 0)] = squares[0] = 0
        return int(squares.argmax()), float(squares.max())

    def wild_ends(self) -> list[tuple[float, float]]:
        """Runs of outliers that no motion on their other side vouches for."""
        found = []
        if self._turns:
            t, turns, good = map(np.concatenate, zip(*self._turns, strict=True))
            order = t.argsort(kind="stable")
            t, wild = t[order], (~good & (np.linalg.norm(turns, axis=1) > HARMLESS))[order]
            ends = np.flatnonzero(np.diff(wild, prepend=False, append=False)).reshape(-1, 2)
            for first, stop in ends.tolist():
                if len(np.unique(t[first:stop])) >= _RUN and (first == 0 or stop == len(t)):
                    found.append((float(t[first]), float(t[stop - 1])))
        return found


def fitted(
    arc: Arc, settings: Settings, known: Gaussian, hopeless: float = math.inf
) -> Candidate | None:
    if not arc.sensors:
        return None
    fit = fit_arcs([arc], settings.policy.reject_outliers, known, hopeless=hopeless)
    return None if fit is None else Candidate(fit.arcs[0], fit.posteriors[0], fit.cost)


def unbroken(
    candidate: Candidate | None, record: Record, settings: Settings, known: Gaussian
) -> Candidate | None:
    """The longest part that has no manoeuvre in it."""
    for _ in range(_MOST_CUTS):
        if candidate is None:
            return None
        if not (breaks := candidate.wild_ends() or _manoeuvres(candidate, settings, known)):
            return candidate
        (start, stop), epochs = candidate.span, record.epochs
        firsts = [epochs.searchsorted(start), *(epochs.searchsorted(b, "right") for _, b in breaks)]
        stops = [*(epochs.searchsorted(a) for a, _ in breaks), epochs.searchsorted(stop, "right")]
        first, last = max(zip(firsts, stops, strict=True), key=lambda rows: rows[1] - rows[0])
        if last - first < 3:
            return None
        candidate = fitted(candidate.arc.cut(epochs[first], epochs[last - 1]), settings, known)
    return candidate


def _manoeuvres(
    candidate: Candidate, settings: Settings, known: Gaussian
) -> list[tuple[float, float]]:
    """The span about a jump that is beyond chance, or that a free motion there makes likelier."""
    node, square = candidate.likeliest_jump()
    if not square > SUSPECT:
        return []
    arc, time = candidate.arc, candidate.arc.edges[node]
    reach = max(arc.edges[node + 1] - time, SLEW_TIME * arc.motion.held)
    free = np.abs(arc.edges[:-1] + np.diff(arc.edges) / 2 - time) < reach
    levels = {name: level for name, level in arc.levels.items() if name.endswith(": noise")}
    kicks = arc.kicks + free * (HARMLESS / np.diff(arc.edges)) ** 2
    freed = fitted(replace(arc, kicks=kicks, levels=levels), settings, known)
    if freed is None:
        return []
    # A free motion has many more unknowns than a slew, so the likelihood alone misses small ones.
    gain, tempering = candidate.cost - freed.cost, candidate.correlation
    if gain < settings.margin * tempering and square < _BEYOND_CHANCE * tempering:
        return []
    turns = freed.arc.states_at(arc.times)[:, :4], arc.states_at(arc.times)[:, :4]
    moved = (Rotation.from_quat(turns[0]).inv() * Rotation.from_quat(turns[1])).magnitude().max()
    return [(float(time - reach), float(time + reach))] if moved > HARMLESS / 2 else []


def clear_of_manoeuvres(
    candidate: Candidate, record: Record, settings: Settings, known: Gaussian
) -> Candidate | None:
    """Without the ends in which a manoeuvre may be under way unseen, as a roll about the vector."""
    vectors, ends = record.vectors.between(*candidate.span), list(candidate.span)
    for side, inward in enumerate((vectors, vectors.take(slice(None, None, -1)))):
        if ends[side] != record.pass_span[side] and not _sees_the_sun(candidate.arc, ends[side]):
            if not (turned := inward.turned(SHOWS)).any():
                return None
            ends[side] = float(inward.t[turned.argmax()])
    if tuple(ends) == candidate.span:
        return candidate
    if ends[0] >= ends[1] or not vectors.between(*ends).turned(SHOWS).any():
        return None
    return fitted(candidate.arc.cut(*ends), settings, known)


def _sees_the_sun(arc: Arc, time: float) -> bool:
    """Whether photodiodes would show a roll about the field then. It takes two to see any roll."""
    diodes = (each for each in arc.sensors if isinstance(each, RawPhotodiode))
    return sum(np.abs(each.t - time).min() < SLEW_TIME / 10 for each in diodes) >= 2
