"""Scalar measurements in every part of the library."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from sims.scenes import X_AXIS, directions, is_right, nees, spin
from spinfilter import (
    InputError,
    Projections,
    Sensor,
    SpinFilter,
    SpinInitializer,
    SpinMEKF,
    simulate,
    solve_spin,
)
from spinfilter._data import measurement
from spinfilter._data.tables import make_table
from spinfilter._dynamics.dynamics import SHAPES, Dynamics
from spinfilter._window.robust_equations import joint_equations


def in_a_plane(t):
    return np.column_stack([np.cos(t / 400), np.sin(t / 400), 0 * t])


def spinner(seed, kind="photodiode", seconds=80):
    scalar = Sensor(
        "sun",
        (0.3, 0.5, 0.8),
        normal=(0, 1, 0),
        kind=kind,
        period=0.1 if kind == "slit" else 1,
        offset=0.5,
    )
    return simulate(seconds, [Sensor("mag", in_a_plane), scalar], spin_rate=1.0, seed=seed)


@pytest.mark.parametrize(
    "kind", [measurement.DIRECTION, measurement.PROJECTION, measurement.PHOTODIODE]
)
def test_the_joint_equations_match_finite_differences(random, kind):
    t, tensor, rate = np.linspace(-3, 0, 12), np.diag([0.7, 1.0, 1.3]), np.array([0.3, 0.5, -0.2])
    normals, reference = directions(random, 12), directions(random, 12)
    attitude, is_vector = Rotation.from_rotvec([0.3, 2, -1]), kind == measurement.DIRECTION

    def predicted(change):
        dynamics = Dynamics(tensor + np.tensordot(change[6:], SHAPES, 1), SHAPES)
        turns = Rotation.from_quat(dynamics.trajectory(rate + change[3:6], t)[0])
        seen = (attitude * Rotation.from_rotvec(change[:3]) * turns).inv().apply(reference)
        light = np.vecdot(normals, seen)[:, None]
        return seen if is_vector else light.clip(0) if kind == measurement.PHOTODIODE else light

    exact, steps = predicted(np.zeros(11)), 1e-6 * np.eye(11)
    jacobian = np.column_stack([(predicted(d) - predicted(-d)).ravel() / 2e-6 for d in steps])
    table = make_table(t, kind, 1.0, exact if is_vector else normals, reference, exact[:, 0])
    path = Dynamics(tensor, SHAPES).path(rate, t, errors=True)
    information, _, _, cost = joint_equations(table, path, attitude.as_quat())
    assert cost < 1e-20 and information == pytest.approx(jacobian.T @ jacobian, abs=1e-6)


def test_the_fit_is_scipys_least_squares(random):
    scene, normals, sun = (
        spin(random, np.arange(12.0), 0.01, rate=0.7),
        directions(random, 12),
        np.array([0, 0, 2.0]),
    )
    values = np.vecdot(normals, scene.attitude.inv().apply(sun)) + 0.01 * random.normal(size=12)
    found = solve_spin(
        *scene.samples(), sigma=0.01, projections=Projections(scene.t, values, normals, sun, 0.01)
    )

    def misses(x):
        to_body = (
            scene.attitude[-1]
            * Rotation.from_rotvec(x[:3])
            * Rotation.from_rotvec(np.outer(scene.t - 11, x[3] * X_AXIS))
        ).inv()
        return (
            np.append(
                scene.body - to_body.apply(scene.reference),
                values - np.vecdot(normals, to_body.apply(sun)),
            )
            / 0.01
        )

    best = least_squares(misses, [0, 0, 0, 0.7])
    assert found.ok and not found.certified
    assert [found.cost, found.spin_rate] == pytest.approx([best.cost, best.x[3]], rel=1e-3)


@pytest.mark.parametrize("kind", ["linear", "photodiode", "slit"])
def test_they_decide_the_mirror_with_an_honest_covariance(kind):
    scores, alone = [], 0
    for seed in range(25):
        truth = spinner(seed, kind)
        samples = truth.t, truth.body, truth.reference
        alone += solve_spin(*samples, sigma=0.01).ok
        estimate = solve_spin(
            *samples, sigma=0.01, projections=[p[p.t <= 79] for p in truth.projections]
        )
        scores += [nees(estimate, truth, -1, X_AXIS)] * estimate.ok
    assert (
        alone <= 5 and len(scores) >= 18 and np.mean(scores) == pytest.approx(4, abs=2)
    )  # three sigmas


def test_the_loop_and_the_smoother_take_them():
    truth = spinner(1, seconds=150)
    (diode,), samples = truth.projections, (truth.t, truth.body, truth.reference)
    start = SpinInitializer(sigma=0.01, axis_sigma=0)
    stepper = SpinFilter(start)
    for row, sample in enumerate(zip(*samples, strict=True)):
        state = stepper.step(*sample)
        last = stepper.step(diode.t[row], projections=diode[row])
    assert is_right(state, truth, -1, degrees=1, rate=1e-3)
    track = SpinFilter(start).run(*samples, projections=diode, smooth=True)
    assert track.tracking.all() and is_right(track[0], truth, 0, degrees=1, rate=1e-3)
    assert (track[-1].attitude.inv() * last.attitude).magnitude() < 0.01


def test_the_mekf_learns_from_one_number():
    ekf = SpinMEKF.from_guess(Rotation.from_rotvec([0, 0, 0.05]), (0, 0, 0), 0.01 * np.eye(6))
    slit = Projections(0, 0, (0, 1, 0), (1, 0, 0), 1e-4)
    assert ekf.innovation(projections=slit)[1].item() == pytest.approx(0.01, rel=0.01)
    ekf.update(projections=slit)
    assert ekf.attitude.magnitude() < 1e-3


def test_too_few_vectors_or_a_wrong_normal_is_said():
    truth = spinner(1, "linear")
    (sun,), samples = truth.projections, (truth.t, truth.body, truth.reference)
    few = solve_spin(*(part[:2] for part in samples), sigma=0.01, projections=sun)
    assert few.status == "unobservable" and "too few vectors" in few.reason
    wrong = Projections(sun.t, sun.value, (1, 0, 0), sun.reference, 0.01)
    assert solve_spin(*samples, sigma=0.01, projections=wrong).status == "poor_fit"
    with pytest.raises(InputError, match="normal has a zero vector"):
        Projections(sun.t, sun.value, (0, 0, 0), sun.reference, 0.01)
