"""Speed, through the public interface, each case beside its baseline in one run."""

import math
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from spinfilter import SpinFilter, SpinInitializer, SpinMEKF, solve_spin

from .campaign import Array, print_table
from .scenes import X_AXIS, Scene, directions, spin

SIGMA = math.radians(2)
_ROUNDS, _WINDOWS = 10, 100


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def short_windows() -> None:
    from .printed_sdp import least_cost

    random = np.random.default_rng(0)
    times: dict[str, list[float]] = {"as printed": [], "sdp": [], "search": []}
    # The methods take turns, so that a change in the machine's load falls on all of them.
    for lap in range(_ROUNDS + 1):
        scenes = [spin(random, np.arange(10.0), SIGMA) for _ in range(_WINDOWS)]
        spent = {"as printed": [seconds(partial(least_cost, *s.samples()[1:])) for s in scenes[:3]]}
        for solver in ("sdp", "search"):
            solve = partial(solve_spin, sigma=SIGMA, solver=solver)
            spent[solver] = [seconds(partial(solve, *scene.samples())) for scene in scenes]
        for name in times if lap else ():  # the first lap pays for imports and caches
            times[name] += spent[name]
    baseline = np.median(times["as printed"])
    print_table(
        ["10 epochs", "median (ms)", "slowest (ms)", "times faster"],
        [
            [
                name,
                f"{1e3 * np.median(t):.3g}",
                f"{1e3 * max(t):.3g}",
                f"{baseline / np.median(t):.3g}",
            ]
            for name, t in times.items()
        ],
    )


def filter_steps() -> None:
    scene = spin(np.random.default_rng(0), np.arange(20_020.0), SIGMA)
    bare = ExtendedKalmanFilter(dim_x=6, dim_z=3)
    bare.x, jacobian = np.zeros(6), np.eye(3, 6)
    spin_filter = SpinFilter(SpinInitializer(sigma=SIGMA))
    spin_filter.run(*scene.samples(slice(20)))
    start = solve_spin(*scene.samples(slice(20)), sigma=SIGMA)
    mekf, nutating = SpinMEKF(start), SpinMEKF(start, inertia=(15, 11, 10))

    def bare_step(t: float, body: Array, reference: Array) -> None:
        bare.predict()
        bare.update(body, lambda _: jacobian, jacobian.dot)

    def mekf_step(ekf: SpinMEKF, t: float, body: Array, reference: Array) -> None:
        ekf.predict(t - ekf.time)
        ekf.update(body, reference, SIGMA)

    steps: dict[str, Callable[[float, Array, Array], object]] = {
        "bare filterpy EKF": bare_step,
        "SpinMEKF": partial(mekf_step, mekf),
        "SpinFilter.step": spin_filter.step,
        "SpinMEKF with inertia": partial(mekf_step, nutating),
    }
    laps = np.empty((20, len(steps)))
    for lap, spent in enumerate(laps):
        rows = list(zip(*scene.samples(slice(20 + 1000 * lap, 1020 + 1000 * lap)), strict=True))
        for i, step in enumerate(steps.values()):
            begin = time.perf_counter()
            for row in rows:
                step(*row)
            spent[i] = 1e3 * (time.perf_counter() - begin)
    assert len(spin_filter.events) == 1
    medians = np.median(laps, axis=0)
    print_table(
        ["one step", "median (µs)", "times the bare EKF", "times the MEKF"],
        [
            [name, f"{t:.3g}", f"{t / medians[0]:.2f}", f"{t / medians[1]:.2f}"]
            for name, t in zip(steps, medians, strict=True)
        ],
    )


def long_window(count: int, jitter: float) -> tuple[float, float]:
    """The median time, and the peak memory of the process in MB."""
    random, times = np.random.default_rng(0), []
    for _ in range(6):
        scene = spin(random, np.arange(count) + jitter * random.random(count), SIGMA)
        begin = time.perf_counter()
        estimate = solve_spin(*scene.samples(), sigma=SIGMA)
        times.append(time.perf_counter() - begin)
        assert estimate.certified
    return float(np.median(times[1:])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def long_windows() -> None:
    rows = []
    for name, jitter in (("uniform", 0.0), ("jittered", 0.4)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            (short, _), (long, memory) = pool.map(long_window, (10_000, 100_000), (jitter, jitter))
        rows.append([name, f"{short:.3g}", f"{long:.3g}", f"{long / short:.1f}", f"{memory:.0f}"])
    print_table(["times", "10,000 samples (s)", "100,000 (s)", "ratio", "process (MB)"], rows)


def _hard_scenes(random: np.random.Generator, count: int) -> Iterator[tuple[str, Scene]]:
    t = np.arange(float(count))
    yield "pure noise", spin(random, t, SIGMA)._replace(body=directions(random, count))
    forward = spin(random, t, SIGMA, reference=np.tile(directions(random, 1), (count, 1)))
    yield "one reference", forward
    start = forward.attitude[0]
    reference = np.tile(start.apply(X_AXIS), (count, 1))
    yield "references along the axis", spin(random, t, SIGMA, reference=reference, start=start)
    # Rates half the sampling rate apart fit equally, if every other reference lies along the axis.
    reference[::2] = directions(random, count // 2)
    yield "tied peaks", spin(random, t, 0, reference=reference, start=start)


def hard_windows() -> None:
    random = np.random.default_rng(0)
    results: dict[str, list[str]] = {}
    for count, solver, trials in ((10, "sdp", 30), (10, "search", 30), (10_000, "search", 3)):
        runs: dict[str, list[tuple[float, bool]]] = {}
        for _ in range(trials):
            for name, scene in _hard_scenes(random, count):
                begin = time.perf_counter()
                certified = solve_spin(*scene.samples(), sigma=SIGMA, solver=solver).certified
                runs.setdefault(name, []).append((1e3 * (time.perf_counter() - begin), certified))
        for name, pairs in runs.items():
            spent, proved = np.transpose(pairs)
            results.setdefault(name, [name]).append(f"{spent.max():.0f} ({proved.mean():.0%})")
    header = ["slowest in ms (share certified)", "10, sdp", "10, search", "10,000, search"]
    print_table(header, list(results.values()))


def start_up() -> None:
    rows = []
    for arguments in (["-c", "import spinfilter"], ["-m", "spinfilter", "--help"]):
        run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
        rows.append([" ".join(arguments), f"{1e3 * min(seconds(run) for _ in range(5)):.0f}"])
    print_table(["python", "time (ms)"], rows)


def main() -> None:
    # A child inherits the peak memory of its parent, so the long windows go first.
    for part in (long_windows, short_windows, filter_steps, hard_windows, start_up):
        part()


if __name__ == "__main__":
    main()
