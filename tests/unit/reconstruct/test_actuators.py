"""Wheels and magnetorquers, in the fit: logged truly, faultily or not at all."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from accuracy import CAUTIOUS, CONSISTENT, assert_accurate, assert_scores
from arcs import true_arc

from sims import actuated, fleet
from sims.scoring import score
from spinfilter import InputError, SpinfilterWarning, Wheel, reconstruct
from spinfilter._batch.batch import fit_arcs
from spinfilter._reconstruct.attitude_hold import MAX_GAIN, attitude_hold
from spinfilter._reconstruct.bursts import continued
from spinfilter._reconstruct.candidates import Candidate
from spinfilter._reconstruct.starts.rate_changes import sudden_jumps
from spinfilter._telemetry.actuators import logged_actuators
from spinfilter._telemetry.record import Burst, Rates
from spinfilter._telemetry.stuck import stuck_log

TENSOR = np.diag([0.05, 0.09, 0.12])


@pytest.mark.slow
def test_a_steady_wheel_is_found_unasked(random):
    flight, _, momentum = actuated.fly("gyrostat", random, 1200)
    result = flight.reconstructed()
    assert_accurate(result.track, flight.attitude, 0.9, 0.3, CONSISTENT)
    assert not result.passes[0].controlled
    assert result.spacecraft.momentum == pytest.approx(momentum / (TENSOR.trace() / 3), abs=2e-3)


@pytest.mark.slow
def test_logged_wheels_give_the_attitude_and_the_inertia_in_its_units(random):
    flight, logs, _ = actuated.fly("steered", random)
    result = flight.reconstructed(**logs)
    assert_accurate(result.track, flight.attitude, 0.9, 1.5, CONSISTENT)
    assert result.passes[0].controlled
    body = result.spacecraft
    assert (np.abs(body.inertia - TENSOR) < 4 * body.inertia_sigma).all()
    assert body.inertia_sigma.max() < 0.01


@pytest.mark.slow
def test_a_pass_that_is_too_short_to_decide_keeps_its_logs(random):
    """Without them, a free body at a wrong attitude can follow it as it comes to rest."""
    flight, logs, _ = actuated.fly("steered", random, 300, acquires=True)
    with warnings.catch_warnings(action="error", category=SpinfilterWarning):
        result = with_warnings(flight, **logs)
    (found,) = result.passes
    assert found.status == "ambiguous" and not result.track.tracking.any()


@pytest.mark.parametrize("speed, is_held", [(0.0, True), (0.0016, False)])
def test_manoeuvres_favour_a_hold_and_no_other_steady_rate(speed, is_held):
    """A slow free body seems to turn steadily at another attitude, and must not lose to that."""
    arc = true_arc("spinner")
    still = np.tile([0, 0, 0, 1, speed, 0, 0], (len(arc.states), 1))
    arc = replace(arc, motion=replace(arc.motion, controlled=True), states=still)
    sure = SimpleNamespace(covariances=np.tile(1e-9 * np.eye(6), (len(still), 1, 1)))
    alone, between = (attitude_hold(arc, sure, manoeuvres) for manoeuvres in (0, 2))
    assert (between.frame == "space") == is_held and between.gain < MAX_GAIN
    assert between.gain - alone.gain == pytest.approx(2 * np.log(400) * is_held, abs=0.01)


def test_a_rival_that_runs_away_differs():
    fit = fit_arcs([true_arc("brick")], True, iterations=1)
    ours = Candidate(fit.arcs[0], fit.posteriors[0], fit.cost)
    wild = replace(ours, arc=replace(ours.arc, states=ours.arc.states * [1, 1, 1, 1, 1e200, 1, 1]))
    assert ours.differs_from(wild) and not ours.differs_from(ours)


def with_warnings(flight, **logs):
    return reconstruct(flight.t, flight.magnetometer, fleet.ORBIT, **logs)


@pytest.fixture(scope="module")
def torqued():
    return actuated.fly("torqued", np.random.default_rng(0))


@pytest.mark.slow
def test_logged_torquers_are_followed(torqued):
    result = torqued.flight.reconstructed(**torqued.logs)
    assert_accurate(result.track, torqued.flight.attitude, 0.9, 1.0, CAUTIOUS)
    assert result.passes[0].controlled


@pytest.mark.slow
def test_torquers_that_are_not_logged_are_named_and_mislead_nothing(torqued):
    """With the gyro, this flight is withheld throughout, so the floor is on the two together."""
    results = [torqued.flight.reconstructed(*sensors) for sensors in ([], ["gyro"])]
    scores = [score(result.track, torqued.flight.attitude) for result in results]
    assert_scores(scores, 0.25, 3, CAUTIOUS)
    assert all("far beyond the passive ones" in result.passes[0].reason for result in results)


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


@pytest.mark.slow
def test_a_stuck_tachometer_is_named_and_misleads_nothing(random):
    flight, logs, _ = actuated.fly("steered", random, 1500)
    *right, wheel = logs["wheels"]
    stuck = replace(wheel, speeds=wheel.speeds[np.arange(1501).clip(max=1250)])
    with pytest.warns(SpinfilterWarning, match="'z' is stuck at a constant value in 251 of"):
        result = with_warnings(flight, wheels=[*right, stuck])
    assert_accurate(result.track, flight.attitude, 0.5, 3, CONSISTENT)
    assert not result.track.tracking[630:].any()


@pytest.mark.parametrize(
    "noise, rest, is_stuck", [(0.5, 300.0, True), (0.5, 0.0, False), (0.0, 300.0, False)]
)
def test_a_wheel_may_be_off_and_a_command_may_be_held(random, noise, rest, is_stuck):
    ramp = np.round(np.linspace(10, 290, 200) + random.normal(0, noise, 200), 1)
    stuck, findings = stuck_log(np.append(ramp, [rest] * 50), "wheel")
    assert stuck.tolist() == [False] * 200 + [is_stuck] * 50 and len(findings) == is_stuck


def test_a_tachometers_dead_band_is_bridged_and_a_wheel_that_is_off_is_not(random):
    t = np.arange(0, 2000.0, 2)
    speeds = 90 * np.sin(t / 150 + 1)
    noisy = speeds + random.normal(0, 0.3, len(t))
    banded, stopped = noisy * (np.abs(noisy) > 12), noisy * (t < 1200)
    wheels = [Wheel("banded", t, banded, (1, 0, 0)), Wheel("stopped", t, stopped, (0, 1, 0))]
    found = [each.unit * each.log.values for each in logged_actuators(wheels, [], t)[0]]
    assert np.abs(found[0] - speeds).max() < 1.5 and found[1] == pytest.approx(stopped)


def test_a_speed_in_a_dead_band_changes_when_the_other_wheels_show_a_slew(random):
    t = np.arange(1000.0)
    slew = np.interp(t, [600, 630], [0, 1])
    speeds = {"quiet": 25 - t / 15 + 80 * slew, "other": 200 + t / 20 - 120 * slew}
    noisy = {name: each + random.normal(0, 0.3, len(t)) for name, each in speeds.items()}
    wheels = [Wheel(name, t, v * (np.abs(v) > 16), (1, 0, 0)) for name, v in noisy.items()]
    found = logged_actuators(wheels, [], t)[0][0]
    is_read = wheels[0].speeds != 0
    guesses = found.unit * found.log.values, np.interp(t, t[is_read], wheels[0].speeds[is_read])
    ours, of_a_line = (np.sqrt(np.mean((each - speeds["quiet"]) ** 2)) for each in guesses)
    assert ours < of_a_line / 5


@pytest.mark.slow
def test_a_wheel_that_lingers_in_its_dead_band_keeps_its_log(random):
    case = actuated.tachometer_with_a_dead_band(random)
    found = score(case.estimate().track, case.truth)
    assert found.tracked > 0.95 and found.error < 2 and found.nees < 8 and not found.wrong


def test_a_step_of_a_gyros_bias_is_told_from_slews_and_spikes(random):
    flight = actuated.fly("steered", random, 1600).flight
    rates = flight.gyro.copy()
    rates[::70] += random.normal(0, 0.1, rates[::70].shape)
    assert not sudden_jumps(Rates(flight.t, rates))
    rates[180:] += (step := [0.004, -0.006, 0.003])
    time, jump = next(iter(sudden_jumps(Rates(flight.t, rates)).items()))
    assert time == flight.t[180] and jump == pytest.approx(step, abs=1e-3)


def test_a_log_that_is_of_no_wheel_does_no_harm(random):
    flight = fleet.fly("brick", random, 600)
    wheel = Wheel("x", flight.t, 100 * np.sin(flight.t / 40), (1, 0, 0))
    with pytest.warns(SpinfilterWarning, match="'x' has a log that contradicts.*no effect"):
        track = with_warnings(flight, wheels=[wheel]).track
    assert_accurate(track, flight.attitude, 0.9, 0.5, CAUTIOUS)
    with pytest.raises(InputError, match="no speed at the times"):
        flight.reconstructed(wheels=[replace(wheel, t=flight.t + 1e4)])
    with pytest.warns(SpinfilterWarning, match="gap of 202 s|'x' has a log") as caught:
        broken = replace(wheel, t=np.delete(wheel.t, range(50, 150)), speeds=wheel.speeds[100:])
        with_warnings(flight, wheels=[broken])
    assert "gap of 202 s" in str(caught[0].message)
