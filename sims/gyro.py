"""Windows of GyroInitializer, on tumblers, gyrostats and pointing satellites."""

import functools
import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from spinfilter import FilterState, GyroEstimate, GyroInitializer, SpinFilter

from . import actuated, fleet
from .campaign import Array, Random, print_table, run_trials, study
from .raw import ORBIT
from .scenes import directions
from .scoring import Case, States, collect

SIGMA, GYRO_NOISE, MAX_BIAS = 0.005, 1e-4, math.radians(2)
IMU_SIGMAS = np.radians([4, 2])  # of the real accelerometer and magnetometer
KINDS = "brick", "gyrostat", "steered"
_FLIGHTS = 4  # of each kind, from which the windows are cut


class Readings(NamedTuple):
    t: Array
    body: Array  # (epochs, sensors, 3)
    reference: Array
    gyro: Array
    attitude: Rotation
    bias: Array

    def solved(self, **options: Any) -> GyroEstimate:
        options.setdefault("sigma", SIGMA)
        initializer = GyroInitializer(len(self.t), **options)
        for t, body, reference, rate in zip(*self[:4], strict=True):
            initializer.add(t, body, reference, gyro=rate)
        return initializer.estimate()

    def stepped(self, loop: SpinFilter, sigma: Any = None) -> list[FilterState]:
        """Return the loop's state after each row."""
        rows = zip(*self[:4], strict=True)
        return [
            loop.step(t, body, reference, sigma, gyro=rate) for t, body, reference, rate in rows
        ]

    def error(self, estimate: GyroEstimate) -> Array:
        turn = (estimate.attitude.inv() * self.attitude[-1]).as_rotvec()
        return np.append(turn, self.bias - estimate.gyro_bias)


@functools.cache
def _flight(kind: str, number: int) -> tuple[fleet.Flight, Array]:
    random = np.random.default_rng(number)
    flight = fleet.fly(kind, random, 2000) if kind == "brick" else actuated.fly(kind, random)[0]
    field = ORBIT.magnetic_field(flight.t)
    field /= np.linalg.norm(field, axis=1, keepdims=True)
    return flight, np.stack([field, ORBIT.sun(flight.t)], axis=1)


def readings(
    random: Random, epochs: int, sensors: int = 2, kind: str | None = None, flights: int = _FLIGHTS
) -> Readings:
    """Of the field and the Sun, 2 s apart, from anywhere in a flight."""
    flight, references = _flight(kind or str(random.choice(KINDS)), int(random.integers(flights)))
    rows = slice(first := int(random.integers(len(flight.t) - epochs + 1)), first + epochs)
    reference, attitude = references[rows, :sensors], flight.attitude[rows]
    body = reference @ attitude.as_matrix() + random.normal(0, SIGMA, reference.shape)
    bias = directions(random, 1)[0] * random.uniform(0, MAX_BIAS)
    gyro = flight.rate[rows] + bias + random.normal(0, GYRO_NOISE / math.sqrt(2), (epochs, 3))
    return Readings(flight.t[rows], body, reference, gyro, attitude, bias)


def window(random: Random, sensors: int) -> list[float]:
    """Whether it is ok and certified, the error in degrees, and the NEES of 6 and of 3."""
    given = readings(random, 30 if sensors == 2 else int(random.integers(30, 151)), sensors)
    estimate = given.solved()
    error, covariance = given.error(estimate), estimate.covariance
    squares = [float(error[:n] @ np.linalg.solve(covariance[:n, :n], error[:n])) for n in (6, 3)]
    return [estimate.ok, estimate.certified, math.degrees(np.linalg.norm(error[:3])), *squares]


def loop(random: Random, sensors: int, kind: str | None = None, fault: str = "") -> Case:
    """Return the case of `SpinFilter` with a gyro, stepped through 10 minutes.

    The `fault` is "outliers", or halfway a "knock" that the gyro misses or a "bias step".
    """
    t, body, reference, rates, attitude, _ = readings(random, 300, sensors, kind)
    after = np.outer(t >= t[150], directions(random, 1)[0])
    if fault == "outliers":
        is_outlier = random.random(body.shape[:2]) < 0.05
        body[is_outlier] = directions(random, is_outlier.sum())
    elif fault == "knock":
        turned = Rotation.from_rotvec(after * random.uniform(0.1, 1)) * attitude
        body, attitude = body @ (attitude.inv() * turned).as_matrix(), turned
    elif fault == "bias step":
        rates = rates + after * math.radians(random.uniform(0.05, 0.5))

    def estimate() -> States:
        step = SpinFilter(GyroInitializer(sigma=SIGMA)).step
        return collect(t, (step(t[k], body[k], reference[k], gyro=rates[k]) for k in range(len(t))))

    return Case(estimate, attitude)


def slew(
    random: Random,
    fault: str = "",
    seconds: float = 20.0,
    *,
    rate: float = math.radians(3),
    bias: float = math.radians(0.5),
    sigma: float = SIGMA,
    lasting: float = 0.0,
    step: float = 0.1,
    every: int = 10,
    count: int = 700,
) -> Readings:
    """Return a gyro at each step and two vectors at `every` so many, with NaN for no reading.

    The body slews from 45% to 65% of the way. From 40% on, for some `seconds`, the gyro is "silent"
    or "frozen", or there is a "blackout" of every sensor. One that is "clipped" has a range of half
    the slew's rate. The vectors' errors have a time constant of `lasting` seconds.
    """
    t, share = np.arange(count) * step, np.arange(count) / count
    profile = np.interp(share, [0.45, 0.5, 0.6, 0.65], [0, rate, rate, 0])
    rates = directions(random, 1) * rate / 5 + np.outer(profile, np.eye(3)[random.integers(3)])
    turns = Rotation.from_rotvec((rates[1:] + rates[:-1]) * step / 2).as_matrix()
    first = Rotation.random(rng=random).as_matrix()
    matrices = np.array(list(itertools.accumulate(turns, np.matmul, initial=first)))
    reference, noise = np.tile(np.eye(3)[:2], (count, 1, 1)), random.normal(size=(count, 2, 3))
    if lasting:
        kept = math.exp(-step / lasting)
        noise = lfilter([math.sqrt(1 - kept**2)], [1, -kept], noise, 0, kept * noise[-1:])[0]
    body, offset = reference @ matrices + sigma * noise, directions(random, 1)[0] * bias
    body[np.arange(count) % every > 0] = np.nan
    gyro = rates + offset + random.normal(0, GYRO_NOISE / math.sqrt(step), (count, 3))
    during = (share >= 0.4) & (t < 0.4 * count * step + seconds)
    if fault in ("silent", "blackout"):
        gyro[during] = np.nan
    if fault == "blackout":
        body[during] = np.nan
    elif fault == "frozen":
        gyro[during] = gyro[during][0]
    elif fault == "clipped":
        gyro = gyro.clip(-rate / 2, rate / 2)
    return Readings(t, body, reference, gyro, Rotation.from_matrix(matrices), offset)


def real_imu(folder: Path) -> Readings:
    """Return half a minute of BROAD's trial 02, with the mean of each vector as its reference."""
    table = np.loadtxt(folder / "broad_02.csv", delimiter=",", skiprows=1)
    body, attitude = table[:, 4:10].reshape(-1, 2, 3), Rotation.from_quat(table[:, 10:].copy())
    reference = np.broadcast_to((body @ attitude.as_matrix().mT).mean(axis=0), body.shape)
    return Readings(table[:, 0], body, reference, table[:, 1:4], attitude, np.full(3, np.nan))


def main() -> None:
    windows: list[list[object]] = []
    with study(__doc__, trials=1000) as options:
        for sensors, name in ((2, "two vectors"), (1, "one magnetometer")):
            ok, proved, error, nees, own = run_trials(
                window, options.trials * sensors**2 // 4, sensors
            ).T
            ok, wrong = ok > 0, (error > 2) & (own > 36)
            shares = f"{ok.mean():.1%}", f"{(ok * proved).mean():.1%}"
            errors = (f"{np.quantile(error[ok], each):.2f}°" for each in (0.5, 1))
            windows.append(
                [name, len(ok), *shares, *errors, f"{nees[ok].mean():.1f}", wrong[ok].sum()]
            )
    heads = ["windows", "ok", "and certified", "error", "worst", "NEES of 6", "wrong"]
    print_table(["sensors", *heads], windows)


if __name__ == "__main__":
    main()
