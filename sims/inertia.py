"""solve_tumble with the inertia unknown, against a fit that starts at the truth."""

import math
import time
import warnings

import numpy as np

from spinfilter import Sensor, Simulation, SpinfilterWarning, SpinMEKF, simulate, solve_tumble
from spinfilter._base.dynamics import SHAPES, Dynamics, is_symmetric
from spinfilter._base.observations import make_window
from spinfilter._fitting.fit import Start
from spinfilter._fitting.refine import refine_rate

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import any_attitude, directions, is_right, nees, spin, two_references

SAMPLES, LATER, SIGMA, MAX_RATE = 60, 1000, math.radians(1), 1.2


def tumbler(random: Random, samples: int) -> tuple[Simulation, Array]:
    """Any triaxial body, in any body frame, seen against two references in turn."""
    spreads, axes = random.uniform(0.1, 1, 3), any_attitude(random).as_matrix()
    tensor = axes * (spreads.sum() - spreads) @ axes.T * (1.5 / spreads.sum())
    references = two_references(random, samples)
    sensors = [Sensor("either", lambda t: references[t.round().astype(int)], sigma=SIGMA)]
    rate = directions(random, 1)[0] * random.uniform(0.3, 0.9)
    return simulate(samples, sensors, inertia=tensor, angular_velocity=rate, seed=random), tensor


def trial(random: Random, later: int = LATER) -> list[float]:
    """A simpler body; cost over the fit from the truth; ok; wrong; seconds; two NEES."""
    (truth, tensor), last = tumbler(random, SAMPLES + later), SAMPLES - 1
    samples = truth.t[:SAMPLES], truth.body[:SAMPLES], truth.reference[:SAMPLES]
    begin = time.perf_counter()
    estimate = solve_tumble(*samples, inertia="auto", max_rate=MAX_RATE, sigma=SIGMA)
    seconds = time.perf_counter() - begin
    start = Start(truth.angular_velocity[last], Dynamics(tensor, SHAPES))
    from_truth = refine_rate(make_window(*samples, SIGMA), start, (0.0, 2.0), freedom=len(SHAPES))
    excess = estimate.cost - from_truth.cost
    symmetric = estimate.inertia is None or is_symmetric(estimate.inertia)
    found = [symmetric, excess, estimate.ok]
    found += [estimate.ok and not is_right(estimate, truth, last, degrees=10, rate=0.1), seconds]
    if not estimate.ok or estimate.inertia is None:
        return [*found, math.nan, math.nan]
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        ekf = SpinMEKF(estimate, rate_noise=0)
    for row in range(SAMPLES, SAMPLES + later):
        ekf.predict(truth.t[row] - ekf.time)
        ekf.update(truth.body[row], truth.reference[row], SIGMA)
    return [*found, nees(estimate, truth, last), nees(ekf, truth, -1)]


def claims_an_inertia(random: Random) -> bool:
    references, axis = two_references(random, SAMPLES), directions(random, 1)[0]
    t, rate = np.arange(float(SAMPLES)), random.uniform(0.3, 0.9)
    samples = spin(random, t, SIGMA, rate=rate, axis=axis, reference=references).samples()
    return (
        solve_tumble(*samples, inertia="auto", max_rate=MAX_RATE, sigma=SIGMA).inertia is not None
    )


def main() -> None:
    with study(__doc__, trials=200) as options:
        simpler, excess, ok, wrong, seconds, first, later = run_trials(trial, options.trials).T
        claimed = run_trials(claims_an_inertia, options.trials)
    print_table(
        ["unknown inertia", f"{options.trials} trials"],
        [
            ["cost of the fit from the truth, or lower", f"{(excess < 0.01).mean():.1%}"],
            [
                "or a simpler body that fits within the odds",
                f"{((excess >= 0.01) & (excess < 11) & (simpler > 0)).mean():.1%}",
            ],
            ["ok", f"{ok.mean():.1%}"],
            ["ok and wrong", int(wrong.sum())],
            ["median seconds", f"{np.median(seconds):.2f}"],
            *(
                [
                    f"NEES {when}: mean, median",
                    f"{np.nanmean(scores):.2f}, {np.nanmedian(scores):.2f}",
                ]
                for when, scores in (("at the hand-over", first), (f"{LATER} samples later", later))
            ),
            ["steady spinners given an inertia", int(claimed.sum())],
        ],
    )


if __name__ == "__main__":
    main()
