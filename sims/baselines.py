"""The earlier methods that the paper reviews: how often do they miss the global optimum?"""

import functools
import math
import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from spinfilter import solve_spin

from .campaign import Array, Random, print_table, run_trials, study
from .paper import PERIOD, paper_scene
from .scenes import Scene, spin

MISS = 0.01  # a cost this share above the optimum


def profile_matrices(scene: Scene, rates: Array) -> Array:
    """Wahba's matrix of the measurements, with each rate's spin about x taken out."""
    across = (scene.body[:, 1] + 1j * scene.body[:, 2]) * np.exp(1j * np.outer(rates, scene.t))
    along = np.broadcast_to(scene.body[:, 0], across.shape)
    return np.asarray(scene.reference.T @ np.stack([along, across.real, across.imag], axis=2))


def wahba(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def cost(scene: Scene, attitudes: Array, rates: Array) -> Array:
    return np.asarray(len(scene.t) - (attitudes * profile_matrices(scene, rates)).sum(axis=(1, 2)))


def fixed_grid(scene: Scene, points: int) -> float:
    rates = np.linspace(-math.pi, math.pi, points, endpoint=False) / scene.t[1]
    return float(cost(scene, wahba(profile_matrices(scene, rates)), rates).min())


def alternation(scene: Scene) -> float:
    """From rest: the best attitude for the rate, then a local search of the rate, in turn."""
    phase, last = np.zeros(1), math.inf
    for _ in range(500):
        attitude = wahba(profile_matrices(scene, phase / scene.t[-1]))
        found = minimize(lambda p, held=attitude: cost(scene, held, p / scene.t[-1])[0], phase)
        if last - found.fun < 1e-8:
            break
        phase, last = found.x, found.fun
    return float(found.fun)


METHODS: dict[str, Callable[[Scene], float]] = {
    "alternation from rest": alternation,
    **{f"grid of {n} rates": functools.partial(fixed_grid, points=n) for n in (16, 64, 256, 1024)},
    "certified search": lambda scene: solve_spin(*scene.samples(), solver="search").cost,
}


def trial(random: Random, paper_data: bool) -> list[tuple[float, float]]:
    """For each method, its cost over the SDP's, and its time."""
    scene = paper_scene(random)
    if not paper_data:
        rate = random.uniform(-0.95, 0.95) * math.pi / PERIOD
        scene = spin(random, scene.t, math.radians(2), rate=rate)
    optimum, results = solve_spin(*scene.samples(), solver="sdp").cost, []
    for method in METHODS.values():
        start = time.perf_counter()
        results.append((method(scene) / optimum, time.perf_counter() - start))
    return results


def main() -> None:
    with study(__doc__, trials=1000) as options:
        results = [run_trials(trial, options.trials, case) for case in (True, False)]
    rows = []
    for i, name in enumerate(METHODS):
        rows.append([name])
        for ratios in (result[:, i, 0] for result in results):
            rows[-1] += [f"{(ratios > 1 + MISS).mean():.1%}", f"{ratios.mean():.3g}"]
        rows[-1].append(f"{1e3 * np.median(results[0][:, i, 1]):.2g}")
    cases = "paper's data: missed", "mean cost ratio", "2° noise: missed", "mean cost ratio"
    print_table(["method", *cases, "time (ms)"], rows)


if __name__ == "__main__":
    main()
