"""A window's answer against its aliases, a precession, a nutation and a jump."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from sims.scenes import X_AXIS, error, spin
from spinfilter import Sensor, SpinFilter, Torques, simulate, solve_spin
from spinfilter._data.window import make_window
from spinfilter._window.fit import Start, evaluate_motion
from spinfilter._window.precession import precession_of
from spinfilter._window.torque_fit import GaussNewton, _Point

PAIR = np.array([[0, 0.6, 0.8], [0.8, 0.6, 0]])


def squared_error(estimate, truth, row=-1):
    miss = error(estimate, truth, row)[:3]
    return miss @ np.linalg.solve(estimate.covariance[:3, :3], miss)


def frames(random, count, rate, jitter=0.0, lag=0.0, axis=X_AXIS):
    """Two sensors that are read twice a second."""
    t = np.repeat(0.5 * np.arange(count) + random.uniform(0, jitter, count), 2)
    t[1::2] += lag
    return spin(random, t, 0.01, rate=rate, axis=axis, reference=np.tile(PAIR, (count, 1)))


@pytest.mark.parametrize("rate", [1.0, 7.5, -11.0, 40.0, -130.0])
@pytest.mark.parametrize("spin_axis, sigma", [("x", 0.01), (None, None), ("auto", 0.01)])
def test_uneven_times_tell_a_fast_spin_from_its_alias(random, rate, spin_axis, sigma):
    scene = frames(random, 30, rate, jitter=0.01)
    found = solve_spin(*scene.samples(), sigma=sigma, spin_axis=spin_axis, axis_sigma=0.03)
    assert found.ok and found.angular_velocity[0] == pytest.approx(rate, abs=0.01)
    assert "assumes" not in found.reason and squared_error(found, scene) < 21


@pytest.mark.parametrize("jitter", [0, 1e-5])
def test_even_times_state_what_they_assume(random, jitter):
    samples = frames(random, 20, 7.5, jitter).samples()
    found, bounded = (solve_spin(*samples, rate_bounds=bounds) for bounds in (None, (2, 12)))
    assert found.ok and "assumes a rate under 6.28 rad/s" in found.reason
    assert found.spin_rate == pytest.approx(7.5 - 4 * math.pi, abs=0.01)
    assert bounded.spin_rate == pytest.approx(7.5, abs=0.01) and "assumes" not in bounded.reason


def test_noise_seldom_favours_an_alias(random):
    for jitter in np.geomspace(1e-4, 0.1, 150):
        found = solve_spin(*frames(random, 12, 1.0, jitter).samples(), sigma=0.01)
        assert found.spin_rate == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("lag", [1e-4, 0.003, 0.04])
def test_sensors_that_are_stamped_apart_count_as_one_frame(random, lag):
    for count in (5, 6, 11):
        found = solve_spin(*frames(random, count, 1.0, lag=lag).samples(), sigma=0.01)
        assert found.ok and found.spin_rate == pytest.approx(1, abs=0.03)


def magnetised(seed, dipole, rate=0.4, seconds=900):
    def field(t):
        return fleet.ORBIT.magnetic_field(fleet.START + 7001 * seed + t)

    return simulate(
        seconds,
        [Sensor("mag", field, period=3)],
        inertia=(0.04, 0.025, 0.024),
        spin_rate=rate,
        torques=Torques(field=field, dipole=(dipole, 0, 0)),
        seed=seed,
    )


def test_a_magnetised_spinner_is_never_ok_and_wrong():
    scores, fooled = [], 0
    for seed, dipole in enumerate([0.3, -0.25, 0.2, -0.15, 0.1, -0.03]):
        truth = magnetised(seed, dipole, rate=0.4 * (-1) ** (seed // 2))
        for count in (80, 160, 300):
            samples = truth.t[:count], truth.body[:count], truth.reference[:count]
            if (found := solve_spin(*samples, sigma=0.01)).ok:
                scores.append(squared_error(found, truth, count - 1))
            free = solve_spin(*samples, sigma=0.01, torque_sigma=0)
            fooled += free.ok and squared_error(free, truth, count - 1) > 36
    assert fooled and len(scores) >= 9 and max(scores) < 21 and 1 < np.mean(scores) < 5


def test_the_loop_allows_for_the_precession_that_it_starts_from():
    truth = magnetised(2, 0.2, seconds=1500)
    track = SpinFilter().run(truth.t, truth.body, truth.reference, 0.01)
    tracked, _, nees, wrong = fleet.score(track, truth.attitude)
    assert tracked > 0.4 and 0.5 < nees < 9 and not wrong


def test_the_precessions_jacobian_matches_finite_differences():
    truth = magnetised(0, 0.2, seconds=600)
    window = make_window(truth.t, truth.body, truth.reference, 0.01)
    like = evaluate_motion(
        window, Start(truth.angular_velocity[-1]), quaternion=truth.attitude[-1].as_quat()
    )
    descent = GaussNewton(window, None, 2e-5, precession=precession_of(window, like, 2e-5))
    terms = np.append(np.zeros(9), [-0.7, 0.5, -0.3, 0.2])

    def evaluate(terms):
        return descent._evaluate(like, np.eye(19), _Point(like.quaternion, like.start, terms))

    steps = 1e-6 * np.eye(13)[9:]
    slopes = [(evaluate(terms - s)[0].cost - evaluate(terms + s)[0].cost) / 2e-6 for s in steps]
    assert evaluate(terms)[1][15:] == pytest.approx(slopes, rel=2e-3)


@pytest.mark.parametrize("moments", [(15, 11, 10), (11, 10, 10), (19, 10, 10)])
@pytest.mark.parametrize("seconds, angle", [(12, 0.1), (60, 0.1), (600, 0.03)])
def test_a_nutation_is_in_the_sigma(moments, seconds, angle):
    scores, sensors = [], [Sensor("a", PAIR[0]), Sensor("b", PAIR[1])]
    for seed in range(5):
        truth = simulate(
            seconds, sensors, inertia=moments, nutation=angle * (seed + 2) / 6, seed=seed
        )
        found = solve_spin(truth.t, truth.body, truth.reference, axis_sigma=0.035 * (seed % 2))
        assert found.ok and "nutation" in found.reason
        scores.append(squared_error(found, truth))
    assert max(scores) < 16 and np.mean(scores) > 0.5


def test_a_steady_spin_is_seldom_said_to_nutate(random):
    found = [solve_spin(*frames(random, 15, 1.0).samples(), solver="search") for _ in range(200)]
    assert all(one.ok for one in found) and sum("nutation" in one.reason for one in found) <= 6


@pytest.mark.parametrize("sigma", [0.01, None])
@pytest.mark.parametrize("count, degrees", [(2, 8), (10, 4), (60, 3), (20, 30)])
def test_a_late_jump_that_passes_for_noise_is_refused(random, sigma, count, degrees):
    scene = frames(random, 500, 1.0)
    reference, knock = scene.reference.copy(), Rotation.from_euler("z", degrees, degrees=True)
    reference[-count:] = knock.apply(reference[-count:])
    found = solve_spin(scene.t, scene.body, reference, sigma=sigma)
    miss = (found.attitude.inv() * knock * scene.attitude[-1]).as_rotvec()
    assert not found.ok or miss @ np.linalg.solve(found.covariance[:3, :3], miss) < 16
    assert solve_spin(*scene.samples(), sigma=sigma).ok
