"""Faulty sensors and imperfect references: how many rows are tracked while wrong?"""

from typing import NamedTuple

import numpy as np

from spinfilter import (
    Faults,
    Sensor,
    Simulation,
    SpinFilter,
    SpinInitializer,
    reconstruct,
    simulate,
    solve_spin,
)

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import wrong_rows


class Case(NamedTuple):
    seconds: float
    period: float
    magnetometer: Faults | None
    sun: Faults | None = Faults()  # None for no Sun sensor
    sigma: float | None = 0.01
    most_wrong: int = 5  # a fault that shows only in time is allowed a quarter of the rows


CASES = {
    "healthy": Case(60, 1, None),
    "rounded references": Case(300, 1, Faults(reference_decimals=2), None, 0.0105),
    "noisy references": Case(300, 1, Faults(reference_noise=0.005), None, 0.0115),
    "held references": Case(300, 1, Faults(reference_hold=20), None, 0.015),
    "frozen": Case(100, 1, Faults(frozen_from=50), Faults(frozen_from=50)),
    "fill value": Case(100, 1, Faults(fill_from=50)),
    "polled fast": Case(30, 0.05, Faults(hold=20), Faults(hold=20)),
    "polled unevenly": Case(30, 0.05, Faults(fresh=0.06), Faults(fresh=0.06), most_wrong=0),
    "one sensor held": Case(30, 0.1, Faults(hold=10), sigma=None),
    "clipped": Case(60, 1, Faults(rail=0.55), sigma=None),
    "whole seconds": Case(40, 0.2, Faults(time_step=1), Faults(time_step=1), None),
    "mixed frames": Case(40, 1, Faults(reference_turn=(0, 1, 0)), sigma=None),
    "albedo": Case(600, 3, None, Faults(albedo=(0, 0.05, 0.1)), 0.1, 50),
    "latency": Case(300, 1, Faults(latency=0.15), sigma=0.06, most_wrong=150),
    "hard iron": Case(2000, 4, Faults(bias=(0.05, 0.05, 0.05)), None, 0.03, 125),
    "inverted axis": Case(2000, 4, Faults(axes=np.diag([1, 1, -1])), None, most_wrong=125),
}


def field(t: Array) -> Array:
    """A dipole's, from an inclined low orbit."""
    angle = 0.9 + t / 900
    up = np.column_stack([np.cos(angle), 0.5 * np.sin(angle), 0.866 * np.sin(angle)])
    return np.asarray(np.array([0, 0, 1]) - 3 * up[:, 2:] * up)


def flown(random: Random, name: str) -> tuple[Simulation, float | None]:
    case = CASES[name]
    sensors = [Sensor("mag", field, period=case.period, faults=case.magnetometer)]
    if case.sun is not None:
        sensors.append(Sensor("sun", (0, 1, 0.2), period=case.period, faults=case.sun))
    return simulate(case.seconds, sensors, seed=random), case.sigma


def trial(random: Random, name: str) -> list[float]:
    """The share of rows tracked and the count of wrong ones, for SpinFilter and for reconstruct."""
    truth, sigma = flown(random, name)
    samples, attitude = (
        (truth.t, truth.body, truth.reference, sigma),
        truth.attitude[np.unique(truth.t, True)[1]],
    )
    tracks = SpinFilter(SpinInitializer(solver="search")).run(*samples), reconstruct(*samples).track
    return [x for track in tracks for x in (track.tracking.mean(), wrong_rows(track, attitude))]


def windows(random: Random, name: str) -> list[list[float]]:
    """For windows of 20, 60, 120 and 300 s: whether it is ok, and whether it is wrong too."""
    truth, sigma = flown(random, name)
    results = []
    for count in (20, 60, 120, 300):
        found = solve_spin(
            truth.t[:count], truth.body[:count], truth.reference[:count], sigma=sigma
        )
        miss = (found.attitude.inv() * truth.attitude[count - 1]).as_rotvec()
        wrong = (
            np.degrees(np.linalg.norm(miss)) > 2
            and miss @ np.linalg.solve(found.covariance[:3, :3], miss) > 36
        )
        results.append([found.ok, found.ok and wrong])
    return results


def main() -> None:
    rows, rough = [], []
    with study(__doc__, trials=20) as options:
        for name in CASES:
            results = run_trials(trial, options.trials, name)
            shares, worst = results[:, ::2].mean(axis=0), results[:, 1::2].max(axis=0)
            rows.append(
                [name, f"{shares[0]:.0%}", int(worst[0]), f"{shares[1]:.0%}", int(worst[1])]
            )
            if "references" in name:
                results = run_trials(windows, 10 * options.trials, name)
                rough.append(
                    [name, *results.sum(axis=(0, 1)).astype(int), f"{results[:, -1, 0].mean():.0%}"]
                )
    print_table(
        [
            "fault",
            "SpinFilter: tracked",
            "most wrong rows",
            "reconstruct: tracked",
            "most wrong rows",
        ],
        rows,
    )
    print_table(["solve_spin", "ok windows", "of them wrong", "ok at 300 s"], rough)


if __name__ == "__main__":
    main()
