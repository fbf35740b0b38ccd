"""solve_tumble on simulated tumblers, against a fit that starts at the truth."""

import math
import time
import warnings

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from spinfilter import Sensor, Simulation, SpinfilterWarning, SpinMEKF, simulate, solve_tumble

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import directions, nees

MAX_RATE = 1.5
LATER = 40


def cost_from_truth(truth: Simulation, count: int, inertia: Array) -> float:
    """SciPy's least squares over SciPy's integrator, in matrix form."""
    t, body, reference = truth.t[:count], truth.body[:count], truth.reference[:count]

    def slope(_: float, state: Array) -> Array:
        p, q, r = state[9:].tolist()
        cross = np.array([[0, -r, q], [r, 0, -p], [-q, p, 0]])
        return np.append(state[:9].reshape(3, 3) @ cross, -cross @ (inertia * state[9:]) / inertia)

    def residuals(change: Array) -> Array:
        start = (truth.attitude[0] * Rotation.from_rotvec(change[:3])).as_matrix()
        state = np.append(start, truth.angular_velocity[0] + change[3:])
        path = solve_ivp(slope, t[[0, -1]], state, "DOP853", t, rtol=1e-10, atol=1e-12).y.T
        predicted = np.einsum("nij,ni->nj", path[:, :9].reshape(-1, 3, 3), reference)
        return np.asarray((body - predicted) / truth.sigma[:count, None]).ravel()

    return float(least_squares(residuals, np.zeros(6), method="lm").cost)


def trial(random: Random) -> tuple[bool, float, bool, float, float]:
    """As good as the fit from the truth; seconds; ok; NEES at the hand-over and later."""
    count, sigma = int(random.integers(12, 16)), math.radians(random.uniform(0.2, 2))
    spreads = random.uniform(0.2, 1, 3)
    inertia = spreads.sum() - spreads  # any such moments are those of a real body
    rate = directions(random, 1)[0] * random.uniform(0.1, 0.95) * MAX_RATE
    sensors = [Sensor("any", sigma=sigma)]
    truth = simulate(count + LATER, sensors, inertia=inertia, angular_velocity=rate, seed=random)
    samples = truth.t[:count], truth.body[:count], truth.reference[:count]
    start = time.perf_counter()
    estimate = solve_tumble(*samples, inertia=inertia, max_rate=MAX_RATE, sigma=sigma)
    seconds = time.perf_counter() - start
    matched = estimate.cost <= cost_from_truth(truth, count, inertia) * (1 + 1e-6)
    if not estimate.ok:
        return matched, seconds, False, math.nan, math.nan
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        ekf = SpinMEKF(estimate, rate_noise=0)  # a tumbler may pass near the intermediate axis
    for row in range(count, count + LATER):
        ekf.predict_update(truth.t[row] - ekf.time, truth.body[row], truth.reference[row], sigma)
    return matched, seconds, True, nees(estimate, truth, count - 1), nees(ekf, truth, -1)


def rod(random: Random) -> float:
    """The attitude's error if it is ok, with 16 samples of one reference that turns by 13°."""
    field = Sensor("mag", lambda t: np.c_[np.cos(t / 64), np.sin(t / 64), 0 * t], sigma=0.015)
    inertia, rate = (random.uniform(0.1, 0.4), 1, 1), random.normal((0.6, 0, 0), 0.12)
    truth = simulate(16, [field], inertia=inertia, angular_velocity=rate, seed=random)
    samples = truth.t, truth.body, truth.reference
    found = solve_tumble(*samples, inertia=inertia, max_rate=1.1, sigma=field.sigma)
    return (found.attitude.inv() * truth.attitude[-1]).magnitude() if found.ok else math.nan


def main() -> None:
    with study(__doc__, trials=300) as options:
        matched, seconds, ok, first, later = run_trials(trial, options.trials).T
        errors = np.degrees(run_trials(rod, 5 * options.trials))
    print_table(
        ["tumblers", f"{options.trials} trials"],
        [
            ["cost of the fit from the truth, or lower", f"{matched.mean():.1%}"],
            ["ok", f"{ok.mean():.1%}"],
            ["seconds, median and slowest", f"{np.median(seconds):.2f}, {seconds.max():.2f}"],
            ["mean NEES at the hand-over", f"{np.nanmean(first):.2f}"],
            [f"mean NEES {LATER} samples later", f"{np.nanmean(later):.2f}"],
        ],
    )
    told = errors[np.isfinite(errors)]
    print(f"{len(told)} of {len(errors)} rods are ok; the worst is {told.max(initial=0):.0f}° off.")


if __name__ == "__main__":
    main()
