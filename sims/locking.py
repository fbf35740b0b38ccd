"""How often does SpinFilter lock on a wrong answer, and how fast does it recover from a jump?"""

import math

import numpy as np

from spinfilter import Disturbance, Sensor, SpinFilter, SpinInitializer, simulate, solve_spin

from .campaign import Random, print_table, run_trials, study
from .scenes import any_attitude, any_rate, is_right, spin, two_references

JUMP = 60


def first_lock(random: Random, solver: str = "auto") -> tuple[float, bool, bool]:
    """Samples until the lock; whether any lock was wrong; whether the first optimum was."""
    sigma = math.radians(5)
    scene = spin(random, np.arange(100.0), sigma, reference=two_references(random, 100))
    track = SpinFilter(SpinInitializer(window=10, sigma=sigma, solver=solver)).run(*scene.samples())
    locks = [int(event.time) for event in track.events if event.kind == "lock"]
    wrong = not all(is_right(track[row], scene, row, degrees=30, rate=0.2) for row in locks)
    optimum = solve_spin(*scene.samples(slice(10)), sigma=sigma, solver="search")
    return locks[0] + 1 if locks else math.nan, wrong, not is_right(optimum, scene, 9, 30, 0.2)


def recovery(random: Random) -> tuple[float, bool, bool]:
    """Samples from the jump until it is right for good; a false loss; a wrong lock."""
    sigma, rate = math.radians(2), any_rate(random)
    turn, change = any_attitude(random).as_rotvec(), (any_rate(random) - rate, 0, 0)
    truth = simulate(
        2 * JUMP,
        [Sensor("any", sigma=sigma, wild=0.05)],
        spin_rate=rate,
        disturbances=[Disturbance(JUMP, turn=turn, rate_change=change)],
        seed=random,
    )
    body = np.where(random.random((2 * JUMP, 1)) < 0.02, np.nan, truth.body)
    # The test of the rate is tighter than ten samples can tell a fast spin's tilt.
    start = SpinInitializer(window=10, sigma=sigma, axis_sigma=0)
    track = SpinFilter(start).run(truth.t, body, truth.reference, hindsight=False)
    right = [is_right(track[row], truth, row, degrees=10, rate=0.05) for row in range(2 * JUMP)]
    last_miss = max(row for row in range(2 * JUMP) if not right[row])
    return (
        last_miss + 2 - JUMP if right[-1] else math.inf,
        any(event.kind == "lost" and event.time < JUMP for event in track.events),
        any(event.kind == "lock" and not right[int(event.time)] for event in track.events),
    )


def main() -> None:
    with study(__doc__, trials=100_000) as options:
        samples, wrong, optimum_wrong = run_trials(first_lock, options.trials, "search").T
        delay, false_loss, wrong_relock = run_trials(
            recovery, jumps := max(options.trials // 50, 1)
        ).T
    print_table(
        ["two references", f"{options.trials} runs"],
        [
            ["locked", f"{np.isfinite(samples).mean():.2%}"],
            ["median samples to the lock", f"{np.nanmedian(samples):.0f}"],
            ["wrong locks", int(wrong.sum())],
            ["optimum of the first 10 samples wrong", f"{optimum_wrong.mean():.2%}"],
        ],
    )
    print_table(
        ["jump", f"{jumps} runs"],
        [
            ["median samples until right again", f"{np.median(delay):.0f}"],
            ["right within 30 samples", f"{(delay <= 30).mean():.2%}"],
            ["false loss before the jump", f"{false_loss.mean():.2%}"],
            ["wrong locks", int(wrong_relock.sum())],
        ],
    )


if __name__ == "__main__":
    main()
