"""Statuses, rivals, the mirror, wild samples and correlated residuals."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from sims.scenes import X_AXIS, directions, error, is_right, nees, spin, two_references
from spinfilter import solve_spin
from spinfilter._data.window import make_window
from spinfilter._window.fit import Start
from spinfilter._window.refine import refine_rate

T = np.arange(10.0)
BOTH = pytest.mark.parametrize("solver", ["sdp", "search"])


def slowly_turning(t):
    return np.column_stack([np.cos(t / 400), np.sin(t / 400), 0 * t])


@BOTH
@pytest.mark.parametrize("noise, sigma", [(0, None), (0, 1e-6), (0.02, 0.02), (0.02, None)])
@pytest.mark.parametrize("case", ["one", "opposite", "along the axis"])
def test_one_line_of_references_is_unobservable(random, solver, noise, sigma, case):
    start = Rotation.from_rotvec([0.3, -1, 0.5])
    line = start.apply(X_AXIS) if case == "along the axis" else directions(random, 1)[0]
    signs = np.ones(10) if case == "one" else (-1.0) ** T
    scene = spin(random, T, noise, reference=np.outer(signs, line), start=start)
    estimate = solve_spin(*scene.samples(), sigma=sigma, solver=solver)
    assert estimate.status == "unobservable" and not estimate.ok
    assert "second sensor" in estimate.reason
    assert np.isfinite(estimate.covariance).all()
    assert estimate.covariance[:3, :3].trace() > 1


@BOTH
@pytest.mark.parametrize("noise", [0, 0.01])
def test_tied_optima_are_ambiguous(random, solver, noise):
    reference = directions(random, 10)
    reference[::2] = X_AXIS  # these say nothing of the phase, which halves the sampling rate
    scene = spin(random, T, noise, rate=0.8, reference=reference, start=Rotation.identity())
    estimate = solve_spin(*scene.samples(), sigma=0.01, solver=solver)
    assert estimate.status == "ambiguous" and estimate.certified
    rates = sorted([estimate.spin_rate, *(rival.spin_rate for rival in estimate.rivals)])
    assert rates == pytest.approx([0.8 - math.pi, 0.8], abs=0.01)
    assert not estimate.rivals[0].ok


def test_odds_set_how_close_a_rival_must_come(random):
    reference = directions(random, 10)
    reference[::2] = [1, 0.01, 0]
    scene = spin(random, T, 0, rate=0.8, reference=reference, start=Rotation.identity())
    rival = solve_spin(*scene.samples(), sigma=0.01, odds=1e30).rivals[0]
    for share, status in ((0.9, "ok"), (1.1, "ambiguous")):
        odds = math.exp(share * rival.cost)
        assert solve_spin(*scene.samples(), sigma=0.01, odds=odds).status == status


@BOTH
def test_a_wrong_axis_or_a_jump_is_a_poor_fit(random, solver):
    t, body, reference = spin(random, T, 0.01, rate=1.0).samples()
    wrong_axis = solve_spin(t, body, reference, sigma=0.01, spin_axis="z", solver=solver)
    body[5:] = Rotation.from_rotvec([0, 0.5, 0]).apply(body[5:])
    jump = solve_spin(t, body, reference, sigma=0.01, solver=solver, reject_outliers=True)
    assert wrong_axis.status == jump.status == "poor_fit"
    assert wrong_axis.certified


@pytest.mark.parametrize("sigma", [0.02, None])
def test_pure_noise_is_never_ok(random, sigma):
    for _ in range(60):
        noise = T, directions(random, 10), directions(random, 10)
        assert not solve_spin(*noise, sigma=sigma, solver="search", reject_outliers=True).ok


@pytest.mark.parametrize("sigma", [0.01, None])
@pytest.mark.parametrize("spin_axis", ["x", "auto"])
def test_wild_samples_are_named_and_left_out(random, sigma, spin_axis):
    scene = spin(random, np.arange(14.0), 0.01)
    scene.body[[2, 9]] = directions(random, 2)
    options = {"sigma": sigma, "spin_axis": spin_axis}
    estimate = solve_spin(*scene.samples(), reject_outliers=True, **options)
    kept = solve_spin(*scene.samples(np.delete(np.arange(14), [2, 9])), **options)
    assert estimate.ok and list(estimate.outliers) == [2, 9]
    assert estimate.cost == pytest.approx(kept.cost) and estimate.certified
    assert not len(solve_spin(*scene.samples(), **options).outliers)


def test_good_samples_are_seldom_left_out(random):
    scenes = [spin(random, T, 0.03) for _ in range(150)]
    for sigma in (0.03, None):
        options = {"sigma": sigma, "solver": "search", "reject_outliers": True}
        assert sum(len(solve_spin(*s.samples(), **options).outliers) for s in scenes) <= 2


@pytest.mark.parametrize("spin_axis", ["x", "auto"])
def test_the_mirror_is_a_rival_and_a_hint_settles_it(random, spin_axis):
    t, start = np.arange(100.0), Rotation.from_euler("yz", [-0.7, 1.5])
    scene = spin(random, t, 0.01, rate=1.0, reference=slowly_turning(t), start=start)
    true_axis = start.apply(X_AXIS)
    estimate = solve_spin(*scene.samples(), sigma=0.01, spin_axis=spin_axis)
    assert estimate.status == "ambiguous"
    axes = np.array([each.inertial_spin_axis for each in (estimate, *estimate.rivals)])
    for axis in (true_axis, true_axis * [1, 1, -1]):
        assert (axes @ axis).max() > 0.999
    hinted = solve_spin(*scene.samples(), sigma=0.01, spin_axis=spin_axis, axis_hint=(0, 0, 1))
    assert hinted.ok and hinted.inertial_spin_axis @ true_axis > 0.999


def test_a_hint_that_the_data_contradict_is_not_obeyed(random):
    scene = spin(random, T, 0.01, rate=1.0)
    estimate = solve_spin(*scene.samples(), sigma=0.01, axis_hint=-scene.attitude[0].apply(X_AXIS))
    assert estimate.status == "poor_fit" and "axis_hint" in estimate.reason


def test_an_unknown_axis_is_found_with_an_honest_covariance(random):
    scores = []
    for _ in range(80):
        scene = spin(random, np.arange(15.0), 0.02, axis=directions(random, 1)[0])
        estimate = solve_spin(*scene.samples(), sigma=0.02, spin_axis="auto")
        assert estimate.ok and estimate.spin_rate >= 0
        assert is_right(estimate, scene, -1, degrees=6, rate=0.15)
        scores.append(nees(estimate, scene, -1))
    assert np.mean(scores) == pytest.approx(6, abs=1.2)


def test_an_unknown_axis_misses_no_optimum_of_two_alternating_sensors(random):
    for count in [10, 60] * 100:
        # Near these rates an alias, or another axis, fits almost as well as the truth.
        rate = random.choice([0.5, 0.94]) * math.pi + random.uniform(-0.1, 0.1)
        references = two_references(random, count)
        scene = spin(random, np.arange(count), 0.09, rate=rate, reference=references)
        estimate = solve_spin(*scene.samples(), sigma=0.09, spin_axis="auto")
        window = make_window(*scene.samples(), 0.09)
        near_truth = refine_rate(window, Start(scene.angular_velocity[0]), (0.0, math.pi))
        assert estimate.cost <= near_truth.cost + 1e-3
        if np.linalg.norm(near_truth.rate - estimate.angular_velocity) > 0.05:
            assert not estimate.ok or near_truth.cost > estimate.cost + math.log(1000)


def test_correlated_residuals_are_allowed_for(random):
    scores, t = [], np.arange(400.0)
    for _ in range(40):
        reference = np.array([[1, 0, 0], [0.6, 0.8, 0]])[np.arange(400) // 2 % 2]
        scene = spin(random, t, 0, rate=0.7, reference=reference)
        drift = lfilter([math.sqrt(1 - 0.9**2)], [1, -0.9], random.normal(size=(400, 3)), axis=0)
        estimate = solve_spin(t, scene.body, reference + 0.02 * drift, sigma=0.02)
        assert estimate.ok and "correlated" in estimate.reason
        scores.append(nees(estimate, scene, -1, X_AXIS))
    assert 1.5 < np.mean(scores) < 6


def test_sigma_is_estimated_when_not_given(random):
    scene = spin(random, np.arange(500.0), 0.03)
    estimate, stated = (solve_spin(*scene.samples(), sigma=sigma) for sigma in (None, 0.03))
    assert estimate.ok and "correlated" not in estimate.reason
    assert estimate.residual_sigma == pytest.approx(0.03, rel=0.08)
    assert estimate.covariance.trace() == pytest.approx(stated.covariance.trace(), rel=0.16)
    assert np.abs(error(estimate, scene, -1)).max() < 0.02
