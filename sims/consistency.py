"""Does the covariance describe the error, at the hand-over and 40 samples later?"""

import math

import numpy as np

from spinfilter import Sensor, SpinInitializer, SpinMEKF, simulate

from .campaign import Random, digest, print_table, run_trials, study
from .scenes import X_AXIS, any_rate, nees

SIGMA = math.radians(2)


def hand_over(random: Random, stated: bool = True) -> tuple[float, float]:
    truth = simulate(100, [Sensor("any", sigma=SIGMA)], spin_rate=any_rate(random), seed=random)
    initializer = SpinInitializer(window=10, sigma=SIGMA if stated else None)
    for row in range(60):
        initializer.add(truth.t[row], truth.body[row], truth.reference[row])
        if initializer.ready and initializer.estimate().ok:
            break
    ekf = SpinMEKF(initializer.estimate(), rate_noise=0)
    at_start = nees(ekf, truth, row, X_AXIS)
    for later in range(row + 1, row + 41):
        ekf.predict(truth.t[later] - ekf.time)
        ekf.update(truth.body[later], truth.reference[later], SIGMA)
    return at_start, nees(ekf, truth, row + 40, X_AXIS)


def main() -> None:
    with study(__doc__, trials=300) as options:
        results = [run_trials(hand_over, options.trials, stated) for stated in (True, False)]
    print_table(
        ["sigma", "mean NEES at the hand-over", "40 samples later"],
        [
            [name, *(f"{mean:.2f}" for mean in result.mean(axis=0))]
            for name, result in zip(("stated", "estimated"), results, strict=True)
        ],
    )
    print("digest", digest(np.array(results)))


if __name__ == "__main__":
    main()
