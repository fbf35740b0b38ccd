"""solve_tumble with the inertia unknown, against a fit that starts at the truth."""

import math
from collections.abc import Callable

import numpy as np

from spinfilter import (
    Sensor,
    Simulation,
    SpinEstimate,
    SpinFilter,
    SpinMEKF,
    TumbleInitializer,
    reconstruct,
    simulate,
    solve_tumble,
)
from spinfilter._data.window import make_window
from spinfilter._dynamics.dynamics import SHAPES, Dynamics, is_symmetric
from spinfilter._dynamics.shapes import ANY
from spinfilter._monte_carlo.errors import track_errors
from spinfilter._window.fit import Start
from spinfilter._window.refine import refine_rate

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import (
    any_attitude,
    directions,
    error,
    is_right,
    nees,
    spin,
    two_references,
    wrong_rows,
)

SAMPLES, LATER, SIGMA, MAX_RATE = 60, 1000, math.radians(1), 1.2
SAME_COST = 0.01  # odds of 1.01 to 1
KINDS = ("any body", "nearly a sphere", "slight nutation", "a flat plate")


def tumbler(random: Random, samples: int, kind: str = KINDS[0]) -> tuple[Simulation, Array]:
    """A triaxial body, in any body frame, seen against two references in turn."""
    spreads = random.uniform(0.45, 0.55, 3) if kind == KINDS[1] else random.uniform(0.1, 1, 3)
    spreads[0] *= kind != KINDS[3]
    axes = any_attitude(random).as_matrix()
    tensor = axes * (spreads.sum() - spreads) @ axes.T * (1.5 / spreads.sum())
    references = two_references(random, samples)
    sensors = [Sensor("either", lambda t: references[t.round().astype(int)], sigma=SIGMA)]
    along = directions(random, 1)[0]
    if kind == KINDS[2]:
        stable = np.linalg.eigh(tensor)[1][:, random.choice([0, 2])]
        along = stable + random.uniform(0.01, 0.06) * along
    rate = along * random.uniform(0.3, 0.9)
    return simulate(samples, sensors, inertia=tensor, angular_velocity=rate, seed=random), tensor


def _solved(truth: Simulation, tensor: Array) -> tuple[SpinEstimate, Callable[..., float], float]:
    """The estimate; the cost of any body's fit from a given start; and that from the truth."""
    samples = truth.t[:SAMPLES], truth.body[:SAMPLES], truth.reference[:SAMPLES]

    def cost_from(rate: Array, inertia: Array) -> float:
        start = Start(rate, Dynamics(inertia, SHAPES))
        return refine_rate(make_window(*samples, SIGMA), start, (0.0, 2.0), shape_count=ANY).cost

    estimate = solve_tumble(*samples, inertia="auto", max_rate=MAX_RATE, sigma=SIGMA)
    return estimate, cost_from, cost_from(truth.angular_velocity[SAMPLES - 1], tensor)


def reaches(random: Random) -> list[bool]:
    """Whether the answer has the cost of the fit from the truth: as it is, and with 3 moments."""
    estimate, cost_from, least = _solved(*tumbler(random, SAMPLES + LATER))
    freed = estimate.cost
    if estimate.inertia is not None:
        freed = min(freed, cost_from(estimate.angular_velocity, estimate.inertia))
    return [estimate.cost - least < SAME_COST, freed - least < SAME_COST]


def trial(random: Random, kind: str = KINDS[0]) -> list[float]:
    """A simpler body; cost over the fit from the truth; ok; wrong; then three NEES."""
    (truth, tensor), last = tumbler(random, SAMPLES + LATER, kind), SAMPLES - 1
    estimate, _, least = _solved(truth, tensor)
    simpler = estimate.inertia is None or is_symmetric(estimate.inertia)
    wrong = estimate.ok and not is_right(estimate, truth, last, degrees=10, rate=0.1)
    found = [simpler, estimate.cost - least, estimate.ok, wrong]
    found.append(nees(estimate, truth, last) if estimate.ok else math.nan)
    if not estimate.ok or estimate.inertia is None or estimate.joint_covariance is None:
        return [*found, math.nan, math.nan]
    miss = np.append(error(estimate, truth, last), np.tensordot(SHAPES, tensor - estimate.inertia))
    ekf = SpinMEKF(estimate, rate_noise=0)
    for row in range(SAMPLES, SAMPLES + LATER):
        ekf.predict(truth.t[row] - ekf.time)
        ekf.update(truth.body[row], truth.reference[row], SIGMA)
    return [*found, miss @ np.linalg.solve(estimate.joint_covariance, miss), nees(ekf, truth, -1)]


def long_tracks(random: Random, kind: str) -> list[float]:
    """For the loop and then `reconstruct`: the share tracked, wrong rows, the attitude's NEES."""
    truth = tumbler(random, SAMPLES + LATER, kind)[0]
    vectors, found = (truth.t, truth.body, truth.reference), []
    initializer = TumbleInitializer(20, inertia="auto", max_rate=MAX_RATE, sigma=SIGMA)
    for track in (
        SpinFilter(initializer).run(*vectors),
        reconstruct(*vectors, inertia="auto").track,
    ):
        squares = track_errors(track, truth.attitude)[1]
        score = squares.mean() if len(squares) else math.nan
        found += [track.tracking.mean(), wrong_rows(track, truth.attitude), score]
    return found


def claims_an_inertia(random: Random) -> bool:
    references, axis = two_references(random, SAMPLES), directions(random, 1)[0]
    t, rate = np.arange(float(SAMPLES)), random.uniform(0.3, 0.9)
    samples = spin(random, t, SIGMA, rate=rate, axis=axis, reference=references).samples()
    return (
        solve_tumble(*samples, inertia="auto", max_rate=MAX_RATE, sigma=SIGMA).inertia is not None
    )


def _figures(results: Array) -> dict[str, object]:
    simpler, excess, ok, wrong, *scores = results.T
    reached = excess < SAME_COST
    figures: dict[str, object] = {
        "cost of the fit from the truth, or lower": f"{reached.mean():.1%}",
        "or else a simpler motion": f"{(~reached & (simpler > 0)).mean():.1%}",
        "ok": f"{ok.mean():.1%}",
        "ok and wrong": int(wrong.sum()),
    }
    names = "at the hand-over", "there with the inertia, of 11", f"{LATER} samples later"
    for name, each in zip(names, scores, strict=True):
        figures[f"NEES {name}: mean, median"] = f"{np.nanmean(each):.2f}, {np.nanmedian(each):.2f}"
    return figures


def _track_figures(results: Array) -> dict[str, object]:
    figures: dict[str, object] = {}
    for name, (tracked, wrong, score) in (
        ("SpinFilter", results.T[:3]),
        ("reconstruct", results.T[3:]),
    ):
        figures[f"{name}: tracked"] = f"{tracked.mean():.1%}"
        figures[f"{name}: runs with a wrong row, most rows"] = (
            f"{(wrong > 0).sum()}, {wrong.max():.0f}"
        )
        figures[f"{name}: attitude NEES, of 3"] = f"{np.nanmean(score):.2f}"
    return figures


def main() -> None:
    with study(__doc__, trials=200) as options:
        for run, figures, count in (
            (trial, _figures, options.trials),
            (long_tracks, _track_figures, max(options.trials // 10, 1)),
        ):
            columns = [figures(run_trials(run, count, kind)) for kind in KINDS]
            rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
            print_table([f"{count} trials", *KINDS], rows)
        claimed = run_trials(claims_an_inertia, options.trials)
        reached = run_trials(reaches, 5 * options.trials)
    print_table(
        ["bodies of any kind", "reach the cost from the truth", "when freed to three moments"],
        [
            [count, *(f"{share:.1%}" for share in reached[:count].mean(axis=0))]
            for count in (options.trials, len(reached))
        ],
    )
    print(f"{claimed.sum():.0f} of {options.trials} steady spinners are given an inertia.")


if __name__ == "__main__":
    main()
