"""Both solvers against brute force, SciPy and each other."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.transform import Rotation

from sims.scenes import directions, error, spin
from spinfilter import InputError, LimitError, SolverError, SpinfilterWarning, _sdp, solve_spin
from spinfilter._data.sampling import rate_band
from spinfilter._data.window import make_window
from spinfilter._search import fourier
from spinfilter._window.spin_program import WindowProgram

BOTH = pytest.mark.parametrize("solver", ["sdp", "search"])


def brute_force(t, body, reference, sigma, axis, low, high):
    """SciPy's Wahba solver on a dense grid of rates, with every valley refined."""
    weights = np.broadcast_to(sigma, len(t)) ** -2.0

    def cost(rate):
        despun = Rotation.from_rotvec(np.outer(t - t[-1], rate * axis)).apply(body)
        return Rotation.align_vectors(reference, despun, weights)[1] ** 2 / 2

    rates = np.linspace(low, high, round((high - low) * (t[-1] - t[0]) * 3) + 3)
    costs = np.array([cost(rate) for rate in rates])
    valleys = np.flatnonzero(costs <= np.minimum(np.roll(costs, 1), np.roll(costs, -1)))
    spans = [rates[np.clip([i - 1, i + 1], 0, len(rates) - 1)] for i in [0, *valleys, len(rates)]]
    found = [minimize_scalar(cost, bounds=s, options={"xatol": 1e-11}).fun for s in spans]
    return min(costs.min(), *found)


@pytest.mark.parametrize("seed", range(24))
def test_both_solvers_match_brute_force(seed):
    random = np.random.default_rng(seed)
    cells = np.delete(np.arange(13), random.choice(np.arange(2, 12), seed % 4, replace=False))
    cells = np.sort(np.append(cells, random.choice(cells, seed % 3)))  # shared epochs
    t, axis = 0.5 * cells + (1.7e9 if seed % 2 else -3.0), directions(random, 1)[0]
    noise = math.radians(random.uniform(0.1, 30))
    samples = spin(random, t, noise, axis=axis, rate=random.uniform(-6, 6)).samples()
    sigma = noise * random.uniform(0.5, 2, len(t))
    best = brute_force(*samples, sigma, axis, -math.tau, math.tau)
    sdp, search = (
        solve_spin(*samples, sigma=sigma, spin_axis=axis, solver=s) for s in ("sdp", "search")
    )
    for estimate, name in ((sdp, "sdp"), (search, "search")):
        assert estimate.solver == name and estimate.certified
        assert estimate.cost == pytest.approx(best, rel=1e-7)
        assert estimate.lower_bound <= best * (1 + 1e-9)
    assert (sdp.attitude.inv() * search.attitude).magnitude() < 1e-7

    # The SDP finds it alone, before the search has looked for rivals.
    window = make_window(*samples, sigma)
    alone = WindowProgram(window, axis, rate_band(window, None)).solve()
    assert alone.rank_one and alone.rate == pytest.approx(sdp.spin_rate, abs=2e-3)
    assert 0 <= best - alone.lower_bound < 1e-4 * window.total_weight


@pytest.mark.parametrize("seed", range(8))
def test_search_matches_brute_force_at_irregular_times(seed):
    random = np.random.default_rng(seed)
    t, axis = np.sort(random.uniform(0, 12, 9)), directions(random, 1)[0]
    samples = spin(random, t, 0.4, axis=axis).samples()
    low, high = np.sort(random.uniform(-8, 8, 2))
    estimate = solve_spin(*samples, spin_axis=axis, rate_bounds=(low, high))
    assert estimate.solver == "search" and estimate.certified
    assert estimate.cost == pytest.approx(brute_force(*samples, 1.0, axis, low, high), rel=1e-7)


def test_rate_pinned_at_zero_is_wahbas_problem(random):
    t, body, reference = spin(random, np.arange(8.0), 0.2, rate=0).samples()
    sigma = random.uniform(0.1, 0.3, 8)
    estimate = solve_spin(t, body, reference, sigma=sigma, rate_bounds=(0, 0))
    expected = Rotation.align_vectors(reference, body, sigma**-2)[0]
    assert (estimate.attitude.inv() * expected).magnitude() < 1e-10
    assert estimate.spin_rate == 0 and estimate.certified


@BOTH
@pytest.mark.parametrize("rate", [0.0, 0.7, -math.pi, math.pi - 1e-4])
@pytest.mark.parametrize("turn", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.6, 0, 0.8)])
def test_noise_free_data_is_recovered(random, solver, rate, turn):
    last = Rotation.from_rotvec(math.pi * np.array(turn))
    start = last * Rotation.from_rotvec([-9 * rate, 0, 0])
    scene = spin(random, np.arange(10.0), 0, rate=rate, start=start)
    estimate = solve_spin(*scene.samples(), solver=solver)
    assert np.abs(error(estimate, scene, -1)).max() < 1e-6
    assert estimate.certified
    assert (estimate.attitude_at(scene.t).inv() * scene.attitude).magnitude().max() < 1e-6


@pytest.mark.parametrize("bounds", [(0.7, 1.5), (-1.0, 0.7), (0.7, 0.7)])
def test_a_rate_on_the_edge_of_the_bounds(random, bounds):
    scene = spin(random, np.arange(10.0), 0, rate=0.7)
    estimate = solve_spin(*scene.samples(), rate_bounds=bounds)
    assert estimate.ok and np.abs(error(estimate, scene, -1)).max() < 1e-6


@BOTH
def test_a_shifted_band_gives_its_own_alias(random, solver):
    scene = spin(random, np.arange(10.0), 0.01, rate=8.0)
    estimate = solve_spin(*scene.samples(), rate_bounds=(5, 5 + math.tau), solver=solver)
    assert estimate.spin_rate == pytest.approx(8.0, abs=0.01)


@pytest.mark.parametrize("jitter", [0, 0.4])
def test_a_long_window_is_certified(random, jitter):
    scene = spin(random, 1.7e9 + np.arange(20_000) + jitter * random.random(20_000), 0.05)
    estimate = solve_spin(*scene.samples(), sigma=0.05)
    assert estimate.ok and estimate.certified
    assert np.abs(error(estimate, scene, -1)[:3]).max() < 4e-3


@pytest.mark.parametrize("samples", [100, 400])
@pytest.mark.parametrize("phase", [1e2, 1e5, 1e7])
def test_fourier_sums_stay_within_their_allowance(random, samples, phase):
    times, rates = np.sort(random.uniform(-phase, 0, samples)), np.sort(random.uniform(-1, 1, 200))
    coefficients = random.normal(size=(samples, 3)) + 0j
    angles = np.outer(rates.astype(np.longdouble), times)
    exact = np.exp(1j * angles) @ coefficients
    miss = np.abs(
        fourier.fourier_sums(times, coefficients.view(float), rates).view(complex) - exact
    )
    allowed = fourier.rounding_error(samples, phase) * np.abs(coefficients).sum(axis=0)
    assert (miss < allowed / 10).all()


def test_auto_takes_the_sdp_only_for_short_uniform_windows(random):
    cases = {"sdp": np.arange(10.0), "search": np.arange(60.0)}
    for solver, t in [*cases.items(), ("search", np.arange(10) + 0.3 * random.random(10))]:
        assert solve_spin(*spin(random, t, 0.01).samples()).solver == solver


def test_a_forced_sdp_that_cannot_apply_names_the_search(random):
    for t, kind in ((np.sort(random.random(10)), InputError), (np.arange(500.0), LimitError)):
        with pytest.raises(kind, match="use solver 'search'"):
            solve_spin(*spin(random, t, 0.01).samples(), solver="sdp")


def test_auto_falls_back_when_clarabel_fails(random, monkeypatch):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError("no progress")

    samples = spin(random, np.arange(10.0), 0.01).samples()
    expected = solve_spin(*samples)
    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.warns(SpinfilterWarning, match="SDP failed.*no progress") as warned:
        estimate, _ = solve_spin(*samples), solve_spin(*samples)
    assert len(warned) == 1
    assert (expected.solver, estimate.solver) == ("sdp", "search") and estimate.certified
    assert estimate.cost == pytest.approx(expected.cost)
    with pytest.raises(SolverError, match="no progress"):
        solve_spin(*samples, solver="sdp")


def test_the_sdp_bound_holds_when_the_solver_stops_early(random):
    objective = _sdp.functional(random.normal(size=(5, 3, 3)) / 10)
    loose, tight = (_sdp.MomentProgram(2).solve(objective, tol).upper_bound for tol in (0.1, 1e-9))
    assert loose > tight


def test_an_estimate_cannot_be_changed(random):
    estimate = solve_spin(*spin(random, np.arange(10.0), 0.01).samples())
    with pytest.raises(AttributeError):
        estimate.cost = 0
    estimate.covariance[:] = 0
    assert estimate.attitude.apply(estimate.spin_axis) @ estimate.inertial_spin_axis != 0
    assert np.linalg.matrix_rank(estimate.covariance) == 4


def test_no_rival_costs_less_and_a_material_gap_certifies_nothing():
    t = np.arange(300.0)
    reference = np.column_stack([np.cos(2e-4 * t), np.sin(2e-4 * t), 0 * t])
    for seed in range(20):
        scene = spin(np.random.default_rng(seed), t, 1e-5, rate=0.5, reference=reference)
        estimate = solve_spin(*scene.samples(), sigma=1e-5)
        assert all(rival.cost >= estimate.cost for rival in estimate.rivals)
        assert not estimate.certified or estimate.lower_bound > 0.99 * estimate.cost


def test_a_hint_that_overrules_a_better_bounded_fit_is_not_certified():
    t, overruled = np.arange(12.0), 0
    reference = np.column_stack([np.cos(t / 90), np.sin(t / 90), 0 * t])
    for seed in range(6):
        scene = spin(np.random.default_rng(seed), t, 1e-3, rate=1.0, reference=reference)
        options = {"sigma": 1e-3, "error_bounds": [0.01] * 3}
        free = solve_spin(*scene.samples(), **options)
        hint = (0, 0, -free.inertial_spin_axis[2])
        hinted = solve_spin(*scene.samples(), axis_hint=hint, **options)
        if hinted.cost > 1.002 * free.cost:
            overruled += 1
            assert not hinted.certified
    assert overruled


def test_bounded_solves_in_threads_leave_the_warning_filters_alone(random):
    scenes = [spin(random, np.arange(6.0), 0.02).samples() for _ in range(9)]
    solve_spin(*scenes[0], error_bounds=[0.1] * 3)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda samples: solve_spin(*samples, error_bounds=[0.1] * 3), scenes))
    assert warnings.filters == before


@pytest.mark.parametrize("seed", range(6))
def test_brute_force_beats_no_bound_for_an_unknown_axis(seed):
    random = np.random.default_rng(seed)
    scene = spin(random, np.arange(8.0), 0.05 + 0.1 * seed, axis=directions(random, 1)[0])
    estimate = solve_spin(*scene.samples(), spin_axis="auto", rate_bounds=(0, 3))

    def cost(rate):
        despun = Rotation.from_rotvec(
            np.outer(scene.t, rate * min(1, 3 / np.linalg.norm(rate)))
        ).apply(scene.body)
        return Rotation.align_vectors(scene.reference, despun)[1] ** 2 / 2

    starts = sorted(directions(random, 1500) * 3 * random.random((1500, 1)) ** (1 / 3), key=cost)
    best = min(minimize(cost, start).fun for start in starts[:12])
    assert estimate.lower_bound <= best and estimate.cost <= best * (1 + 1e-6)
    assert estimate.certified or estimate.spin_rate == pytest.approx(3)
