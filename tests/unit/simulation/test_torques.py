"""The simulator's torques against closed forms, and the estimators under them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import fleet
from spinfilter import Sensor, Torques, simulate, solve_spin
from spinfilter._simulation.telemetry import START

FIELD, GM = 3e-5, 398600.4418  # T, and km³/s²


def flown(seconds, inertia, rate, attitude=None, **torques):
    return simulate(
        seconds,
        [Sensor("clock", (1, 0, 0), period=seconds / 100)],
        inertia=inertia,
        angular_velocity=rate,
        attitude=attitude or Rotation.identity(),
        torques=Torques(**torques),
    )


def test_an_axial_dipole_precesses_a_spinner_about_the_field():
    truth = flown(
        2000, (0.06, 0.04, 0.04), (1, 0, 0), field=(0, 0, 1e9 * FIELD), dipole=(0.5, 0, 0)
    )
    axes = truth.attitude.apply((1, 0, 0))
    assert np.arctan2(axes[:, 1], axes[:, 0]) == pytest.approx(
        -0.5 * FIELD / 0.06 * truth.t, abs=1e-3
    )


def test_gravity_gradient_makes_a_boom_librate_in_pitch():
    radius, amplitude, (a, b, c) = 7000.0, 0.02, (1.0, 4.0, 4.5)
    n = np.sqrt(GM / radius**3)

    def position(t):
        return radius * np.column_stack([np.cos(n * t), np.sin(n * t), 0 * t])

    start = Rotation.from_rotvec((0, 0, amplitude))
    truth = flown(6000, (a, b, c), (0, 0, n), start, position=position)
    pitch = (Rotation.from_rotvec(np.outer(truth.t, (0, 0, -n))) * truth.attitude).as_rotvec()[:, 2]
    expected = amplitude * np.cos(n * np.sqrt(3 * (b - a) / c) * truth.t)
    assert pitch == pytest.approx(expected, abs=amplitude / 500)


def test_eddy_currents_slow_a_spin_exponentially():
    truth = flown(2000, (0.06, 0.04, 0.04), (0.5, 0, 0), field=(0, 0, 1e9 * FIELD), damping=3e4)
    expected = 0.5 * np.exp(-3e4 * FIELD**2 / 0.06 * truth.t)
    assert truth.angular_velocity[:, 0] == pytest.approx(expected, rel=1e-6)


def test_the_loop_is_honest_under_torque(random):
    tracked, _, nees, wrong, _ = fleet.loop(random, seconds=1500)
    assert tracked > 0.75 and nees < 9 and not wrong


@pytest.mark.parametrize("name", ["brick", "rod"])
def test_a_tumbler_and_its_inertia_are_found_with_no_option(random, name):
    flight, moments = fleet.fly(name, random, 2000), np.array(fleet.KINDS[name].moments)
    result = flight.reconstructed()
    tracked, error, nees, wrong = fleet.score(result.track, flight.attitude)
    assert tracked > 0.9 and error < 0.3 and 0.5 < nees < 9 and not wrong
    assert result.spacecraft.inertia == pytest.approx(np.diag(moments / moments.mean()), abs=0.005)
    assert np.linalg.norm(result.spacecraft.dipole) == pytest.approx(0.5, rel=0.2)


def test_pure_noise_gives_no_attitude(random):
    flight = fleet.fly("brick", random, 600)
    noise = 30_000 * random.normal(size=flight.magnetometer.shape)
    result = fleet.reconstruct(flight.t, noise, fleet.ORBIT.magnetic_field(flight.t))
    assert not result.track.tracking.any()


@pytest.mark.parametrize("seed", range(6))
def test_three_stray_rows_after_a_slew_decide_nothing(seed):
    random = np.random.default_rng(seed)
    t = START + random.integers(86400) + np.append(10.0 * np.arange(200), [2300, 2450, 2600])
    up, ahead = fleet.ORBIT.position(t), fleet.ORBIT.position(t + 1)
    axes = np.stack([up, np.cross(np.cross(up, ahead), up), np.cross(up, ahead)], axis=2)
    slews = Rotation.from_rotvec(np.outer(t > t[199], random.normal(size=3)))
    attitude = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True)) * slews
    field = fleet.ORBIT.magnetic_field(t)
    body = attitude.inv().apply(field) + 1000 * random.normal(size=field.shape)
    found = solve_spin(t, body, field, spin_axis="auto")
    before = solve_spin(t[:200], body[:200], field[:200], spin_axis="auto")
    assert before.spin_rate == pytest.approx(2 * np.pi * 15.1 / 86400, rel=0.05)
    assert not found.ok or (found.attitude_at(t[100]).inv() * attitude[100]).magnitude() < 0.35
