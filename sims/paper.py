"""The experiment of Saunderson, Parrilo and Willsky (arXiv:1410.2841): Table 1 and both figures."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from spinfilter import SpinEstimate, solve_spin

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import X_AXIS, Scene, directions, nees, spin

SPIN_RATE = -0.1386  # the paper's ω = 0.1386 turns the other way
PERIOD = 7.7611
BOUNDS = np.array([0.5, 0.5, 0.05])
SIZES = tuple(range(2, 11))  # N, for N + 1 samples
PUBLISHED_EXACT = (842, 816, 867, 918, 948, 958, 965, 969, 973)


def paper_scene(random: Random) -> Scene:
    """Eleven measurements, each uniform on the part of the sphere that lies within the bounds."""
    scene = spin(random, PERIOD * np.arange(11), 0, rate=SPIN_RATE, start=Rotation.identity())
    body = scene.body.copy()
    for row, true in enumerate(scene.body):
        inside = np.empty((0, 3))
        while not len(inside):
            draws = directions(random, 200)
            inside = draws[(np.abs(draws - true) <= BOUNDS).all(axis=1)]
        body[row] = inside[0]
    return scene._replace(body=body)


def noise_angles(random: Random) -> Array:
    scene = paper_scene(random)
    cosines = np.vecdot(scene.attitude.apply(scene.body), scene.reference)
    return np.asarray(np.degrees(np.arccos(cosines.clip(-1, 1))))


def errors(estimate: SpinEstimate) -> tuple[float, float]:
    """Of the first attitude, in degrees, and of the rate."""
    return math.degrees(estimate.attitude_at(0).magnitude()), abs(estimate.spin_rate - SPIN_RATE)


def trial(random: Random, sizes: tuple[int, ...] = SIZES) -> list[list[float]]:
    """For each N: two errors without bounds, two with, exact, inside, certified, ok and NEES."""
    scene, results = paper_scene(random), []
    for size in sizes:
        t, body, reference = samples = scene.samples(slice(size + 1))
        plain = solve_spin(*samples, solver="sdp")
        bounded = solve_spin(*samples, solver="sdp", error_bounds=BOUNDS)
        misses = body - bounded.attitude_at(t).apply(reference, inverse=True)
        flags = bool(bounded.relaxation_exact), (np.abs(misses) <= BOUNDS).all(), bounded.certified
        both = (nees(e, scene, size, X_AXIS) if e.ok else math.nan for e in (plain, bounded))
        results.append([*errors(plain), *errors(bounded), *flags, bounded.ok, *both])
    return results


def draw(path: Path, label: str, plain: Array, scored: Array, polished: Array) -> None:
    figure = Figure(figsize=(5.2, 3.6), layout="constrained")
    ax = figure.subplots()
    ax.plot(SIZES, plain, "x-", label="least squares")
    ax.plot(SIZES, scored, ".-", label="bounded, inexact trials scored as worst")
    ax.plot(SIZES, polished, "s-", markersize=4, label="bounded, polished")
    ax.set(xlabel="N, for N + 1 samples", ylabel=label, yscale="log")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:.0e}"[0] in "25" else "")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    figure.savefig(path, dpi=110)


def main() -> None:
    with study(__doc__, trials=1000) as options:
        angles = run_trials(noise_angles, options.trials)
        results = run_trials(trial, options.trials)
    print(f"noise: mean {angles.mean():.2f}°, maximum {angles.max():.2f}°\n")
    plain, polished = results[..., :2].mean(axis=0), results[..., 2:4].mean(axis=0)
    scored = np.where(results[..., 4:5] > 0, results[..., 2:4], [180, math.pi]).mean(axis=0)
    counts = results[..., 4:8].sum(axis=0).astype(int).T
    rows: list[list[object]] = [["exact, in the paper", *PUBLISHED_EXACT]]
    names = ("exact, here", "inside the bounds", "certified", "ok")
    rows += [[name, *count] for name, count in zip(names, counts, strict=True)]
    for i, (label, form, name) in enumerate(
        (("attitude error (deg)", ".1f", "attitude"), ("rate error (rad/s)", ".4f", "rate"))
    ):
        curves = plain[:, i], scored[:, i], polished[:, i]
        draw(options.figures / f"paper_{name}.png", f"mean {label}", *curves)
        for method, curve in zip(
            ("least squares", "paper's score", "polished"), curves, strict=True
        ):
            rows.append([f"{label}, {method}", *(format(value, form) for value in curve)])
    for i, name in ((8, "least squares"), (9, "polished")):
        rows.append(
            [f"mean NEES if ok, {name}", *(f"{v:.2f}" for v in np.nanmean(results[..., i], 0))]
        )
    print_table(["N", *SIZES], rows)


if __name__ == "__main__":
    main()
