"""SpinFilter from end to end."""

import math
import pickle
import textwrap
from collections import Counter

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import spinfilter
from sims import cold_start, endurance, locking
from sims.campaign import run_trials
from sims.scenes import X_AXIS, directions, is_right, nees, spin
from spinfilter import (
    Disturbance,
    DivergenceMonitor,
    Sensor,
    SpinFilter,
    SpinInitializer,
    SpinMEKF,
    simulate,
    solve_spin,
)
from spinfilter._window.options import SpinOptions

KNOCK = Disturbance(40, turn=(0.5, 1, 0), rate_change=(0.4, 0, 0))


def new_filter(sigma=0.01, start=None, **options):
    return SpinFilter(SpinInitializer(sigma=sigma, solver="search", **start or {}), **options)


def kinds(source):
    return [event.kind for event in source.events]


def samples_of(truth):
    return list(zip(truth.t, truth.body, truth.reference, strict=True))


def test_two_references_lock_and_never_wrongly():
    samples, wrong, optimum_wrong = run_trials(locking.first_lock, 150).T
    assert np.isfinite(samples).mean() >= 0.9
    assert not wrong.any() and optimum_wrong.any()


def test_recovery_from_a_jump():
    delay, false_loss, wrong = run_trials(locking.recovery, 50).T
    assert np.median(delay) <= 15 and (delay <= 30).mean() >= 0.98
    assert not false_loss.any() and not wrong.any()


def test_a_long_run_stays_sound():
    spin_filter, results = endurance.endure(20)
    scores, least, asymmetry, size, _ = results.T
    assert kinds(spin_filter) == ["lock"]
    assert scores.mean() == pytest.approx(6, abs=1)
    assert least.min() > 0 and asymmetry.max() < 1e-18
    assert size[-1] < 1.05 * size[2]


def test_the_initialised_filter_beats_a_cold_start():
    cold, warm = np.isfinite(run_trials(cold_start.samples_needed, 20, False)).mean(axis=0)
    assert cold < 0.6 and warm == 1


@pytest.mark.parametrize("sigma", [0.01, None])
def test_events_tell_when_and_why(sigma):
    truth = simulate(80, disturbances=[KNOCK])
    spin_filter = new_filter(sigma)
    states = [spin_filter.step(*sample) for sample in samples_of(truth)]
    first, lost, second = spin_filter.events
    assert kinds(spin_filter) == ["lock", "lost", "lock"]
    assert (first.time, lost.onset, lost.time, second.time) == (9, 40, 44, 49)
    assert "contradicting" in lost.reason and spin_filter.estimate.time == 49
    for state in states:
        assert state.tracking == (9 <= state.time < 44 or state.time >= 49)
        assert state.tracking == (state.attitude is not None) and state.reason
    assert is_right(states[-1], truth, -1, degrees=1.5, rate=0.002)


def test_run_gives_what_the_steps_give():
    truth = simulate(80, [Sensor("a", wild=0.05), Sensor("b", period=2)], disturbances=[KNOCK])
    stepper = new_filter()
    track = new_filter().run(truth.t, truth.body, truth.reference, hindsight=False)
    for row in track:
        rows = truth.t == row.time
        state = stepper.step(row.time, truth.body[rows], truth.reference[rows])
        assert (state.tracking, state.reason) == (row.tracking, row.reason)
        if state.tracking:
            assert (state.covariance == row.covariance).all()
            assert state.attitude.approx_equal(row.attitude)
    assert list(track.events) == stepper.events and set(track.segment) == {-1, 0, 1}
    quaternions = track.quaternion_xyzw[track.tracking]
    assert (np.vecdot(quaternions[1:], quaternions[:-1]) >= 0).all()
    assert len(new_filter().run([], np.empty((0, 3)), np.empty((0, 3)), smooth=True)) == 0


@pytest.mark.parametrize("when", [4, 30])
def test_a_nan_row_leaves_later_results_unchanged(when):
    truth = simulate(50)
    clean, holed = new_filter(), new_filter()
    for row, sample in enumerate(samples_of(truth)):
        expected, found = clean.step(*sample), holed.step(*sample)
        if row == when:
            state = holed.step(row + 0.5, (np.nan, 0, 0), (1, 0, 0))
            assert state.tracking == (when == 30) and state.time == row + 0.5
    assert (found.covariance == expected.covariance).all()
    assert (found.attitude.as_quat() == expected.attitude.as_quat()).all()
    assert (holed.skipped, clean.skipped) == (1, 0)


def test_jittered_steps_stay_consistent():
    scores = []
    for seed in range(60):
        truth = simulate(50, [Sensor("any", jitter=0.9)], spin_rate=1.5, seed=seed)
        track = new_filter(rate_noise=0).run(truth.t, truth.body, truth.reference)
        scores.append(nees(track[-1], truth, -1, X_AXIS))
    assert np.mean(scores) == pytest.approx(4, abs=1.1)


@pytest.mark.parametrize("degrees", [90, 180])
@pytest.mark.parametrize("axis", np.eye(3))
def test_a_wrong_start_gives_no_nan_and_is_recovered(degrees, axis):
    truth = simulate(40)
    guess = truth.attitude[0] * Rotation.from_rotvec(math.radians(degrees) * axis)
    ekf = SpinMEKF.from_guess(guess, truth.angular_velocity[0], 1e-6 * np.eye(6))
    monitor, initializer = DivergenceMonitor(), SpinInitializer(sigma=0.01, axis_sigma=0)
    for t, body, reference in samples_of(truth):
        initializer.add(t, body, reference)
        ekf.predict(t - ekf.time)
        monitor.check(*ekf.innovation(body, reference, 0.01))
        ekf.update(body, reference, 0.01)
        assert np.isfinite(ekf.covariance).all() and np.isfinite(ekf.attitude.as_quat()).all()
        if monitor.diverged and initializer.ready:
            ekf = SpinMEKF(initializer.estimate())
            monitor.reset()
    assert is_right(ekf, truth, -1, degrees=1.5, rate=0.002)


@pytest.mark.parametrize("gap, events", [(20, 1), (5e4, 3), (1e9, 3)])
@pytest.mark.parametrize("inertia", [None, (15, 11, 10)])
def test_only_a_gap_that_hides_the_phase_restarts(random, gap, events, inertia):
    scene = spin(random, np.append(np.arange(40.0), 40 + gap + np.arange(20)), 0.01, rate=0.5)
    track = new_filter(inertia=inertia).run(*scene.samples())
    assert len(track.events) == events and track.tracking[40] == (events == 1)
    assert is_right(track[-1], scene, -1, degrees=2, rate=0.01)


def test_a_stray_early_sample_does_not_block_the_start(random):
    scene = spin(random, np.append(0, 1.7e9 + np.arange(12.0)), 0.01)
    assert new_filter().run(*scene.samples()).tracking[10]


def test_an_outage_of_nan_rows_ends_the_tracking(random):
    scene = spin(random, np.arange(2000.0), 0.01)
    scene.body[20:1980] = np.nan
    track = new_filter(rate_noise=1e-4).run(*scene.samples())
    assert track.tracking[25] and not track.tracking[1979] and track.tracking[-1]


def test_an_undecided_window_grows_to_its_bound_at_few_solves(random, monkeypatch):
    sizes, solve = [], SpinOptions.solve
    monkeypatch.setattr(SpinOptions, "solve", lambda *a: sizes.append(len(a[1])) or solve(*a))
    reference = np.vstack([np.tile([0.6, 0.8, 0], (1000, 1)), directions(random, 100)])
    scene = spin(random, np.arange(1100.0), 0.01, reference=reference)
    track = new_filter(start={"axis_sigma": 0}, max_window=200).run(*scene.samples())
    assert not track.tracking[:1000].any() and "one line" in track[999].reason
    assert max(sizes) == 200 and len(sizes) < 60
    assert is_right(track[-1], scene, -1, degrees=2, rate=0.001)


def test_a_fault_that_only_a_slow_sensor_sees_is_noticed():
    sensors = [Sensor("sun", (0, 0.6, 0.8)), Sensor("star", (0.6, 0.8, 0), period=7, offset=0.3)]
    truth = simulate(200, sensors)
    later = (truth.t > 60)[:, None]
    about_sun = Rotation.from_rotvec([0, 0.6, 0.8])
    reference = np.where(later, about_sun.apply(truth.reference), truth.reference)
    track = new_filter().run(truth.t, truth.body, reference)
    assert kinds(track) == ["lock", "lost", "lock"]
    assert (track[-1].attitude.inv() * about_sun * truth.attitude[-1]).magnitude() < 0.03


@pytest.mark.parametrize("degrees, locks", [(8, True), (60, False)])
def test_an_axis_a_little_off_is_corrected_and_a_wrong_one_is_refused(random, degrees, locks):
    axis = Rotation.from_rotvec([0, 0, math.radians(degrees)]).apply(X_AXIS)
    scene = spin(random, np.arange(40.0), 0.005, rate=1.0, axis=axis)
    track = new_filter(0.005, {"spin_axis": "x"}).run(*scene.samples())
    assert track.tracking.any() == locks == is_right(track[-1], scene, -1, degrees=1, rate=0.01)
    assert "off the stated axis" in track.events[0].reason if locks else "axis" in track[-1].reason


def test_a_sigma_a_little_too_small_is_absorbed(random):
    scene = spin(random, np.arange(3000.0), 0.014)
    track = new_filter().run(*scene.samples())
    assert kinds(track) == ["lock"]
    assert np.median(track.residual_sigma[1000:]) == pytest.approx(0.014, rel=0.1)


def test_correlation_found_while_tracking_widens_the_covariance(random):
    scores = []
    for _ in range(12):
        reference = np.array([[1, 0, 0], [0.6, 0.8, 0]])[np.arange(1500) // 2 % 2]
        scene = spin(random, np.arange(1500.0), 0.003, rate=0.7, reference=reference)
        drift = lfilter([math.sqrt(1 - 0.9**2)], [1, -0.9], random.normal(size=(1500, 3)), axis=0)
        drift[:20] = 0
        samples = scene.t, scene.body, reference + 0.007 * drift
        track = new_filter(rate_noise=0).run(*samples)
        scores += [nees(track[row], scene, row, X_AXIS) for row in (700, 1100, 1499)]
        assert any("correlated" in state.reason for state in track)
    assert np.mean(scores) < 8


def test_restart_can_be_turned_off_and_asked_for():
    samples = samples_of(simulate(100, disturbances=[KNOCK]))
    spin_filter = new_filter(auto_restart=False)
    state = [spin_filter.step(*sample) for sample in samples[:70]][-1]
    assert not state.tracking and "restart()" in state.reason
    spin_filter.restart()
    assert [spin_filter.step(*s).tracking for s in samples[70:81]] == [False] * 9 + [True] * 2
    spin_filter.restart()
    assert kinds(spin_filter) == ["lock", "lost", "lock", "lost"] and not spin_filter.tracking


@pytest.mark.parametrize("when", [5, 30, 42, 46])
def test_a_pickled_filter_continues_exactly(when):
    samples = samples_of(simulate(60, disturbances=[KNOCK]))
    original = SpinFilter()
    for sample in samples[:when]:
        original.step(*sample)
    restored = pickle.loads(pickle.dumps(original))
    for sample in samples[when:]:
        expected, found = original.step(*sample), restored.step(*sample)
    assert restored.events == original.events
    assert (found.covariance == expected.covariance).all()
    assert (found.attitude.as_quat() == expected.attitude.as_quat()).all()


def test_it_runs_through_the_public_parts(monkeypatch):
    calls = Counter()
    for kind, names in [
        (SpinInitializer, ["add", "estimate"]),
        (SpinMEKF, ["predict", "update"]),
        (DivergenceMonitor, ["check"]),
    ]:
        for name in names:
            method = getattr(kind, name)

            def counted(*arguments, _name=name, _method=method, **options):
                calls[_name] += 1
                return _method(*arguments, **options)

            monkeypatch.setattr(kind, name, counted)
    truth = simulate(25)
    new_filter().run(truth.t, truth.body, truth.reference)
    assert calls == {"add": 10, "estimate": 1, "predict": 15, "update": 15, "check": 15}


class Late(SpinInitializer):
    def add(self, t, *arguments, **options):
        if t >= 7:
            super().add(t, *arguments, **options)


class LastTwelve:
    """No initializer of ours."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.rows = []

    def add(self, t, body, reference, sigma):
        self.rows.append((t, body, reference))

    def estimate(self):
        return solve_spin(*zip(*self.rows[-12:], strict=True), sigma=0.01, rate_bounds=(0, 2))


class Hasty:
    """No monitor of ours."""

    diverged = False

    def reset(self):
        self.diverged = False

    def check(self, innovation, covariance, reference):
        self.diverged = np.linalg.norm(innovation) > 0.2
        return not self.diverged


def test_a_subclass_or_a_stand_in_decides():
    truth = simulate(80, disturbances=[KNOCK])
    samples = truth.t, truth.body, truth.reference, 0.01
    assert SpinFilter(Late()).run(*samples).events[0].time == 16
    loop = SpinFilter(LastTwelve(), monitor=Hasty())
    track = loop.run(*samples)
    assert [event.time for event in track.events] == [9, 40, 49]
    assert loop.estimate.solver == "search" and is_right(track[-1], truth, -1, 1.5, 0.002)


def test_the_loop_in_the_packages_docstring_runs():
    truth, code = simulate(80, disturbances=[KNOCK]), spinfilter.__doc__.split("\n\n")[2]
    names = {name: getattr(spinfilter, name) for name in ("SpinInitializer", "SpinMEKF")}
    names |= {"DivergenceMonitor": DivergenceMonitor, "stream": samples_of(truth), "sigma": 0.01}
    exec(textwrap.dedent(code), names)
    assert is_right(names["ekf"], truth, -1, degrees=1.5, rate=0.01)


def test_filters_share_nothing_with_their_initializer():
    initializer, truth = SpinInitializer(), simulate(20)
    SpinFilter(initializer, inertia=(15, 11, 10)).run(truth.t, truth.body, truth.reference)
    assert pickle.dumps(initializer) == pickle.dumps(SpinInitializer())
