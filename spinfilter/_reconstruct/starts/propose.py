"""Starts for a segment of a pass, from the cheapest search to the dearest."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from ..._data.errors import InputError, LimitError, TooFewSamples
from ..._data.inertia import symmetric_tensor
from ..._data.sampling import rate_band
from ..._data.window import Window
from ..._dynamics.dynamics import SHAPES, Dynamics, shapes_of
from ..._math.statistics import scatter
from ..._math.types import Array
from ..._model.motion import Motion
from ..._model.parameters import Gaussian
from ..._model.sensor import Vectors
from ..._search.growth import apparent_speed, grown_guesses
from ..._search.nutation_seeds import nutation_seeds, spectral_lines
from ..._telemetry.record import Record
from ..._telemetry.settings import MIN_VECTORS, Settings
from ..._window import fit as window_fit
from ..._window.contradictions import INVERTED
from ..._window.options import SpinOptions
from ..._window.pulses import ONE_A_TURN
from ..._window.solution import Solution, no_solution
from .bank import search_bank
from .fast_spin import thinned
from .follow import FilterStart, make_start

# In a window the field turns by a radian, and yet torques move the body little.
_WINDOW_TIME, _MIN_ROWS, _MAX_ROWS = 600.0, 60, 8192
MIN_TUMBLE = 30  # vectors: on fewer, 11 unknowns can fit a motion that is not free
SLOW = 0.01  # rad/s: ten times the orbit's own rate
_SLOW_WINDOW_TIME = 6000.0  # an orbit, in which a slow tumble turns a few times
_BANK, _SMALL_BANK, _ROLLS = 192, 48, 12
_TILES, _PROBES = 5, (16, 6)  # samples: a fast tumble is like a spin for only a few
MAX_NOISE = math.radians(12)  # no working sensor scatters more
_RIVALS, OF_A_KIND = 4, 2
_FIXES = 3  # that are started from, since one may be false or in a slew
_UNEVEN, _ALIASES = 0.01, 3  # steps that vary by this share tell this many aliases apart
_BEACONS = 1.5  # seconds: with shorter steps, an alias would be faster than any satellite
_FOLLOWED = 2.0  # radians between vectors, beyond which a filter from a guess finds only aliases
_NUTATING = 0.08  # radians from a steady spin, beyond which the banks are tried first
_TURN_SIGMA = 0.05  # radians: of a search's attitude, with a rough calibration


class Proposer:
    """`spin` is the certified search's solution of the first window, once that has run."""

    def __init__(self, record: Record, settings: Settings, known: Gaussian) -> None:
        self._record, self._settings, self._known = record, settings, known
        t = record.vectors.t
        size = int(np.median(t.searchsorted(t + _WINDOW_TIME, "right") - np.arange(len(t))))
        size = min(max(size, _MIN_ROWS), _MAX_ROWS)
        self.size = len(t) if len(t) < 2.2 * size else size
        self.spin: Solution | None = None
        self._done: set[Hashable] = set()

    def stages(self) -> Iterator[list[FilterStart]]:
        """Yield the starts of one search after another."""
        if self._record.are_vectors_pulses and self._settings.spin.axis is None:
            self.spin = no_solution(self._record.window(self._record.vectors), ONE_A_TURN)
            yield []
            return
        yield from self._from_fixes()
        first, *others = (self._about_slews() + _tiles(self._record.vectors, self.size))[:3]
        if self._needs_a_bank(first):
            yield from self._tumbles(first)
        elif self._record.rates is None and not self._settings.has_wheels:
            # A spin is far cheaper to find than a tumble, and a manoeuvre may spoil one window.
            for window in [first, *others][: 3 * (self._speed(first) >= SLOW)]:
                yield from self._spins(window)
        yield from self._all_searches(first, _BANK)
        size = self.size
        while (size := size // 3) >= MIN_VECTORS and size > self.size / 30:
            for tile in _tiles(self._record.vectors, size):  # between manoeuvres
                yield self._spins(tile)[0]
        for window in others:
            yield from self._all_searches(window, _BANK + 1)
        if self._settings.tumbles and len(first.t) >= MIN_TUMBLE:
            yield self._grown(first)
            yield self._bank(first, self._settings.rigid, 4 * _BANK)

    def _needs_a_bank(self, window: Vectors) -> bool:
        """Return whether a window is far from a spin, and a bank of filters can search it alone."""
        record, settings = self._record, self._settings
        is_plain = settings.tumbles and record.pulse_rates is None and not settings.is_logged
        if not (is_plain and len(window.t) >= MIN_TUMBLE and is_tumbling(window)):
            return False
        return (apparent_speed(record.window(window)) or 0.0) >= SLOW

    def _tumbles(self, window: Vectors) -> Iterator[list[FilterStart]]:
        """Yield the starts of a small bank and of a large one, and then with a steady wheel."""
        settings, gyro = self._settings, self._record.rates is not None
        yield self._bank(window, settings.rigid, _SMALL_BANK, gyro)
        yield self._bank(window, settings.rigid, _BANK)
        if not settings.has_wheels:
            yield self._bank(window, settings.with_a_steady_wheel().rigid, _BANK, gyro)

    def _about_slews(self) -> list[Vectors]:
        """Return windows about the wheels' greatest slews.

        Only a slew shows the scale of a wheel's log, and a filter must settle before it.
        """
        vectors, half = self._record.vectors, self.size // 2
        logs = [each.log for each in self._settings.actuators if each.stores_momentum and each.log]
        if not logs or len(vectors.t) <= self.size:
            return []
        speeds = np.column_stack([np.interp(vectors.t, each.t, each.values) for each in logs])
        changes = uniform_filter1d(np.linalg.norm(np.diff(speeds, axis=0), axis=1), half // 2 + 1)
        is_peak = changes == maximum_filter1d(changes, self.size)
        peaks = np.flatnonzero(is_peak & (changes > 2 * np.median(changes))).tolist()
        peaks = sorted((each for each in peaks if each >= half), key=lambda each: -changes[each])
        return [vectors.take(slice(each - half, each + half)) for each in peaks]

    def of_each_kind(self) -> list[FilterStart]:
        """Return the best of every kind of motion that is allowed, from one window."""
        if starts := [start for stage in self._from_fixes(1) for start in stage[:OF_A_KIND]]:
            return starts
        tiles = _tiles(self._record.vectors, self.size)
        if tiles and self._needs_a_bank(tiles[0]):
            return next(self._tumbles(tiles[0]))[:OF_A_KIND]
        stages = self._all_searches(tiles[0], _SMALL_BANK) if tiles else iter(())
        return [start for stage in stages for start in stage[:OF_A_KIND]]

    def slow_tumbles(self) -> list[FilterStart]:
        """Return the starts of a bank over a whole orbit.

        Over a window, one passes for a controlled satellite at a wrong attitude.
        """
        vectors, gyro = self._record.vectors, self._record.rates is not None
        if not self._settings.tumbles or len(vectors.t) < MIN_TUMBLE or self._record.fixes:
            return []
        window = vectors.between(vectors.t[0], vectors.t[0] + _SLOW_WINDOW_TIME)
        return self._bank(window, self._settings.rigid, _SMALL_BANK if gyro else _BANK, gyro)

    def spins(self) -> list[FilterStart]:
        return self._spins(_tiles(self._record.vectors, self.size)[0])[0]

    def _from_fixes(self, count: int = _FIXES) -> Iterator[list[FilterStart]]:
        """Yield the starts from each of some measured attitudes, which need no search."""
        record, settings = self._record, self._settings
        if record.fixes is None or not settings.tumbles or len(record.fixes[0]) < 2:
            return
        (t, attitudes), gyro = record.fixes, record.rates is not None
        for row in dict.fromkeys((np.arange(count) * (len(t) - 1) // count).tolist()):
            vectors = record.vectors.between(t[row], math.inf)
            window = vectors.between(t[row], max(t[row + 1], vectors.t[: self.size][-1]))
            rate = (attitudes[row].inv() * attitudes[row + 1]).as_rotvec() / (t[row + 1] - t[row])
            fix = np.append(attitudes[row].as_quat(), rate)
            speed = min(self._speed(window), settings.max_rate or math.inf)
            is_held = not settings.is_logged and (gyro or speed < SLOW)
            for motion in [settings.rigid, *[settings.controlled] * is_held]:
                size = _SMALL_BANK if motion.is_rigid else _ROLLS
                yield search_bank(record, window, motion, size, speed, self._known, gyro, fix)

    def _all_searches(self, window: Vectors, size: int) -> Iterator[list[FilterStart]]:
        """Yield the starts that a window gives, for each kind of motion in turn."""
        settings, gyro = self._settings, self._record.rates is not None
        spins, nutations = self._spins(window)
        pulses = self._record.pulse_rates
        if pulses and pulses.slowest * np.median(np.diff(np.unique(window.t))) > _FOLLOWED:
            yield from (spins, nutations)
            return
        if settings.tumbles and settings.has_wheels and len(window.t) >= MIN_TUMBLE:
            yield self._bank(window, settings.rigid, size, gyro)
            if not gyro:
                yield from (spins, nutations)
                return
        is_slow = settings.tumbles and self._record.environment and self._speed(window) < SLOW
        if is_slow and not settings.is_logged:
            if gyro:
                held = self._bank(window, settings.controlled, _ROLLS, gyro=True)
                yield held + self.slow_tumbles()
            yield self._bank(window, settings.controlled, 2 * _ROLLS)
        yield spins
        yield nutations
        if not settings.tumbles or len(window.t) < MIN_TUMBLE:
            return
        if gyro and not settings.has_wheels:
            yield self._bank(window, settings.rigid, _SMALL_BANK, gyro=True)
        yield self._bank(window, settings.rigid, size)
        if gyro and not settings.is_logged:
            yield self._bank(window, settings.controlled, _ROLLS, gyro=True)

    def _is_done(self, window: Vectors, *search: Hashable) -> bool:
        """Return whether a search of a window has run already, and note that it now has."""
        key = window.t.item(0), len(window.t), *search
        is_done = key in self._done
        self._done.add(key)
        return is_done

    def _speed(self, window: Vectors) -> float:
        """Return a window's apparent speed, or with none the best spin's."""
        speed = apparent_speed(self._record.window(window))
        if speed is None and self.spin is not None and self.spin.fits:
            speed = self.spin.fits[0].speed
        return speed or math.pi / max(window.span, 1e-9)

    def _bank(
        self, window: Vectors, motion: Motion, size: int, gyro: bool = False
    ) -> list[FilterStart]:
        if self._is_done(window, motion.conditions, motion.has_wheels, size, gyro):
            return []
        speed = min(self._speed(window), self._settings.max_rate or math.inf)
        return search_bank(self._record, window, motion, size, speed, self._known, gyro)

    def _spins(self, vectors: Vectors) -> tuple[list[FilterStart], list[FilterStart]]:
        """Return steady spins, and nutations that would explain what the best ones leave."""
        if self._is_done(vectors, "spins"):
            return [], []
        vectors = thinned(vectors)
        window, pulses = self._record.window(vectors), self._record.pulse_rates
        pulses = pulses and pulses.between(vectors.t[0], vectors.t[-1])
        options = [*self._settings.spin.for_pulses(window, pulses), None]
        found = [self._spins_within(vectors, window, option) for option in options]
        slowest = pulses.slowest if pulses else 0.0
        spins, nutations = (
            [start for starts in kind for start in starts if start.speed >= slowest]
            for kind in zip(*found, strict=True)
        )
        return spins, nutations

    def _spins_within(
        self, vectors: Vectors, window: Window, options: SpinOptions | None
    ) -> tuple[list[FilterStart], list[FilterStart]]:
        """Return those of `_spins` in one band of rates, by default that of the settings."""
        settings = self._settings
        try:
            solution = (options or self._spin_options(window)).solve(window)
        except (LimitError, TooFewSamples) as error:
            solution = no_solution(window, f"The pass cannot be solved: {error}")
        self.spin = self.spin or solution
        # A rough calibration can pass for an inverted axis, which the fits then test.
        if solution.search is None or solution.contradiction not in (None, INVERTED):
            return [], []
        used, fits = solution.search.used, list(solution.fits[:_RIVALS])
        mirror = type(solution.search.modes)(used, None)
        solution.search.model.offer_mirror(mirror, best := fits[0])
        # Torques average out only over a spin. What turns slower, and steadily, is held.
        slow = self._record.environment is not None and math.hypot(*best.rate) < SLOW
        span = vectors.t.item(0), vectors.t.item(-1)
        wheels = (each for each in settings.actuators if each.stores_momentum)
        if settings.is_logged and (slow or any(each.is_active(*span) for each in wheels)):
            return [], []  # a spin's law leaves the wheels out
        spins = [
            self._start(used, each, settings.controlled if slow else settings.steady)
            for each in fits + mirror.fits
        ]
        if settings.inertia is not None:
            return spins, []
        best = window_fit.reevaluate(used, best)
        seeds = [(1.0, t) for t in nutation_seeds(used, best.rate, best.measured, best.predicted)]
        nutations = [
            self._start(used, fit._replace(rate=factor * fit.rate), settings.rigid, tensor, 0.003)
            for factor, tensor in seeds or _about_the_reference(used, best)
            for fit in [best, *mirror.fits[:1]]
        ]
        return spins, nutations

    def _spin_options(self, window: Window) -> SpinOptions:
        """Return options up to the fastest rate that is allowed, or that the steps can tell."""
        settings, steps = self._settings, np.diff(np.unique(window.offsets))
        beacons = np.median(steps) > _BEACONS and are_uneven(steps)
        if not settings.tumbles or (settings.max_rate is None and not beacons):
            return settings.spin
        band = rate_band(window, None)
        fastest = settings.max_rate or band.high * (1 + 2 * _ALIASES)
        fastest = min(fastest, math.pi / band.grid_step) if band.grid_step else fastest
        bounds = 0.0, fastest
        return SpinOptions("auto", bounds, "search", None, settings.policy).quick()

    def _grown(self, vectors: Vectors) -> list[FilterStart]:
        """Return starts for a tumble that is sampled too sparsely for a filter to settle."""
        window, motion = (
            self._record.window(vectors.take(slice(2 * _MIN_ROWS))),
            self._settings.rigid,
        )
        fastest = self._settings.max_rate or math.pi / float(
            np.median(np.diff(np.unique(vectors.t)))
        )
        centre, guesses = grown_guesses(window, motion.known, fastest, 0)
        window = replace(window, time=window.time + centre, offsets=window.offsets - centre)
        starts = []
        for guess in guesses[:_RIVALS]:
            tensor = guess.tensor * (3 / guess.tensor.trace())
            evaluated = window_fit.evaluate_motion(
                window, window_fit.Start(guess.rate, Dynamics(tensor, SHAPES))
            )
            starts.append(self._start(window, evaluated, motion, tensor, 0.03))
        return starts

    def _start(
        self,
        window: Window,
        fit: window_fit.Fit,
        motion: Motion,
        tensor: Array | None = None,
        shape_sigma: float = 0.0,
    ) -> FilterStart:
        """Return the start of a window's fit, maybe with an inertia."""
        state, speed = np.append(fit.quaternion, fit.rate), math.hypot(*fit.rate)
        sigmas = np.repeat([_TURN_SIGMA, _TURN_SIGMA * 4 / window.span], 3)
        if motion.is_rigid:
            sigmas[3:] += 0.02 * speed
        if tensor is not None and self._settings.inertia is None:
            state, sigmas = (
                np.append(state, shapes_of(tensor)),
                np.append(sigmas, [shape_sigma] * 5),
            )
        origin = window.time + window.offsets.min(), window.time + window.offsets.max()
        return make_start(self._record, motion, window.time, state, sigmas)._replace(origin=origin)


def is_tumbling(window: Vectors) -> bool:
    """Return whether the vectors are far from any steady spin, at whatever rate.

    In a spin, each vector's part along the body's axis equals its reference's along a fixed one.
    """
    body, reference = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in window[1:3])
    left = body - reference @ np.linalg.lstsq(reference, body)[0]
    misfit = left @ np.linalg.eigh(left.T @ left)[1][:, 0]
    return scatter(misfit) > _NUTATING + 2 * float(np.median(window.sigma))


def are_uneven(steps: Array) -> bool:
    """Return whether the times are off any grid of about their usual step."""
    cells = steps / np.median(steps)
    return bool(np.quantile(np.abs(cells - np.round(cells)), 0.75) > _UNEVEN)


def with_noise(record: Record, settings: Settings) -> Record:
    """Return the record, with the scatter about short spins for any unknown sigma."""
    vectors = record.vectors
    if not np.isnan(vectors.sigma).any() or len(vectors.t) < 3:
        return record
    options = SpinOptions("auto", None, "search", None, settings.policy).quick()
    for size in _PROBES:
        sigmas = []
        for tile in _tiles(vectors, min(size, len(vectors.t))):
            with contextlib.suppress(InputError):
                sigmas.append(options.solve(record.window(tile)).estimate.residual_sigma)
        if (noise := np.median([each for each in sigmas if each < math.inf] or [1.0])) < MAX_NOISE:
            break
    return replace(record, noise=float(noise))


def rolled(start: FilterStart, direction: Array, angle: float) -> FilterStart:
    """Return a start turned about an inertial direction, which one vector cannot show."""
    turn = Rotation.from_rotvec(direction * angle / np.linalg.norm(direction))
    mean = start.mean.copy()
    mean[:4] = (turn * Rotation.from_quat(mean[:4])).as_quat()
    return start._replace(mean=mean)


def _about_the_reference(window: Window, spin: window_fit.Fit) -> list[tuple[float, Array]]:
    """Return factors on a spin's rate, with tensors, for a slender body that cones round a vector.

    The vector then circles at the spin rate less the coning's, and the residuals circle backwards.
    """
    if spin.speed * window.span < math.tau:
        return []
    lines = spectral_lines(window, -spin.rate, spin.measured, spin.predicted).tolist()
    return [(1 + r, symmetric_tensor(spin.rate / spin.speed, r / (1 + r))) for r in lines]


def _tiles(vectors: Vectors, size: int) -> list[Vectors]:
    """Return windows spread over the vectors, those with no gap first."""
    spare = len(vectors.t) - size
    count = min(math.ceil(2 * spare / size) + 1, _TILES)
    tiles = [vectors.take(slice(i, i + size)) for i in np.linspace(0, spare, count).astype(int)]
    tiles = [each for each in tiles if each.span]
    shortest = min((each.span for each in tiles), default=0.0)
    return sorted(tiles, key=lambda each: round(4 * math.log(each.span / shortest)))
