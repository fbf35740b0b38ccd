"""An MEKF started from a guess, beside the same MEKF started by SpinFilter, on the same data."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from spinfilter import SpinFilter, SpinInitializer, SpinMEKF

from .campaign import Random, print_table, run_trials, study
from .scenes import directions, is_right, spin, two_references

SAMPLES, SIGMA = 200, math.radians(2)
_CASES = {"two fixed references": True, "random references": False}
_FILTERS = ("cold start", "initialised")


def samples_needed(random: Random, fixed_references: bool) -> list[float]:
    """For each filter, the samples after which it stays within 5° and 0.05 rad/s."""
    reference = (two_references if fixed_references else directions)(random, SAMPLES)
    scene = spin(random, np.arange(float(SAMPLES)), SIGMA, reference=reference)
    # The guess knows the spin axis too, and its covariance is that of the draws.
    covariance = np.diag([1.8, 1.8, 1.8, math.pi**2 / 3, 0, 0])
    ekf = SpinMEKF.from_guess(Rotation.identity(), np.zeros(3), covariance, gate=None)
    warm = SpinFilter(SpinInitializer(window=10, sigma=SIGMA)).run(*scene.samples())
    right = np.zeros((2, SAMPLES), bool)
    for row, t in enumerate(scene.t):
        ekf.predict_update(t - ekf.time, scene.body[row], scene.reference[row], SIGMA)
        right[:, row] = [is_right(state, scene, row, 5, 0.05) for state in (ekf, warm[row])]
    return [np.flatnonzero(~each).max(initial=-1) + 2 if each[-1] else math.inf for each in right]


def main() -> None:
    with study(__doc__, trials=1000) as options:
        results = [run_trials(samples_needed, options.trials, case) for case in _CASES.values()]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes, rows = figure.subplots(1, 2, sharey=True), []
    for ax, case, result in zip(axes, _CASES, results, strict=True):
        for name, needed in zip(_FILTERS, result.T, strict=True):
            converged = needed[np.isfinite(needed)]
            share = f"{len(converged) / len(needed):.1%}"
            rows.append([case, name, share, f"{np.median(converged):.0f}"])
            ax.plot([100 * (needed <= count).mean() for count in range(SAMPLES + 1)], label=name)
        ax.set(title=case, xlabel="samples", xlim=(0, SAMPLES), ylim=(0, 102))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("runs converged (%)")
    axes[1].legend()
    print_table(["case", "filter", "converged", "median samples, of those"], rows)
    figure.savefig(options.figures / "cold_start.png", dpi=110)


if __name__ == "__main__":
    main()
