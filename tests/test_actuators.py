"""Wheels and magnetorquers: the simulator by conservation, and the fit by the simulator."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import actuated, fleet
from spinfilter import Covariate, InputError, SpinfilterWarning, Wheel, reconstruct
from spinfilter._reconstruction.hypotheses.bursts import continued
from spinfilter._record.record import Burst
from spinfilter._record.stuck import stuck_log
from spinfilter._simulation.actuators import Actuators, fly_actuated

TENSOR, FIELD = np.diag([0.05, 0.09, 0.12]), np.tile([1e4, -2e4, 2e4], (301, 1))


def momentum_of(flight):
    return flight.attitude.apply(flight.rate @ TENSOR + flight.momentum)


def test_wheels_steer_and_conserve_the_momentum():
    aim = Rotation.from_rotvec([0.5, -1, 0.3])
    given = Actuators(lambda t: Rotation.concatenate([aim] * len(t)), (0.003, 0, -0.004))
    flight = fly_actuated(FIELD, Rotation.identity(), np.full(3, 0.02), TENSOR, None, given)
    assert np.ptp(momentum_of(flight), axis=0).max() < 1e-7
    assert (flight.attitude[-1].inv() * aim).magnitude() < np.radians(1)


def test_a_torquer_changes_the_momentum_only_across_the_field():
    given = Actuators(dipole=lambda t, field: np.array([0.2, 0.1, -0.3]))
    flight = fly_actuated(FIELD, Rotation.identity(), np.full(3, 0.02), TENSOR, None, given)
    torques = np.cross(flight.attitude.apply([0.2, 0.1, -0.3]), FIELD * 1e-9)
    change = momentum_of(flight)[-1] - momentum_of(flight)[0]
    assert change == pytest.approx(np.trapezoid(torques, axis=0), abs=1e-7)
    assert abs(change @ FIELD[0]) < 1e-4 * np.linalg.norm(change) * np.linalg.norm(FIELD[0])


def is_honest(result, flight, most_error):
    tracked, error, nees, wrong = fleet.score(result.track, flight.attitude)
    return tracked > 0.9 and error < most_error and 0.3 < nees < 12 and not wrong


def test_a_steady_wheel_is_found_unasked(random):
    flight, _, momentum = actuated.fly("gyrostat", random, 1200)
    result = flight.reconstructed()
    assert is_honest(result, flight, 0.3) and not result.passes[0].controlled
    assert result.spacecraft.momentum == pytest.approx(momentum / (TENSOR.trace() / 3), abs=2e-3)


def test_logged_wheels_give_the_attitude_and_the_inertia_in_its_units(random):
    flight, logs, _ = actuated.fly("steered", random)
    result = flight.reconstructed(**logs)
    assert is_honest(result, flight, 1.5) and result.passes[0].controlled
    body = result.spacecraft
    assert (np.abs(body.inertia - TENSOR) < 4 * body.inertia_sigma).all()
    assert body.inertia_sigma.max() < 0.01


def test_a_pass_that_is_too_short_to_decide_keeps_its_logs(random):
    """Without them, a free body at a wrong attitude can follow it as it comes to rest."""
    flight, logs, _ = actuated.fly("steered", random, 300, acquires=True)
    with warnings.catch_warnings(action="error", category=SpinfilterWarning):
        result = with_warnings(flight, **logs)
    assert not fleet.score(result.track, flight.attitude)[3]


def with_warnings(flight, **logs):
    return reconstruct(flight.t, flight.magnetometer, fleet.ORBIT, **logs)


@pytest.fixture(scope="module")
def torqued():
    return actuated.fly("torqued", np.random.default_rng(0))


def test_logged_torquers_are_followed(torqued):
    result = torqued.flight.reconstructed(**torqued.logs)
    assert is_honest(result, torqued.flight, 1.0) and result.passes[0].controlled


def test_torquers_that_are_not_logged_are_named_and_mislead_nothing(torqued):
    result = torqued.flight.reconstructed("gyro")
    assert not fleet.score(result.track, torqued.flight.attitude)[3]
    assert "far beyond the passive ones" in result.passes[0].reason


@pytest.mark.parametrize(
    "seen, span, whole",
    [
        ((600, 700), (500, 900), (600, 700)),
        ((800, 900), (500, 900), (800, 1199)),
        ((500, 600), (500, 900), (301, 600)),
        ((1400, 1500), (1200, 1500), (1400, 1999)),
    ],
)
def test_a_burst_at_the_end_of_a_fit_lasts_until_the_next_fit_or_the_last_epoch(seen, span, whole):
    epochs = np.r_[0:2000, 9000:9500].astype(float)
    explained = [(0, 300), (500, 900), (1200, 1500), (9100, 9499)]
    assert continued(Burst(*seen, 1.0), span, explained, epochs) == (*whole, 1.0)


def test_a_torquer_on_a_wrong_axis_is_named_and_misleads_nothing(torqued):
    *right, wrong = torqued.logs["torquers"]
    with pytest.warns(SpinfilterWarning, match="'z' has a log that contradicts") as caught:
        result = with_warnings(torqued.flight, torquers=[*right, replace(wrong, axis=(0, 1, 0))])
    assert len(caught) == 1 and not fleet.score(result.track, torqued.flight.attitude)[3]


def test_a_weak_precession_that_the_magnetometer_does_not_feel_misleads_nothing(random):
    flight, logs, _ = actuated.fly("torqued", random, 3000, dipole=0.2)
    *logged, other = logs["torquers"]
    field = Covariate("z", other.t, other.commands)
    assert is_honest(flight.reconstructed(torquers=logged, covariates=[field]), flight, 1.0)


def test_a_stuck_tachometer_is_named_and_misleads_nothing(random):
    flight, logs, _ = actuated.fly("steered", random, 1500)
    *right, wheel = logs["wheels"]
    stuck = replace(wheel, speeds=wheel.speeds[np.arange(1501).clip(max=1250)])
    with pytest.warns(SpinfilterWarning, match="'z' is stuck at a constant value in 251 of"):
        result = with_warnings(flight, wheels=[*right, stuck])
    tracked, _, _, wrong = fleet.score(result.track, flight.attitude)
    assert tracked > 0.5 and not wrong and not result.track.tracking[630:].any()


@pytest.mark.parametrize(
    "noise, rest, is_stuck", [(0.5, 300.0, True), (0.5, 0.0, False), (0.0, 300.0, False)]
)
def test_a_wheel_may_be_off_and_a_command_may_be_held(random, noise, rest, is_stuck):
    ramp = np.round(np.linspace(10, 290, 200) + random.normal(0, noise, 200), 1)
    stuck, findings = stuck_log(np.append(ramp, [rest] * 50), "wheel")
    assert stuck.tolist() == [False] * 200 + [is_stuck] * 50 and len(findings) == is_stuck


def test_a_log_that_is_of_no_wheel_does_no_harm(random):
    flight = fleet.fly("brick", random, 600)
    wheel = Wheel("x", flight.t, 100 * np.sin(flight.t / 40), (1, 0, 0))
    with pytest.warns(SpinfilterWarning, match="'x' has a log that contradicts.*no effect"):
        assert is_honest(with_warnings(flight, wheels=[wheel]), flight, 0.5)
    with pytest.raises(InputError, match="no speed at the times"):
        flight.reconstructed(wheels=[replace(wheel, t=flight.t + 1e4)])
    with pytest.warns(SpinfilterWarning, match="gap of 202 s|'x' has a log") as caught:
        broken = replace(wheel, t=np.delete(wheel.t, range(50, 150)), speeds=wheel.speeds[100:])
        with_warnings(flight, wheels=[broken])
    assert "gap of 202 s" in str(caught[0].message)


def test_the_command_takes_torquers(cli):
    assert (
        cli(
            "simulate --raw --torquers --inertia 0.04,0.042,0.07 -o raw.csv",
            "--duration 1500 --sigma-deg 0.3",
        )[0]
        == 0
    )
    logs = "--torquer torquer_x=1,0,0 --torquer torquer_y=0,1,0 --torquer torquer_z=0,0,1"
    code, output, _ = cli("reconstruct raw.csv --tle raw.tle --magnetometer B,C,D --json", logs)
    (found,) = json.loads(output)["passes"]
    assert code == 0 and found["controlled"] and found["tracked"] > 1400
