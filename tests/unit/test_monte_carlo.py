"""`monte_carlo` and its command, against the same trials scored one by one."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client
from matplotlib.figure import Figure

from spinfilter import (
    InputError,
    SpinFilter,
    SpinInitializer,
    monte_carlo,
    plot_monte_carlo,
    simulate,
)

FIGURES = "lock_time", "tracked", "error", "sigma", "nees", "wrong_rows"


def fly(seed):
    if seed == 2:
        raise ValueError("no fuel")
    return simulate(40, seed=seed)


def follow(data):
    loop = SpinFilter(SpinInitializer(solver="search"))
    return loop.run(data.t, data.body, data.reference, data.sigma)


@pytest.fixture(scope="module")
def study():
    return monte_carlo(fly, follow, 4)


def test_the_figures_are_those_of_each_trial_scored_alone(study):
    for seed in (0, 1, 3):
        track = follow(data := fly(seed))
        rows = np.flatnonzero(track.tracking)
        misses = (track[rows].attitude.inv() * data.attitude[rows]).as_rotvec()
        covariances = track.covariance[rows, :3, :3]
        squares = [m @ np.linalg.inv(c) @ m for m, c in zip(misses, covariances, strict=True)]
        sizes = np.linalg.norm(misses, axis=1), covariances.trace(0, 1, 2) ** 0.5
        expected = rows[0], len(rows) / 40, *np.median(sizes, axis=1), np.mean(squares), 0
        assert [getattr(study, name)[seed] for name in FIGURES] == pytest.approx(expected)


def test_a_trial_that_raises_is_reported_and_the_others_are_kept(study):
    assert study.failures == {2: "ValueError: no fuel"} and study.tracked[2] == 0
    assert "1 raised 'ValueError: no fuel': seed 2" in str(study)


def test_wrong_rows_are_counted():
    shares = []
    mistaken = monte_carlo(fly, lambda _: follow(fly(7)), 1, progress=shares.append)
    assert mistaken.wrong_rows[0] == 31 and shares == [1]


@pytest.mark.parametrize(
    "workers",
    [
        lambda: ProcessPoolExecutor(2),
        lambda: Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None),
    ],
    ids=["pool", "dask"],
)
def test_the_workers_change_no_number(study, workers):
    with workers() as executor:
        found = monte_carlo(fly, follow, 4, executor=executor)
    for name in FIGURES:
        assert np.array_equal(getattr(found, name), getattr(study, name), equal_nan=True)
    assert found.failures == study.failures


def test_a_pool_is_told_what_it_cannot_be_sent():
    with ProcessPoolExecutor(1) as pool, pytest.raises(InputError, match="top level"):
        monte_carlo(lambda seed: fly(seed), follow, executor=pool)


def test_the_plot_has_the_error_and_the_sigma(study):
    lines = {line.get_label(): line for line in plot_monte_carlo(study, Figure().subplots()).lines}
    for label, values in (("median error", study.error), ("stated sigma (RMS)", study.sigma)):
        drawn = np.nanmedian(lines[label].get_ydata())
        assert drawn == pytest.approx(np.degrees(np.nanmedian(values)), rel=0.3)


def test_the_command_compares_windows_on_the_flights_of_simulate(cli):
    scene = "--duration 30 --altitude 550 --inclination-deg 97.6 --seed 5"
    code, output, _ = cli(f"monte-carlo {scene} --trials 2 --window 10,40 --json --plot a.png")
    short, long = json.loads(output)["studies"]
    assert code == 0 and short["seed"] == [5, 6] and long["window"] == 40
    assert short["lock_time"][0] < long["lock_time"][0]
    cli(f"simulate {scene} -o run.csv")
    tracked = json.loads(cli("track run.csv --sigma-deg 1 --json")[1])
    assert short["tracked"][0] == tracked["tracked"] / tracked["epochs"]


@pytest.mark.parametrize(
    "options, words",
    [
        ("--window 1", "--window"),
        ("--altitude 500", "go together"),
        ("--raw --window 10", "not for --raw"),
        ("--inertia 1,1,9", "inertia"),
    ],
)
def test_the_command_refuses_bad_options_before_any_trial(cli, options, words):
    code, _, errors = cli(f"monte-carlo {options}")
    assert code == 2 and words in errors
