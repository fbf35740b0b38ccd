"""Speed, through the public interface, each case beside its baseline in one run."""

import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.spatial.transform import Rotation

from spinfilter import (
    GyroInitializer,
    SpinFilter,
    SpinInitializer,
    SpinMEKF,
    TelemetryFilter,
    precompile,
    reconstruct,
    simulate,
    solve_spin,
    solve_tumble,
)
from spinfilter._simulation.telemetry import START

from . import fleet, gyro, inertia, raw
from .campaign import Array, print_table
from .scenes import X_AXIS, Scene, directions, spin

SIGMA = math.radians(2)
_ROUNDS, _WINDOWS = 10, 100


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _tumble_seconds(random: np.random.Generator) -> float:
    spreads, rate = random.uniform(0.2, 1, 3), directions(random, 1)[0] * random.uniform(0.2, 1.4)
    moments = spreads.sum() - spreads
    truth = simulate(12, inertia=moments, angular_velocity=rate, seed=random)
    samples = truth.t, truth.body, truth.reference
    return seconds(partial(solve_tumble, *samples, inertia=moments, max_rate=1.5, sigma=0.01))


def short_windows() -> None:
    from .printed_sdp import least_cost

    random = np.random.default_rng(0)
    times: dict[str, list[float]] = defaultdict(list)
    # The methods take turns, so that a change in the machine's load falls on all of them.
    for lap in range(_ROUNDS + 1):
        scenes = [spin(random, np.arange(10.0), SIGMA) for _ in range(_WINDOWS)]
        spent = {"as printed": [seconds(partial(least_cost, *s.samples()[1:])) for s in scenes[:3]]}
        for solver in ("sdp", "search"):
            solve = partial(solve_spin, sigma=SIGMA, solver=solver)
            spent[solver] = [seconds(partial(solve, *scene.samples())) for scene in scenes]
        solve = partial(solve_spin, sigma=SIGMA, solver="search", reject_outliers=True)
        for scene in scenes:
            scene.body[random.integers(10)] = directions(random, 1)
        spent["search, one wild sample"] = [seconds(partial(solve, *s.samples())) for s in scenes]
        spent["axis auto, certified"] = [
            seconds(partial(solve_spin, *s.samples(), sigma=SIGMA, spin_axis="auto"))
            for s in [spin(random, np.arange(10.0), SIGMA) for _ in range(5)]
        ]
        spent["30 epochs with a gyro, certified"] = [
            seconds(gyro.readings(random, 30, flights=1).solved) for _ in range(5)
        ]
        spent["tumble, 12 samples"] = [_tumble_seconds(random) for _ in range(3)]
        for name in spent if lap else ():  # the first lap pays for imports and caches
            times[name] += spent[name]
    baseline = np.median(times["as printed"])
    print_table(
        ["10 epochs", "median (ms)", "slowest (ms)", "times faster"],
        [
            [
                name,
                f"{1e3 * np.median(t):.3g}",
                f"{1e3 * max(t):.3g}",
                f"{baseline / np.median(t):.4g}",
            ]
            for name, t in times.items()
        ],
    )


def _bare_step(states: int = 6) -> Callable[[float, Array, Array], None]:
    bare = ExtendedKalmanFilter(dim_x=states, dim_z=3)
    bare.x, jacobian = np.zeros(states), np.eye(3, states)

    def step(t: float, body: Array, reference: Array) -> None:
        bare.predict()
        bare.update(body, lambda _: jacobian, jacobian.dot)

    return step


def failing() -> None:
    random, rows = np.random.default_rng(0), []
    for solver in ("auto", "search"):
        spent = []
        for _ in range(11):
            t, body, reference = spin(random, np.arange(300.0), SIGMA).samples()
            start = SpinInitializer(sigma=SIGMA, solver=solver)
            cases = body, body * [1, 1, -1], directions(random, 300)
            spent.append([seconds(partial(SpinFilter(start).run, t, b, reference)) for b in cases])
        good, *bad = np.median(spent[1:], axis=0)
        rows.append([solver, f"{1e3 * good:.0f}", *(f"{each / good:.1f}" for each in bad)])
    print_table(["300 epochs", "good (ms)", "a wrong sign, times that", "pure noise"], rows)


def smoothed_day() -> None:
    scene, step = spin(np.random.default_rng(0), np.arange(864_000) / 10, SIGMA), _bare_step()
    SpinFilter().run(*scene.samples(slice(100)), SIGMA, smooth=True)
    # The day runs in one call, and the bare steps come between its reports of progress.
    bare, done = 0.0, 0

    def bare_steps(share: float) -> None:
        nonlocal bare, done
        if (due := int(share * len(scene.t))) >= done + 10_000 or share >= 1:
            begin = time.perf_counter()
            for row in zip(*scene.samples(slice(done, due)), strict=True):
                step(*row)
            bare, done = bare + time.perf_counter() - begin, due

    ours = seconds(
        partial(SpinFilter().run, *scene.samples(), SIGMA, smooth=True, progress=bare_steps)
    )
    ours -= bare
    bare_steps(1.0)
    print_table(
        ["a day at 10 Hz, smoothed (s)", "bare steps (s)", "ratio"],
        [[f"{ours:.0f}", f"{bare:.0f}", f"{ours / bare:.2f}"]],
    )


def filter_steps() -> None:
    scene = spin(np.random.default_rng(0), np.arange(20_020.0), SIGMA)
    spin_filter = SpinFilter(SpinInitializer(sigma=SIGMA))
    spin_filter.run(*scene.samples(slice(20)))
    start = solve_spin(*scene.samples(slice(20)), sigma=SIGMA)
    mekf, nutating = SpinMEKF(start), SpinMEKF(start, inertia=(15, 11, 10))

    def mekf_step(ekf: SpinMEKF, t: float, body: Array, reference: Array) -> None:
        ekf.predict(t - ekf.time)
        ekf.update(body, reference, SIGMA)

    steps: dict[str, Callable[[float, Array, Array], object]] = {
        "bare filterpy EKF": _bare_step(),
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


def _follow_imu(imu: gyro.Readings) -> dict[str, Callable[[], Callable[[], Rotation]]]:
    """Return each filter's job, by name. A job returns a function that gives its attitudes."""
    from ahrs.filters import EKF
    from vqf import VQF

    step, (up, field) = float(np.median(np.diff(imu.t))), imu.reference[0]
    rates, acceleration, magnetometer = map(
        np.ascontiguousarray, (imu.gyro, imu.body[:, 0], imu.body[:, 1])
    )
    # The peers take north from the field, so that is turned onto the truth's.
    north = Rotation.from_rotvec([0, 0, -math.atan2(field[0], field[1])])
    first = Rotation.align_vectors([up, field], imu.body[0], [np.inf, 1])[0]

    def ours() -> Callable[[], Rotation]:
        states = imu.stepped(SpinFilter(GyroInitializer()), gyro.IMU_SIGMAS)
        return lambda: Rotation.concatenate([s.attitude or first for s in states])

    def ahrs() -> Callable[[], Rotation]:
        # In the frame that it calls NED, its accelerometer's reference is +z, which is up here.
        start = first.as_quat(scalar_first=True)
        options = {"frame": "NED", "magnetic_ref": field.tolist(), "q0": start}
        found = EKF(rates, acceleration, magnetometer, 1 / step, **options).Q
        return lambda: Rotation.from_quat(found, scalar_first=True)

    def vqf() -> Callable[[], Rotation]:
        found = VQF(step).updateBatch(rates, acceleration, magnetometer)["quat9D"]
        return lambda: north * Rotation.from_quat(found, scalar_first=True)

    return {"SpinFilter with a gyro": ours, "ahrs, EKF": ahrs, "vqf": vqf}


def real_imu() -> None:
    """Print the errors after 3 s and the CPU time of a sample, with every start and audit."""
    if not (folder := os.environ.get("SPINFILTER_DATA")):
        print("The real IMU is skipped: set SPINFILTER_DATA to the folder of outside data.\n")
        return
    imu = gyro.real_imu(Path(folder))
    jobs, times, errors = _follow_imu(imu), defaultdict(list), {}
    for _ in range(3):
        for name, job in jobs.items():
            begin = time.process_time()
            attitudes = job()
            times[name].append((time.process_time() - begin) / len(imu.t))
            errors[name] = np.degrees((attitudes().inv() * imu.attitude).magnitude()[imu.t > 3])
    rows = []
    for name, error in errors.items():
        cost, baseline = np.median(times[name]), np.median(times["ahrs, EKF"])
        angles = f"{np.sqrt(np.mean(error**2)):.1f}°", f"{error.max():.1f}°"
        rows.append([name, *angles, f"{1e6 * cost:.3g}", f"{cost / baseline:.2g}"])
    print_table(["a real IMU", "RMS error", "worst", "a sample (µs)", "times ahrs"], rows)


def telemetry_steps() -> None:
    """With a pool, the rows come 500 times as fast as they were read, so that the fits keep up."""
    flight, rows = fleet.fly("brick", np.random.default_rng(0), 6000), []
    with ProcessPoolExecutor(1, get_context("spawn"), precompile) as pool:
        pool.submit(int).result()
        for name, executor in (("in the loop", None), ("in a process pool", pool)):
            loop, bare, spent = TelemetryFilter(raw.ORBIT, executor=executor), None, []
            for t, counts in zip(flight.t, flight.magnetometer, strict=True):
                ours, theirs = seconds(partial(loop.step, t, counts)), math.nan
                if loop.mekf is not None:
                    bare = bare or _bare_step(loop.mekf.dim_x)
                    theirs = seconds(partial(bare, t, counts, counts))
                spent.append((ours, theirs))
                due = time.perf_counter() + 0.004 * (executor is not None)
                while time.perf_counter() < due:  # a sleep would leave the caches cold
                    pass
            steps, bares = np.transpose(spent)
            median, baseline = np.median(steps[bares > 0]), np.nanmedian(bares)
            ratios = f"{median / baseline:.2f}", f"{steps.max() / median:.0f}"
            rows.append([name, f"{1e6 * median:.0f}", *ratios])
    heads = ["median (µs)", "times a bare EKF with as many states", "slowest, times the median"]
    print_table(["TelemetryFilter.step, with its fits", *heads], rows)


def _peak_memories(blocks: int = 100) -> list[float]:
    """In MB, after each 10,000 steps at 10 Hz, of a spin that no torque disturbs."""
    loop, random, peaks = TelemetryFilter(raw.ORBIT), np.random.default_rng(0), []
    for block in range(blocks):
        elapsed = 1000 * block + np.arange(10_000) / 10
        attitude = Rotation.from_rotvec(np.outer(elapsed, [0.3, 0.4, 0]))
        field = attitude.inv().apply(raw.ORBIT.magnetic_field(START + elapsed))
        for t, counts in zip(elapsed, field + random.normal(5e4, 150, field.shape), strict=True):
            loop.step(START + t, counts)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    assert loop.tracking
    return peaks


def telemetry_memory() -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        peaks = pool.submit(_peak_memories).result()
    steps = [f"{each * 10_000:,}" for each in (10, 25, 50, 100)]
    row = [f"{peaks[each - 1]:.0f}" for each in (10, 25, 50, 100)]
    print_table(["TelemetryFilter, steps", *steps], [["process (MB)", *row]])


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


def raw_record(count: int) -> tuple[float, float]:
    """The seconds to reconstruct raw samples at 10 Hz, and the peak memory of the process in MB."""
    t, raw_counts = START + np.arange(count) / 10, []
    for part in np.array_split(t, 1 + count // 20_000):  # in parts, to spare memory
        attitude = Rotation.from_rotvec(np.outer(part - t[0], [0.3, 0.4, 0]))
        raw_counts.append(attitude.inv().apply(raw.ORBIT.magnetic_field(part)) + 50_000)
    counts = np.concatenate(raw_counts) + 150 * np.random.default_rng(0).normal(size=(count, 3))
    reconstruct(t[:8000], counts[:8000], raw.ORBIT)
    begin = time.perf_counter()
    assert reconstruct(t, counts, raw.ORBIT).track.tracking.mean() > 0.99
    return time.perf_counter() - begin, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def whole_records() -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        (short, _), (long, memory) = pool.map(raw_record, (86_400, 864_000))
    rows = [
        ["raw, 86,400 samples at 10 Hz", f"{short:.1f}"],
        [f"a day of them, in {memory:.0f} MB", f"{long:.1f}"],
    ]
    random = np.random.default_rng(0)

    def orbit() -> Callable[[], object]:
        data = raw.flown(random, 5600)[0]
        return partial(reconstruct, data.t, data.magnetometer, raw.ORBIT)

    def tumble(count: int) -> Callable[[], object]:
        truth = inertia.tumbler(random, count)[0]
        return partial(
            solve_tumble, truth.t, truth.body, truth.reference, inertia="auto", max_rate=1.2
        )

    cases: dict[str, Callable[[], Callable[[], object]]] = {
        "raw, an orbit at 1 Hz": orbit,
        "raw with three photodiodes, 200 samples": lambda: partial(raw.with_photodiodes, random),
        "unknown inertia, 60 samples": partial(tumble, 60),
        "unknown inertia, 600 samples": partial(tumble, 600),
    }
    rows += [
        [name, f"{np.median([seconds(make()) for _ in range(5)]):.2f}"]
        for name, make in cases.items()
    ]
    print_table(["a whole record", "time (s)"], rows)


def unknown_axis() -> None:
    random = np.random.default_rng(0)
    scenes = [spin(random, np.arange(10.0), SIGMA, axis=axis) for axis in directions(random, 300)]
    proved = sum(solve_spin(*s.samples(), sigma=SIGMA, spin_axis="auto").certified for s in scenes)
    print(f"With the axis auto, {proved} of {len(scenes)} windows of 10 epochs are certified.\n")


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
    with tempfile.TemporaryDirectory() as empty:
        line, cache = [sys.executable, "-m", "spinfilter", "demo"], {"NUMBA_CACHE_DIR": empty}
        run = partial(subprocess.run, line, check=True, capture_output=True, env=os.environ | cache)
        rows.append(["-m spinfilter demo, first", f"{1e3 * seconds(run):.0f}"])
        rows.append(
            ["-m spinfilter demo, later", f"{1e3 * min(seconds(run) for _ in range(5)):.0f}"]
        )
    print_table(["python", "time (ms)"], rows)


def main() -> None:
    subprocess.run([sys.executable, "-c", "import spinfilter; spinfilter.precompile()"], check=True)
    # A child inherits the peak memory of its parent, so the parts that measure it go first.
    parts = (
        long_windows,
        whole_records,
        telemetry_memory,
        short_windows,
        unknown_axis,
        filter_steps,
        real_imu,
        telemetry_steps,
        failing,
        smoothed_day,
        hard_windows,
        start_up,
    )
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            if part not in (long_windows, whole_records, telemetry_memory):
                precompile()
            part()


if __name__ == "__main__":
    main()
