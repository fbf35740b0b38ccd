import math

import numpy as np
import pytest
from filterpy.common import Saver
from filterpy.kalman import ExtendedKalmanFilter
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from sims import consistency
from sims.campaign import run_trials
from sims.scenes import directions, error, spin
from spinfilter import Disturbance, Sensor, SpinfilterWarning, SpinMEKF, simulate, solve_spin


@pytest.fixture
def scene(random):
    return spin(random, 1.7e9 + np.arange(60) * 0.1, 0.01, rate=2.0)


@pytest.fixture
def start(scene):
    return solve_spin(*scene.samples(slice(10)), sigma=0.01, solver="search")


def test_the_covariance_is_consistent_at_the_hand_over_and_later():
    assert run_trials(consistency.hand_over, 200).mean(axis=0) == pytest.approx([4, 4], abs=0.5)


@pytest.mark.parametrize("inertia", [None, (15, 11, 10)])
def test_one_long_prediction_equals_many_short_ones(start, inertia):
    once, often = (SpinMEKF(start, inertia=inertia, rate_noise=1e-3) for _ in range(2))
    once.predict(20.0)
    for _ in range(200):
        often.predict(0.1)
    assert once.time == pytest.approx(often.time, abs=1e-6)
    assert (once.attitude.inv() * start.attitude_at(start.time + 20)).magnitude() < 1e-9
    assert (once.attitude.inv() * often.attitude).magnitude() < 1e-9
    assert once.covariance == pytest.approx(often.covariance, abs=1e-9 if inertia is None else 1e-5)


def test_filterpys_own_tools_give_right_answers(scene, start):
    ekf, twin = SpinMEKF(start), SpinMEKF(start)
    assert isinstance(ekf, ExtendedKalmanFilter)
    saver, attitudes = Saver(ekf, save_current=True), []
    for t, body, reference in zip(*scene.samples(slice(10, 20)), strict=True):
        twin.predict_update(t - twin.time, body, reference, 0.01)
        ekf.predict(t - ekf.time)
        misfit, spread = ekf.innovation(body, reference, 0.01)
        assert math.cos(np.linalg.norm(misfit)) == pytest.approx(
            ekf.attitude.apply(body) @ reference
        )
        ekf.update(body, reference, 0.01)
        assert ekf.mahalanobis**2 == pytest.approx(misfit @ np.linalg.solve(spread, misfit))
        assert ekf.log_likelihood == pytest.approx(multivariate_normal(cov=spread).logpdf(misfit))
        saver.save()
        attitudes.append(ekf.attitude.as_quat())
    assert (twin.covariance == ekf.covariance).all()
    assert np.array([each.as_quat() for each in saver.attitude[1:]]) == pytest.approx(
        np.array(attitudes)
    )
    saver.to_array()
    assert saver.P.shape == (11, 6, 6) and saver.K.shape == (11, 6, 2)
    assert np.ptp(saver.angular_velocity[:, 0]) > 0


def test_vectors_of_one_epoch_may_come_together_or_apart(scene, start):
    together, apart = SpinMEKF(start), SpinMEKF(start)
    body = scene.attitude[9].apply(np.eye(3), inverse=True)
    together.update(body, np.eye(3), [0.01, 0.02, 0.03])
    for i in range(3):
        apart.predict(scene.t[9] - apart.time)
        apart.update(body[i], np.eye(3)[i], 0.01 * (i + 1))
    assert (together.attitude.inv() * apart.attitude).magnitude() < 1e-4
    assert np.abs(together.covariance - apart.covariance).max() < 0.01 * apart.covariance.max()


def test_time_does_not_drift_or_run_backwards_by_rounding(random):
    ekf = SpinMEKF.from_guess(Rotation.identity(), (1, 0, 0), np.eye(6) * 1e-6, time=0.1)
    for t in np.repeat(np.sort(10 ** random.uniform(0, 6, 300)), 2):
        ekf.predict(t - ekf.time)
    assert ekf.time == pytest.approx(t, rel=1e-15)


def test_a_vector_that_points_backwards_is_a_large_misfit():
    ekf = SpinMEKF.from_guess(Rotation.identity(), (1, 0, 0), np.eye(6))
    assert np.linalg.norm(ekf.innovation((0, 0, -1), (0, 0, 1), 0.01)[0]) == pytest.approx(math.pi)


def test_one_reference_leaves_the_uncertainty_about_it_growing(random):
    sun = np.array([0.6, 0.0, 0.8])
    scene = spin(random, np.arange(620.0), 0.02, rate=0.9)
    ekf = SpinMEKF(solve_spin(*scene.samples(slice(20)), sigma=0.02), rate_noise=1e-3)
    sigmas = []
    for row in range(20, 620):
        body = scene.attitude[row].apply(sun, inverse=True) + 0.02 * random.normal(size=3)
        ekf.predict_update(1.0, body, sun, 0.02)
        about = ekf.attitude.apply(sun, inverse=True)
        sigmas.append(math.sqrt(about @ ekf.covariance[:3, :3] @ about))
    assert (np.diff(sigmas[50::100]) > 0).all() and sigmas[-1] > 2 * sigmas[0]
    assert abs(error(ekf, scene, -1)[:3] @ about) < 3 * sigmas[-1]


def test_doubtful_starts_are_warned_of(scene, start):
    with pytest.warns(SpinfilterWarning, match="intermediate"):
        SpinMEKF(start, inertia=(11, 10, 15))
    with pytest.warns(SpinfilterWarning, match="not ok"):
        SpinMEKF(solve_spin(*scene.samples(), sigma=1e-5))


def test_filterpys_q_r_and_missing_measurement_are_honoured(scene, start):
    own, plain = SpinMEKF(start), SpinMEKF(start, rate_noise=0)
    own.Q, own.R = 1e-4 * np.eye(6), 0.25 * np.eye(2)
    for ekf in (own, plain):
        ekf.predict(0.1)
        ekf.update(None)
    assert own.covariance == pytest.approx(plain.covariance + 1e-4 * np.eye(6))
    sample = scene.body[10], scene.reference[10]
    assert own.innovation(*sample)[1] == pytest.approx(own.innovation(*sample, 0.5)[1])
    with pytest.warns(SpinfilterWarning, match="sigma overrides"):
        own.update(*sample, 0.01)
    assert (0.25 * np.eye(2) == own.R).all() and (1e-4 * np.eye(6) == own.Q).all()


def test_a_q_an_r_and_an_x_are_obeyed_whatever_their_values(scene, start):
    ekf, sample = SpinMEKF(start, rate_noise=1e-2), (scene.body[9], scene.reference[9])
    ekf.Q, ekf.R, ekf.x = np.zeros((6, 6)), np.eye(2), np.zeros((6, 1))
    ekf.predict(0.0)
    ekf.update(*sample)
    assert not ekf.Q.any() and ekf.S[0, 0] == pytest.approx(1, abs=0.01)

    written = SpinMEKF(start)
    written.predict(0.1)
    written.Q[3, 3] = 1.0
    written.predict(0.1)
    assert written.P[3, 3] == pytest.approx(1, abs=0.01)

    turned, turn = SpinMEKF(start, gate=None), np.array([0.01, -0.02, 0.005])
    turned.x = np.append(turn, np.zeros(3))[:, None]
    turned.update(*sample, 1.0)
    assert (start.attitude.inv() * turned.attitude).as_rotvec() == pytest.approx(turn, abs=1e-5)


def test_a_saver_stacks_across_missing_and_rejected_measurements(scene, start):
    saver = Saver(ekf := SpinMEKF(start))
    for row, body in enumerate([scene.body[10], None, -scene.body[12], scene.body[13]], 10):
        ekf.predict_update(scene.t[row] - ekf.time, body, scene.reference[row], 0.01)
        saver.save()
    saver.to_array()
    assert saver.z.shape == (4, 2) and list(saver.rejected) == [0, 0, 1, 1]


def squared_error(ekf, truth, row):
    miss = error(ekf, truth, row)[:3]
    return miss @ np.linalg.solve(ekf.covariance[:3, :3], miss)


def test_the_gate_keeps_out_one_vector_of_an_epoch_and_none_is_filterpys_update(scene, start):
    gated, plain, alone = SpinMEKF(start), SpinMEKF(start, gate=None), SpinMEKF(start)
    body = scene.attitude[9].apply(np.eye(3), inverse=True)
    alone.update(body[:2], np.eye(3)[:2], 0.01)
    body[2] = body[0]
    for ekf in (gated, plain):
        ekf.update(body, np.eye(3), 0.01)
    assert (gated.rejected, plain.rejected) == (1, 0) and gated.doubted and not plain.doubted
    assert (gated.P == alone.P).all() and squared_error(plain, scene, 9) > 100


@pytest.mark.parametrize("seed", range(8))
def test_after_a_knock_it_is_never_sure_and_wrong_and_recovers(seed):
    random, sensors = np.random.default_rng(seed), [Sensor("a", (1, 0, 0)), Sensor("b", (0, 1, 1))]
    knock = Disturbance(20, turn=random.uniform(0.1, 2) * directions(random, 1)[0])
    truth = simulate(70, sensors, disturbances=[knock], seed=seed)
    ekf = SpinMEKF(solve_spin(truth.t[:20], truth.body[:20], truth.reference[:20], sigma=0.01))
    for row in range(20, 140, 2):
        ekf.predict_update(1.0, truth.body[row : row + 2], truth.reference[row : row + 2], 0.01)
        assert squared_error(ekf, truth, row) < 36
    assert not ekf.doubted and np.linalg.norm(error(ekf, truth, -1)[:3]) < 0.02


def test_a_covariance_that_the_user_resets_widens_no_torque(scene, start):
    ekf = SpinMEKF(start)
    for row in range(10, 20):
        ekf.predict_update(scene.t[row] - ekf.time, scene.body[row], scene.reference[row], 0.01)
    ekf.P[:] = 0.1**2 * np.eye(6)
    fresh = SpinMEKF.from_guess(ekf.attitude, ekf.angular_velocity, ekf.P)
    ekf.predict(100.0)
    fresh.predict(100.0)
    assert ekf.P.diagonal() == pytest.approx(fresh.P.diagonal(), rel=1e-3)


def test_the_likelihood_is_finite_for_very_unequal_sigmas():
    ekf = SpinMEKF.from_guess(Rotation.identity(), (0, 0, 0), 1e-14 * np.eye(6))
    ekf.update(np.eye(3)[:2], np.eye(3)[:2], [1e-6, 0.1])
    assert ekf.log_likelihood == pytest.approx(-2 * math.log(math.tau * 1e-6 * 0.1), abs=0.02)


def test_a_filter_given_an_inertia_learns_nutation_from_a_pure_spin():
    truth = simulate(200, [Sensor("any")], spin_rate=1, nutation=0.02)
    start = solve_spin(truth.t[:10], truth.body[:10], truth.reference[:10])
    ekf = SpinMEKF(start, inertia=(15, 11, 10), rate_noise=0)
    for row in range(10, 200):
        ekf.predict_update(1.0, truth.body[row], truth.reference[row], 0.01)
    transverse = np.linalg.norm(truth.angular_velocity[-1, 1:])
    assert np.linalg.norm(error(ekf, truth, -1)[3:]) < transverse / 10
