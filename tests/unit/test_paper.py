"""General trigonometric problems, bounded errors, and the paper's experiment in small."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import baselines, paper, printed_sdp
from sims.campaign import run_trials
from sims.scenes import X_AXIS, spin
from spinfilter import InputError, SpinInitializer, solve_spin, solve_trigonometric_wahba
from spinfilter._data.sampling import rate_band
from spinfilter._data.window import make_window
from spinfilter._window.spin_program import WindowProgram


def series(A, B, angles):
    orders = np.outer(angles, np.arange(len(A)))
    return np.tensordot(np.cos(orders), A, 1) + np.tensordot(np.sin(orders[:, 1:]), B, 1)


@pytest.mark.parametrize("degree", range(1, 6))
def test_general_coefficients_match_a_dense_grid(random, degree):
    A, B = random.normal(size=(degree + 1, 3, 3)), random.normal(size=(degree, 3, 3))
    matrices = series(A, B, np.linspace(-math.pi, math.pi, 20_001))
    best = (baselines.wahba(matrices) * matrices).sum(axis=(1, 2)).max()
    found = solve_trigonometric_wahba(A, B)
    assert best - 1e-12 <= found.value <= found.upper_bound <= best + 1e-3
    assert (series(A, B, [found.angle])[0] * found.matrix).sum() == pytest.approx(found.value)
    assert np.linalg.det(found.matrix) == pytest.approx(1)


def test_degree_zero_is_the_svd_solution(random):
    for A in random.normal(size=(10, 1, 3, 3)):
        found = solve_trigonometric_wahba(A, np.empty((0, 3, 3)))
        assert found.matrix == pytest.approx(baselines.wahba(A)[0], abs=1e-9)


def test_tied_angles_give_one_true_optimum():
    A, B = np.zeros((3, 3, 3)), np.zeros((2, 3, 3))
    A[0], B[1] = 2 * np.eye(3), np.eye(3)
    found = solve_trigonometric_wahba(A, B)
    assert not found.unique and found.value == pytest.approx(9)
    assert math.sin(2 * found.angle) == pytest.approx(1)


def test_mismatched_coefficients_are_refused():
    with pytest.raises(InputError, match="B must have shape"):
        solve_trigonometric_wahba(np.ones((3, 3, 3)), np.ones((3, 3, 3)))


@pytest.mark.parametrize("size", [2, 3, 4, 7])
def test_the_halved_sdp_has_the_value_of_the_printed_one(size):
    tightened = 0
    for seed in range(4):
        t, body, reference = paper.paper_scene(np.random.default_rng(seed)).samples(slice(size + 1))
        window = make_window(t, body, reference)
        program = WindowProgram(window, X_AXIS, rate_band(window, None))
        plain = program.solve().lower_bound
        bounded = program.relax(np.tile(paper.BOUNDS, (size + 1, 1))).lower_bound
        assert plain == pytest.approx(printed_sdp.least_cost(body, reference), abs=1e-4)
        printed = printed_sdp.least_cost(body, reference, paper.BOUNDS)
        assert bounded == pytest.approx(printed, abs=1e-5)
        tightened += bounded > plain + 1e-3
    assert tightened


def test_the_noise_is_the_papers():
    angles = run_trials(paper.noise_angles, 1000)
    assert angles.mean() == pytest.approx(16.8, abs=0.3) and 39 < angles.max() < 41.6


def test_bounds_improve_on_least_squares():
    results = run_trials(paper.trial, 60, (3, 10))
    plain, _, bounded, _, exact, inside, certified, ok, _, nees = results.T
    assert inside.mean(axis=1).min() >= 0.97
    assert (certified <= inside).all() and (ok <= inside).all()
    assert exact[0].mean() < 1 and certified[1].mean() > 0.85
    assert bounded[1].mean() <= 5 < 8 < plain[1].mean()
    assert np.nanmean(nees[1]) < 4  # the covariance ignores the bounds, and so overstates the error


@pytest.mark.parametrize("solver", ["sdp", "search"])
def test_impossible_bounds_are_a_poor_fit(random, solver):
    samples = spin(random, np.arange(8.0), 0.1).samples()
    estimate = solve_spin(*samples, error_bounds=[1e-3] * 3, solver=solver)
    assert estimate.status == "poor_fit" and "error_bounds" in estimate.reason
    assert not estimate.certified


def test_bounds_on_the_edge_of_possible_raise_nothing(random):
    t, body, reference = samples = spin(random, np.arange(6.0), 0.05).samples()
    low, high = 0.0, 0.3
    for _ in range(22):
        bound = (low + high) / 2
        estimate = solve_spin(*samples, error_bounds=[bound] * 3)
        worst = np.abs(body - estimate.attitude_at(t).apply(reference, inverse=True)).max()
        assert (estimate.status == "poor_fit") == (worst > bound)
        low, high = (bound, high) if worst > bound else (low, bound)
    assert 0.01 < low < 0.2


def test_loose_bounds_change_nothing(random):
    samples = spin(random, np.arange(8.0), 0.02).samples()
    bounded, plain = solve_spin(*samples, error_bounds=[1, 1, 1]), solve_spin(*samples)
    assert bounded.ok and bounded.certified and bounded.relaxation_exact
    assert (bounded.attitude.inv() * plain.attitude).magnitude() < 1e-5


def test_the_initializer_takes_bounds_for_all_samples_or_for_each(random):
    scene = paper.paper_scene(random)
    for_all, for_each = SpinInitializer(11, error_bounds=paper.BOUNDS), SpinInitializer(11)
    for sample in zip(*scene.samples(), strict=True):
        for_all.add(*sample)
        for_each.add(*sample, error_bounds=paper.BOUNDS)
    expected = solve_spin(*scene.samples(), error_bounds=np.tile(paper.BOUNDS, (11, 1)))
    for estimate in (for_all.estimate(), for_each.estimate()):
        assert estimate.cost == pytest.approx(expected.cost) and estimate.relaxation_exact


def test_the_papers_angle_has_the_opposite_sign(random):
    scene = spin(random, np.arange(4.0), 0, rate=-0.4, start=Rotation.identity())
    outer = scene.body[:, :, None] * scene.reference[:, None]
    A = np.diag([0.0, 1, 1]) @ outer
    A[0] += np.diag([1.0, 0, 0]) @ outer.sum(axis=0)
    B = np.array([[0, 0, 0], [0, 0, 1], [0, -1, 0]]) @ outer[1:]
    assert solve_trigonometric_wahba(A, B).angle == pytest.approx(0.4)


def test_no_baseline_beats_the_optimum_and_some_miss_it():
    ratios = dict(
        zip(baselines.METHODS, run_trials(baselines.trial, 12, False)[..., 0].T, strict=True)
    )
    assert min(each.min() for each in ratios.values()) > 1 - 1e-7
    assert ratios["certified search"].max() < 1 + 1e-7
    assert ratios["alternation from rest"].max() > 10 and ratios["grid of 16 rates"].max() > 10
