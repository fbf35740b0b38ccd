"""The models and their Jacobians, against SciPy and finite differences."""

import math

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from sims.scenes import spin
from spinfilter import Disturbance, InputError, Sensor, SpinMEKF, simulate
from spinfilter._data.window import make_window
from spinfilter._dynamics.dynamics import SHAPES, STEADY, Dynamics, known_inertia
from spinfilter._dynamics.second_order import euler_hessians
from spinfilter._dynamics.shapes import confine
from spinfilter._dynamics.transition import transition
from spinfilter._dynamics.unmodelled_torque import TORQUE_TIME, perturbed_path
from spinfilter._window.fit import Start, evaluate_motion

TILT = Rotation.from_rotvec([0.3, 0.2, -0.5]).as_matrix()
TENSOR = TILT @ np.diag([2.0, 3.0, 4.5]) @ TILT.T
MODELS = pytest.mark.parametrize(
    "dynamics",
    [STEADY, known_inertia(TENSOR), Dynamics(TENSOR, SHAPES)],
    ids=["constant", "euler", "uncertain inertia"],
)
RATES = pytest.mark.parametrize(
    "rate", [(0, 0, 0), (1e-9, 0, 2e-9), (0.3, -0.8, 0.5), (0, math.pi, 0), (4, 9, -12)]
)


def slopes(function, size, step=1e-6):
    return np.stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)], -1)


def step_of(dynamics, rate, dt):
    size = 6 + len(dynamics.shapes)
    return transition(
        np.array([0.0, 0, 0, 1, *rate]), *dynamics[:2], np.zeros((size, size)), dt, 1.0, 0.0
    )


def changed(dynamics, change):
    return dynamics._replace(tensor=dynamics.tensor + np.tensordot(change[6:], dynamics.shapes, 1))


@MODELS
@RATES
@pytest.mark.parametrize("dt", [1.0, -0.7])
def test_the_transition_matrix_matches_finite_differences(dynamics, rate, dt):
    state, matrix, _ = step_of(dynamics, rate, dt)

    def moved(change):
        turns, rates = changed(dynamics, change).trajectory(rate + change[3:6], np.array([dt]))
        attitude = Rotation.from_rotvec(change[:3]) * Rotation.from_quat(turns[0])
        return np.append((Rotation.from_quat(state[:4]).inv() * attitude).as_rotvec(), rates[0])

    assert matrix[:6] == pytest.approx(slopes(moved, len(matrix)), abs=1e-6)


@RATES
@pytest.mark.parametrize("dt", [1.5, -1.5])
def test_the_process_noise_is_the_integral_of_the_transition(rate, dt):
    def spread(s):
        from_rate = step_of(STEADY, rate, float(s))[1][:, 3:]
        return from_rate @ from_rate.T

    expected = quad_vec(spread, *sorted([0, dt]))[0]
    assert step_of(STEADY, rate, dt)[2] == pytest.approx(expected, abs=1e-9)


def test_the_second_derivatives_of_eulers_equations_match_finite_differences():
    rate = np.array([0.3, -0.8, 0.5])

    def acceleration(change):
        tensor, moved = TENSOR + np.tensordot(change[3:], SHAPES, 1), rate + change[:3]
        return np.linalg.solve(tensor, np.cross(tensor @ moved, moved))

    expected = slopes(lambda a: slopes(lambda b: acceleration(a + b), 8, 1e-4), 8, 1e-4)
    assert euler_hessians(TENSOR, SHAPES, tuple(rate)) == pytest.approx(expected, abs=1e-6)


def test_a_correction_past_a_flat_plate_becomes_the_likeliest_that_is_not(random):
    plate, root = TILT @ np.diag([0.6, 0.9, 1.5]) @ TILT.T, random.normal(size=(11, 22))
    wanted = np.append(np.zeros(6), np.tensordot(SHAPES, np.outer(TILT[:, 2], TILT[:, 2])) / 1e3)

    def room(error):
        return 1.5 - np.linalg.eigvalsh(plate + np.tensordot(error[6:], SHAPES, 1))[2]

    expected = minimize(
        lambda error: 1e7 * (error - wanted) @ np.linalg.solve(root @ root.T, error - wanted),
        wanted,
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    ).x
    confine(error := wanted.copy(), root @ root.T, plate, SHAPES)
    assert np.abs(expected[:6]).max() > 5e-5 and error == pytest.approx(expected, abs=1e-5)


@MODELS
@RATES
def test_the_window_equations_match_finite_differences(random, dynamics, rate):
    window = make_window(*spin(random, np.arange(5) / 4, 0.1).samples())
    fit = evaluate_motion(window, Start(np.array(rate, float), dynamics))

    def predicted(change):
        turns = changed(dynamics, change).trajectory(fit.rate + change[3:6], window.offsets)[0]
        attitude = Rotation.from_quat(fit.quaternion) * Rotation.from_rotvec(change[:3])
        return (attitude * Rotation.from_quat(turns)).apply(window.reference, inverse=True).ravel()

    jacobian, found = slopes(predicted, fit.unknowns), fit.equations(window)
    misfit = window.body.ravel() - predicted(np.zeros(fit.unknowns))
    assert found.information == pytest.approx(jacobian.T @ jacobian, abs=1e-6)
    assert found.negative_gradient == pytest.approx(misfit @ jacobian, abs=1e-6)


@pytest.mark.parametrize("turn", [(0, 0, 0), (1e-9, 0, 0), (0.4, -1, 2), (0, math.pi, 0)])
def test_the_measurement_jacobian_matches_finite_differences(random, turn):
    attitude, reference = Rotation.from_rotvec(turn), random.normal(size=(2, 3))
    root = random.normal(size=(6, 6))
    ekf = SpinMEKF.from_guess(attitude, (0, 0, 1), root @ root.T)

    def innovation(change):
        body = (attitude * Rotation.from_rotvec(change[:3])).apply(reference, inverse=True)
        return ekf.innovation(body, reference, 0.1)

    jacobian = slopes(lambda change: innovation(change)[0], 6)
    expected = jacobian @ root @ root.T @ jacobian.T + 0.01 * np.eye(4)
    assert innovation(np.zeros(6))[1] == pytest.approx(expected, abs=1e-6)


def test_the_simulator_conserves_energy_and_momentum():
    truth = simulate(300, inertia=TENSOR, angular_velocity=(0.5, -0.9, 0.4))
    momentum = truth.angular_velocity @ TENSOR
    assert np.ptp(truth.angular_velocity, axis=0).min() > 0.1
    assert np.ptp(np.vecdot(momentum, truth.angular_velocity)) < 1e-8
    assert np.ptp(truth.attitude.apply(momentum), axis=0).max() < 1e-8


def test_the_estimators_integrator_agrees_with_the_simulators():
    truth = simulate(61, inertia=TENSOR, angular_velocity=(0.5, -0.9, 0.4))
    turns, rates = known_inertia(TENSOR).trajectory(truth.angular_velocity[30], truth.t - 30)
    assert rates == pytest.approx(truth.angular_velocity, abs=1e-8)
    misses = (truth.attitude[30] * Rotation.from_quat(turns)).inv() * truth.attitude
    assert misses.magnitude().max() < 1e-8


def test_the_spin_is_about_the_major_axis_with_the_nutation_asked_for():
    truth = simulate(20, inertia=(10, 10, 15), spin_rate=2, nutation=0.1)
    momentum = truth.angular_velocity * [10, 10, 15]
    assert momentum[:, 2] / np.linalg.norm(momentum, axis=1) == pytest.approx(math.cos(0.1))
    assert truth.angular_velocity[:, 2] == pytest.approx(2)


def test_sensors_have_their_own_rates_noise_and_faults():
    fast = Sensor("fast", period=0.01, sigma=0.02, jitter=0.005, wild=0.1)
    slow = Sensor("slow", (0, 0, 2), offset=0.5, sigma=0, eclipses=[(10, 20)])
    truth = simulate(40, [fast, slow], seed=3)
    is_slow = truth.sensor == "slow"
    assert list(truth.t[is_slow]) == [t + 0.5 for t in range(40) if not 10 <= t < 20]
    assert np.ptp(np.diff(truth.t[~is_slow])) > 0.005
    assert truth.wild[~is_slow].mean() == pytest.approx(0.1, abs=0.015)
    squares = ((truth.attitude.apply(truth.body) - truth.reference) ** 2).sum(axis=1)
    assert squares[is_slow].max() < 1e-24 and squares[truth.wild].mean() > 1.5
    assert math.sqrt(squares[~is_slow & ~truth.wild].mean() / 2) == pytest.approx(0.02, rel=0.03)
    assert (simulate(40, [fast, slow], seed=3).body == truth.body).all()
    assert (simulate(40, [fast, slow], seed=4).body != truth.body).all()


def test_a_disturbance_jumps_the_attitude_and_rate():
    knock = Disturbance(5, turn=(0, 0.4, 0), rate_change=(0.2, 0, 0))
    calm, knocked = simulate(10), simulate(10, disturbances=[knock])
    turns = (calm.attitude.inv() * knocked.attitude).as_rotvec()
    assert turns[:6] == pytest.approx(np.array([[0, 0, 0]] * 5 + [[0, 0.4, 0]]), abs=1e-9)
    assert knocked.angular_velocity[:, 0] == pytest.approx([0.5] * 5 + [0.7] * 5)


@pytest.mark.parametrize("inertia", [(1, 1, 3), (0, 1, 1), (-1, 2, 2), np.triu(np.ones((3, 3)))])
def test_an_impossible_inertia_is_refused(inertia):
    with pytest.raises(InputError, match="inertia"):
        simulate(10, inertia=inertia)


@pytest.mark.parametrize("term", [0, 4, 7])
def test_a_windows_torque_bends_a_spin_as_scipy_integrates_it(term):
    span, rate, sigma = 60.0, np.array([0, 0, 0.3]), 1e-6
    kept, middle = math.exp(-span / TORQUE_TIME), math.tanh(span / 2 / TORQUE_TIME) ** 0.5

    def slope(s, state):
        x = -s / span
        course = 1 - (1 - kept) * x, (1 - kept**2) ** 0.5 * x, middle * 4 * x * (1 - x)
        turning = np.cross(state[9:], state[:9].reshape(3, 3).T).T
        return np.append(turning, sigma * course[term // 3] * np.eye(3)[term % 3])

    start, offsets = np.append(np.eye(3), rate), np.array([-span])
    end = solve_ivp(slope, (0, -span), start, rtol=1e-12, atol=1e-14).y[:9, -1].reshape(3, 3)
    free = STEADY.path(rate, offsets, errors=True)
    path = perturbed_path(free, offsets, rate, STEADY.tensor, sigma, span, np.eye(9)[term])
    expected, found = (
        (each * Rotation.from_quat(free[0, :4]).inv()).as_rotvec()
        for each in (Rotation.from_matrix(end), Rotation.from_quat(path[0, :4]))
    )
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
