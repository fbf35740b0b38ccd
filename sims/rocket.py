"""Sounding rockets that are despun and then separated, with a raw magnetometer and a Sun slit."""

import math
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from spinfilter import Orbit, Reconstruction, SunPulses, reconstruct

from . import fleet, scoring
from .campaign import Array, Random, print_table, run_trials, study
from .scenes import directions
from .scoring import Case

_LAUNCH = 1718020800.0  # noon of 10 June 2024, when the Sun is up over the whole Arctic
_GM, _BURNOUT_RADIUS = 398600.4, 6440.0  # km³/s² and km
_FIELD_NOISE, _PULSE_NOISE = 50.0, 2e-3  # nT and rad
_YO_YO_STEPS = 40  # equal impulses, which stand for its steady torque
_SLIT = np.array([1.0, 0.0, 0.0])
_TIME_TOLERANCE = 3.0  # seconds: a yo-yo takes up to two


class Coast(NamedTuple):
    """The free motion of a body that is symmetric about z, from `start` on."""

    start: float
    attitude: Rotation
    rate: Array
    ratio: float  # of the axial moment to the others

    def at(self, t: Array) -> tuple[Rotation, Array]:
        """Return the attitudes and the body rates. The z axis circles the angular momentum."""
        elapsed, momentum = t - self.start, self.rate * [1, 1, self.ratio]
        coning = Rotation.from_rotvec(np.outer(elapsed, momentum))
        roll = Rotation.from_rotvec(np.outer(elapsed, self.rate - momentum))
        return self.attitude * coning * roll, roll.inv().apply(self.rate)

    def kicked(self, t: float, change: Array, ratio: float) -> "Coast":
        attitude, rate = self.at(np.array([t]))
        return Coast(t, attitude[0], rate[0] + change, ratio)


class Rocket(NamedTuple):
    t: Array
    magnetometer: Array
    pulses: Array
    orbit: Orbit
    coasts: list[Coast]
    events: tuple[float, float]  # the middle of the despin, and the separation

    def attitude(self, t: Array) -> Rotation:
        """Return the true attitudes at ascending times."""
        parts = np.split(t, t.searchsorted([coast.start for coast in self.coasts[1:]]))
        pairs = zip(self.coasts, parts, strict=True)
        return Rotation.concatenate([coast.at(own)[0] for coast, own in pairs if len(own)])

    def case(self, **options: Any) -> Case:
        """Return the case of `reconstruct`, which must give the times of both events."""
        options["crossings"] = [SunPulses("slit", self.pulses, _SLIT)]

        def is_diagnosed(result: Reconstruction, _: list[str]) -> bool:
            lost = [event.time for event in result.track.events if event.kind == "lost"]
            return len(lost) == 2 and np.allclose(lost, self.events, 0, _TIME_TOLERANCE)

        estimate = partial(reconstruct, self.t, self.magnetometer, self.orbit, **options)
        return Case(estimate, self.attitude(np.union1d(self.t, self.pulses)), is_diagnosed)


def fly(random: Random, seconds: float = 600.0, period: float = 0.01) -> Rocket:
    """Return a flight that spins at 1 to 5 Hz, and cones by 5° to 15° before it separates."""
    start = _LAUNCH + random.uniform(-10800, 10800)
    longitude, latitude = random.uniform(0.9, 1.9), math.radians(random.uniform(55, 78))
    up = Rotation.from_euler("yz", [-latitude, longitude]).apply([1, 0, 0])
    orbit = _ballistic_arc(start, seconds, up, 0.5 * directions(random, 1)[0])
    factor, ratio = random.uniform(1.6, 3), random.uniform(0.03, 0.15)
    spin = math.tau * random.uniform(factor, 5)
    coning = random.uniform(math.tan(math.radians(5)), math.tan(math.radians(15)) / factor)
    axis = up + 0.3 * directions(random, 1)[0]
    attitude = Rotation.align_vectors([axis], [[0, 0, 1]])[0]
    attitude *= Rotation.from_rotvec([0, 0, random.uniform(0, math.tau)])
    coasts = [Coast(start, attitude, spin * np.array([coning * ratio, 0, 1]), ratio)]

    despin, duration = start + seconds * random.uniform(0.1, 0.4), random.uniform(0.3, 2)
    change = np.array([0, 0, spin * (1 / factor - 1) / _YO_YO_STEPS])
    for when in despin + duration * np.linspace(-0.5, 0.5, _YO_YO_STEPS):
        coasts.append(coasts[-1].kicked(when, change, ratio))
    separation = despin + seconds * random.uniform(0.1, 0.3)
    tip_off = np.radians(random.uniform(0.5, 3)) * directions(random, 1)[0]
    coasts.append(coasts[-1].kicked(separation, tip_off, ratio * random.uniform(1, 1.6)))

    t = start + np.arange(0, seconds, period)
    rocket = Rocket(t, t[:0], t[:0], orbit, coasts, (despin, separation))
    field = rocket.attitude(t).inv().apply(orbit.magnetic_field(t))
    counts = field * random.normal(1, 0.01, 3) + random.normal(0, 500, 3)
    counts += random.normal(0, _FIELD_NOISE, field.shape)
    return rocket._replace(magnetometer=counts, pulses=_pulses(rocket, spin, random))


def whole_flight(
    random: Random, seconds: float = 600.0, period: float = 0.01, is_told: bool = False
) -> Case:
    """Return the case of a whole flight. If it `is_told`, the events' times are given."""
    rocket = fly(random, seconds, period)
    return rocket.case(split_at=rocket.events if is_told else ())


def _ballistic_arc(start: float, seconds: float, up: Array, drift: Array) -> Orbit:
    def slope(_: float, state: Array) -> Array:
        return np.append(state[3:], -_GM * state[:3] / np.linalg.norm(state[:3]) ** 3)

    elapsed = np.arange(-5.0, seconds + 6)
    first = np.append(_BURNOUT_RADIUS * up, (0.5 + 0.0042 * seconds) * up + drift)
    path = solve_ivp(slope, elapsed[[0, -1]], first, t_eval=elapsed, rtol=1e-10)
    return Orbit.from_positions(start + elapsed, path.y[:3].T)


def _pulses(rocket: Rocket, spin: float, random: Random) -> Array:
    """Return the noisy times at which the Sun crosses the half-plane of the slit."""
    t = np.arange(rocket.t[0], rocket.t[-1], 0.2 / spin)
    sun = rocket.attitude(t).inv().apply(rocket.orbit.sun(t))
    phase = np.arctan2(sun[:, 1], sun[:, 0])
    rows = np.flatnonzero((phase[:-1] * phase[1:] < 0) & (sun[:-1] @ _SLIT > 0))
    missed = phase[rows] + random.normal(0, _PULSE_NOISE, len(rows))
    return np.asarray(t[rows] - missed * np.diff(t)[rows] / np.diff(phase)[rows])


def trial(random: Random) -> list[float]:
    """Return the score of a whole flight, its CPU, and whether its events were timed."""
    outcome = scoring.run(case := whole_flight(random))
    assert case.is_diagnosed is not None
    is_timed = case.is_diagnosed(outcome.result, outcome.warnings)
    return [*scoring.score(outcome.track, case.truth)[:4], outcome.seconds, is_timed]


def _clean_orbit() -> float:
    """Return the CPU of one orbit of a tumbler at 0.5 Hz, once its code is loaded."""
    flight = fleet.fly("brick", np.random.default_rng(0), 5700)
    flight.only(np.arange(300)).reconstructed()
    began = time.process_time()
    flight.reconstructed()
    return time.process_time() - began


def main() -> None:
    with study(__doc__, 20) as options:
        orbit = _clean_orbit()
        found = run_trials(trial, options.trials)
    cells = *scoring.summary(found[:, :5]), int(found[:, 5].sum())
    cpu = f"{np.median(found[:, 4]) / orbit:.1f}, and at most {found[:, 4].max() / orbit:.1f}"
    print_table([*scoring.SUMMARY, "both events timed", "CPU in clean orbits"], [[*cells, cpu]])


if __name__ == "__main__":
    main()
