"""Windows of GyroInitializer, on tumblers, gyrostats and pointing satellites."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import GyroEstimate, GyroInitializer, SpinFilter

from . import actuated, fleet
from .campaign import Array, Random, print_table, run_trials, study
from .raw import ORBIT
from .scenes import directions
from .scoring import Case, States, collect

SIGMA, GYRO_NOISE, MAX_BIAS = 0.005, 1e-4, math.radians(2)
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
