"""One fitted explanation of a segment, and how well it explains it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._batch.batch import fit_arcs
from .._batch.history import History
from .._batch.least_squares import Posterior
from .._batch.linearise import inlier_weights
from .._math.types import Array
from .._model.parameters import Gaussian
from .._model.torques.steady_wheel import STEADY_WHEEL
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .attitude_hold import AttitudeHold, attitude_hold
from .starts.propose import SLOW

HARMLESS = math.radians(2)  # a disagreement that is smaller decides nothing
# Residuals against the noise. Within the first, no other motion could do much better. Beyond the
# second, the model's errors are ten times the noise in variance, and its covariance means little.
GOOD, TOLERABLE = 1.5, 3.2
CLEAR = 100.0  # χ² of ten sigmas: on real flights, what the model lacks can pass for eight
PROBES = np.linspace(0.1, 1, 12) ** 1.3  # shares of a span, which no spin keeps step with
STRAY_PROBES = 2  # at which two fits of one motion may differ, as near its ends
_MODEL_ERROR = 2e-3  # radians: no reference is better than a tenth of a degree
_STEADY = 0.05  # radians by which the rate of a steady spin may move in the body
_LASTING = 50 * math.tau  # radians: a few nutations
_APART = 25.0  # χ² of 3 components: five sigmas along one


class Turns(NamedTuple):
    t: Array
    turns: Array  # the least that would explain each residual
    is_inlier: Array


@dataclass(frozen=True, eq=False)
class Candidate:
    arc: Arc
    posterior: Posterior
    cost: float
    manoeuvres: int = 0  # at how many of its ends the pass goes on with another motion

    def __str__(self) -> str:
        kind = "controlled motion" if self.arc.motion.controlled else self.arc.motion.kind
        return (
            f"{kind} at {self.arc.speed:.4g} rad/s over {self.span[1] - self.span[0]:.0f} s, "
            f"score {self.score:.1f}, sigma {math.degrees(self.attitude_sigma):.2g}°"
        )

    @functools.cached_property
    def history(self) -> History:
        return History(self.arc, self.posterior)

    @functools.cached_property
    def attitude_hold(self) -> AttitudeHold:
        return attitude_hold(self.arc, self.posterior, self.manoeuvres)

    @functools.cached_property
    def score(self) -> float:
        """Return the cost by which it competes with other motions."""
        # A steady spin shows no inertia, so a prior on that must not favour a tumble.
        gain = (
            0.0
            if is_steady(self.arc)
            else self.arc.motion.prior_cost_decrease(self.posterior.constants)
        )
        return self.cost - self.attitude_hold.gain - gain

    @property
    def span(self) -> tuple[float, float]:
        return self.arc.span

    @property
    def is_lasting(self) -> bool:
        """Return whether it makes so many turns that a wrong law would have shown."""
        return self.arc.speed * (self.span[1] - self.span[0]) > _LASTING

    @functools.cached_property
    def turns(self) -> list[Turns]:
        """Return the misfits of each sensor by which a motion is judged."""
        found = []
        for each in self.arc.readings:
            if each.sensor.is_vector:
                parts = [(part.residual, part.angles()[0]) for part in self.arc.batches(each)]
                misfit, turns = map(np.concatenate, zip(*parts, strict=True))
                weights = inlier_weights(misfit, self.arc.noise_of(each), each.sensor.full_scale)[0]
                found.append(Turns(each.t, turns, weights > 0.5))
        return found

    def excess(self, record: Record) -> float:
        """Return how many times the vectors miss by what their noise explains, outliers or not."""
        vectors = record.vectors.between(*self.span)
        noise = np.hypot(vectors.sigma / np.linalg.norm(vectors.reference, axis=1), _MODEL_ERROR)
        judged = zip((r for r in self.arc.readings if r.sensor.is_vector), self.turns, strict=True)
        # A start knows only the vectors, so it may miss the pulses by a roll that is found later.
        own = (misfit.turns for r, misfit in judged if r.sensor.vectors(r) is not None)
        angles = np.concatenate([[], *(np.linalg.norm(turns, axis=1) for turns in own)])
        if not len(angles) or not len(noise):
            return math.inf
        return float(np.quantile(angles, 0.7) / np.quantile(noise, 0.7)) / 1.55  # Rayleigh's

    @property
    def attitude_sigma(self) -> float:
        return math.sqrt(np.median(self.posterior.covariances[:, :3, :3].trace(0, 1, 2)))

    @property
    def correlation(self) -> float:
        """Return the residuals' correlation time in samples, by batch means."""
        worst = 1.0
        for _, turns, good in self.turns:
            size = min(math.isqrt(int(good.sum())) // 2, 8)
            if size > 1:
                rows = turns[good][: good.sum() // size * size]
                means = rows.reshape(-1, size, 3).mean(axis=1)
                worst = max(worst, size * float((means**2).mean() / ((rows**2).mean() + 1e-300)))
        return worst

    def angle_to(self, other: "Candidate") -> float:
        return float(np.median(np.linalg.norm(self._gaps(other.arc)[0], axis=1)))

    def differs_from(self, other: "Candidate") -> bool:
        """Return whether this one's covariance would make the other's attitudes wrong ones."""
        return bool(are_apart(*self._gaps(other.arc)).sum() > STRAY_PROBES)

    def sigmas_to(self, other: "Candidate") -> float:
        """Return the angle to the other, over this one's sigma.

        It is 0 if the angle is harmless.
        """
        gaps, covariances = self._gaps(other.arc)
        angles = np.linalg.norm(gaps, axis=1)
        return float(np.median(angles * (angles > HARMLESS) / covariances.trace(0, 1, 2) ** 0.5))

    @functools.cached_property
    def _probed(self) -> tuple[Array, Array, Array]:
        epochs = self.arc.times
        times = epochs[(PROBES * (len(epochs) - 1)).astype(int)]
        return times, *self.history.within(times)

    def _gaps(self, other: Arc) -> tuple[Array, Array]:
        """Return the turns to the other's attitudes."""
        times, states, covariances = self._probed
        theirs, gaps = other.states_at(times)[:, :4], np.ones((len(times), 3))
        # Beyond its own span a motion may run away, and it is then far off.
        known = np.isclose(np.linalg.norm(theirs, axis=1), 1)
        if known.any():
            ours = Rotation.from_quat(states[known, :4])
            gaps[known] = (ours.inv() * Rotation.from_quat(theirs[known])).as_rotvec()
        return gaps, covariances[:, :3, :3]


def are_apart(gaps: Array, covariances: Array) -> Array:
    """Return whether each turn between two attitudes is beyond chance, and matters."""
    squares = np.vecdot(gaps, np.linalg.solve(covariances, gaps[..., None])[..., 0])
    return np.asarray((squares > _APART) & (np.linalg.norm(gaps, axis=1) > HARMLESS))


def fitted(
    arc: Arc,
    settings: Settings,
    known: Gaussian,
    rival: float = math.inf,
    is_enough: Callable[[Arc, float], bool] = lambda *_: False,
) -> Candidate | None:
    """Return the optimum that is nearest to an arc, or None if its fit fails."""
    if not arc.readings:
        return None
    if _is_held(arc, settings):
        arc = arc.with_motion(settings.controlled)
    fit = fit_arcs([arc], settings.policy.reject_outliers, known, rival=rival, is_enough=is_enough)
    if fit is not None and _is_held(fit.arcs[0], settings):
        return fitted(fit.arcs[0], settings, known, rival, is_enough)
    return None if fit is None else Candidate(fit.arcs[0], fit.posteriors[0], fit.cost)


def _is_held(arc: Arc, settings: Settings) -> bool:
    """Return whether an arc is a spin too slow to be free.

    Torques average out only over a spin, so one that is slow needs a controller.
    """
    is_spin = not arc.motion.is_rigid and arc.motion.conditions.is_disturbed
    return is_spin and not settings.is_logged and arc.speed < SLOW


def is_allowed(arc: Arc, settings: Settings) -> bool:
    """Return whether its rate is within the user's bounds."""
    rate, axis, bounds = (
        np.median(arc.states[:, 4:], axis=0),
        settings.spin.axis,
        settings.spin.bounds,
    )
    if bounds is None:
        return arc.speed <= (settings.max_rate or math.inf)
    slack = 0.01 * max(map(abs, bounds))  # the search keeps to the bounds, and a fit may then drift
    values = [arc.speed, -arc.speed] if axis is None else [math.copysign(arc.speed, rate @ axis)]
    return any(bounds[0] - slack <= each <= bounds[1] + slack for each in values)


def shows_a_wheel(arc: Arc, constants: Gaussian) -> bool:
    """Return whether a fit determines a steady wheel's momentum.

    A symmetric body trades a wheel along its axis against its inertia. On a steady spin, a huge
    one can fit a magnetometer's distortions, at any attitude.
    """
    found = STEADY_WHEEL.describe(arc.motion.conditions, constants, 1.0)
    if not found or is_steady(arc):
        return False
    return bool((found["momentum"] ** 2).sum() > CLEAR * (found["momentum_sigma"] ** 2).sum())


def is_steady(arc: Arc) -> bool:
    rates = arc.states[:, 4:] / (np.linalg.norm(arc.states[:, 4:], axis=1, keepdims=True) + 1e-300)
    return bool(np.linalg.norm(rates.std(axis=0)) < _STEADY)
