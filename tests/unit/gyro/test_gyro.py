"""The start from a gyro and its loop, against brute force and SciPy's rotations."""

import functools
import itertools
import math

import numpy as np
import pytest
from accuracy import CONSISTENT, assert_accurate
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from sims import gyro
from sims.scenes import directions
from spinfilter import GyroInitializer, InputError, SpinFilter

BIAS_SIGMA = math.radians(1)


def steady_turn(random, epochs, step, sigma):
    """At a constant rate, which SciPy integrates exactly for any bias."""
    t, (rate, bias) = np.arange(epochs) * step, random.normal(size=(2, 3)) * [[0.1], [0.015]]
    attitude = Rotation.random(rng=random) * Rotation.from_rotvec(np.outer(t, rate))
    reference = directions(random, epochs)
    body = attitude.inv().apply(reference) + random.normal(0, sigma, (epochs, 3))
    body /= np.linalg.norm(body, axis=1, keepdims=True)
    return gyro.Readings(t, body, reference, np.tile(rate + bias, (epochs, 1)), attitude, bias)


def cost_of(bias, given, sigma):
    carried = Rotation.from_rotvec(np.outer(given.t, given.gyro[0] - bias)).apply(given.body)
    misfit = Rotation.align_vectors(given.reference, carried)[1]
    return (misfit / sigma) ** 2 / 2 + bias @ bias / BIAS_SIGMA**2 / 2


def test_the_optimum_and_its_bound_agree_with_brute_force(random):
    """The proof has a budget, which a window that turns many times can pass."""
    grid, proofs = np.array(list(itertools.product(np.linspace(-0.06, 0.06, 11), repeat=3))), []
    for given in (steady_turn(random, 10, 14.0, 0.1) for _ in range(6)):
        ranked = sorted(grid, key=functools.partial(cost_of, given=given, sigma=0.1))
        starts = [given.bias, *ranked[:4], *ranked[::250]]
        optima = [minimize(cost_of, start, (given, 0.1)).fun for start in starts]
        found = given.solved(sigma=0.1, reject_outliers=False)
        assert found.lower_bound <= min(optima) == pytest.approx(found.cost, rel=1e-4)
        proofs.append(found.certified and np.ptp(optima) > 5)
    assert sum(proofs) >= 3, "too few were proved against a second optimum"


def test_the_covariance_fits_the_errors_of_tumblers_and_steered_satellites(random):
    squares = []
    for kind in ["brick", "steered"] * 30:
        given = gyro.readings(random, 30, kind=kind, flights=1)
        found = given.solved()
        assert found.ok and found.certified
        squares.append(given.error(found) @ np.linalg.solve(found.covariance, given.error(found)))
    assert 4.5 < np.mean(squares) < 8


def test_a_faster_gyro_follows_a_coning_motion(random):
    def rate(t):
        return np.array([0.4 * np.cos(2 * t), 0.4 * np.sin(2 * t), 0.3])

    def slope(t, matrix):
        return np.cross(matrix.reshape(3, 3), rate(t)).ravel()

    t, bias = np.arange(601) / 20, np.radians([1, -2, 0.5])
    path = solve_ivp(slope, (0, 30), np.eye(3).ravel(), t_eval=t, rtol=1e-10, atol=1e-12).y.T
    attitude = Rotation.from_matrix(path.reshape(-1, 3, 3))
    initializer = GyroInitializer(16, sigma=1e-4, gyro_noise=1e-6)
    for row, time in enumerate(t):
        vectors = () if row % 40 else (attitude[row].inv().apply(np.eye(3)[:2]), np.eye(3)[:2])
        initializer.add(time, *vectors, gyro=rate(time) + bias)
    found = initializer.estimate()
    error = np.append((found.attitude.inv() * attitude[-1]).as_rotvec(), bias - found.gyro_bias)
    sigmas = np.sqrt(found.covariance.diagonal())
    assert found.ok and (np.abs(error) < sigmas).all() and sigmas[:3].max() < 2e-4


def test_wild_vectors_are_left_out(random):
    given = gyro.readings(random, 30, kind="brick", flights=1)
    given.body[[4, 17], 0] = directions(random, 2)
    found = given.solved()
    assert found.ok and found.outliers.tolist() == [8, 34]
    assert np.linalg.norm(given.error(found)[:3]) < 0.01


def test_a_gyro_in_degrees_is_a_poor_fit_that_names_the_unit(random):
    given = gyro.readings(random, 10, kind="brick", flights=1)
    found = given._replace(gyro=np.degrees(given.gyro)).solved()
    assert found.status == "poor_fit" and "rad/s" in found.reason


def test_one_fixed_reference_is_unobservable(random):
    given = steady_turn(random, 20, 1.0, 0.0)
    reference = np.tile([0.0, 0.0, 1.0], (20, 1))
    found = given._replace(reference=reference, body=given.attitude.inv().apply(reference)).solved()
    assert found.status == "unobservable"


def test_the_loop_finds_the_bias_and_starts_again_after_a_jump(random):
    t, body, reference, rates, attitude, bias = gyro.readings(
        random, 200, kind="steered", flights=1
    )
    turn = Rotation.from_rotvec(np.outer(t >= t[100], [0.5, -0.4, 0.3]))
    body[100:] = body[100:] @ (attitude.inv() * turn * attitude)[100:].as_matrix()
    loop = SpinFilter(GyroInitializer(sigma=gyro.SIGMA))
    samples = np.repeat(t, 2), body.reshape(-1, 3), reference.reshape(-1, 3)
    track = loop.run(*samples, gyro=np.repeat(rates, 2, axis=0), hindsight=True)
    assert [each.kind for each in track.events] == ["lock", "lost", "lock"]
    assert_accurate(track, turn * attitude, 0.85, 0.3, CONSISTENT)
    assert loop.at(t[-1]).gyro_bias == pytest.approx(bias, abs=2e-4)


def test_a_gyro_needs_its_own_initializer():
    with pytest.raises(InputError, match="GyroInitializer"):
        SpinFilter().step(0.0, (1, 0, 0), (1, 0, 0), gyro=(0, 0, 0))
