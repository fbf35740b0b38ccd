"""Nutation and tumbling."""

import numpy as np
import pytest

from sims import inertia, tumble
from sims.campaign import run_trials
from sims.scenes import is_right, nees, track_errors, wrong_rows
from spinfilter import (
    Disturbance,
    InputError,
    LimitError,
    Sensor,
    SpinFilter,
    SpinfilterWarning,
    SpinInitializer,
    SpinMEKF,
    TumbleInitializer,
    reconstruct,
    simulate,
    solve_spin,
    solve_tumble,
)

INERTIA = (15, 11, 7)


def test_tumblers_are_found_with_an_honest_covariance():
    matched, _, ok, first, later = run_trials(tumble.trial, 20).T
    assert matched.all() and ok.all()
    assert [first.mean(), later.mean()] == pytest.approx([6, 6], abs=2.3)  # three sigmas


def test_a_tumble_has_statuses_and_no_proof():
    options = {"inertia": INERTIA, "max_rate": 1, "sigma": 0.01}
    for reference, status in ((None, "ok"), ((0, 0, 1), "unobservable")):
        sensors = [Sensor("any", reference)]
        truth = simulate(12, sensors, inertia=INERTIA, angular_velocity=(0.3, 0.5, 0.4))
        estimate = solve_tumble(truth.t, truth.body, truth.reference, **options)
        assert estimate.status == status and not estimate.certified
    assert solve_tumble(truth.t, truth.reference + 0.3, truth.body, **options).status == "poor_fit"


def test_a_search_too_large_is_refused():
    truth = simulate(1000)
    with pytest.raises(LimitError, match="Reduce max_rate"):
        solve_tumble(truth.t, truth.body, truth.reference, inertia=INERTIA, max_rate=2)


def test_the_filter_starts_and_restarts_from_a_tumble():
    knock = Disturbance(30, turn=(1, 0, 1), rate_change=(-0.5, 0, 0.1))
    truth = simulate(70, inertia=INERTIA, angular_velocity=(0.3, 0.5, 0.4), disturbances=[knock])
    spin_filter = SpinFilter(TumbleInitializer(inertia=INERTIA, max_rate=1, sigma=0.01))
    track = spin_filter.run(truth.t, truth.body, truth.reference)
    assert [event.kind for event in track.events] == ["lock", "lost", "lock"]
    assert is_right(track[29], truth, 29, 2, 0.02) and is_right(track[-1], truth, -1, 2, 0.02)


@pytest.mark.parametrize("spin_axis", ["x", "auto"])
def test_nutation_is_refined_before_the_fit_is_judged(spin_axis):
    scores = []
    for seed in range(15):
        truth = simulate(40, [Sensor("any", sigma=0.003)], nutation=0.1, spin_rate=1, seed=seed)
        samples = truth.t, truth.body, truth.reference
        assert solve_spin(*samples, sigma=0.003, spin_axis=spin_axis).status == "poor_fit"
        initializer = SpinInitializer(sigma=0.003, spin_axis=spin_axis)
        track = SpinFilter(initializer, inertia=(15, 11, 10), rate_noise=0).run(*samples)
        assert [event.time for event in track.events] == [9]
        scores.append([nees(track[row], truth, row) for row in (9, 39)])
    assert np.mean(scores, axis=0) == pytest.approx([6, 6], abs=2.7)  # three sigmas


def test_spin_about_the_intermediate_axis_is_warned_of():
    with pytest.warns(SpinfilterWarning, match="intermediate"):
        SpinFilter(SpinInitializer(spin_axis="y"), inertia=INERTIA)


@pytest.mark.parametrize("kind", inertia.KINDS)
def test_an_unknown_inertia_is_found_with_an_honest_covariance(kind):
    simpler, excess, ok, wrong, first, _, later = run_trials(inertia.trial, 5, kind).T
    assert (excess < 11).all()  # 11 is a simpler body's allowance
    assert ((excess < 0.01) | (simpler > 0)).all() and ok.all() and not wrong.any()
    assert [first.mean(), np.nanmean(later)] == pytest.approx([6, 6], abs=4.6)  # three sigmas


def test_a_slight_nutation_is_found_in_a_long_window():
    truth = simulate(600, [Sensor("any", sigma=0.02)], nutation=0.01, inertia=(13, 10, 10))
    found = solve_tumble(truth.t, truth.body, truth.reference, inertia="auto", max_rate=1)
    assert found.ok and found.inertia.diagonal() * 11 == pytest.approx([13, 10, 10], abs=0.1)


def test_a_lock_that_began_steady_learns_its_inertia():
    truth = simulate(400, [Sensor("any", sigma=0.01)], nutation=0.01, inertia=(13, 10, 10))
    initializer = TumbleInitializer(10, inertia="auto", max_rate=1, sigma=0.01)
    track = SpinFilter(initializer, rate_noise=0).run(truth.t, truth.body, truth.reference)
    assert "moments" not in track.events[0].reason and "nutates" in track.events[1].reason
    assert track.tracking[9:].all() and nees(track[-1], truth, -1) < 22.5  # at 1000 to 1


def test_a_steady_lock_allows_for_the_nutation_that_it_could_not_yet_see():
    initializer, squares = TumbleInitializer(20, inertia="auto", max_rate=1, sigma=0.02), []
    for seed in range(6):
        truth = simulate(39, [Sensor("any", sigma=0.02)], nutation=0.025, seed=seed)
        track = SpinFilter(initializer).run(truth.t, truth.body, truth.reference)
        if track.inertia is None:
            squares += list(track_errors(track, truth.attitude)[1])
    assert len(squares) > 50 and np.mean(squares) < 6  # of 3; few of the rows are independent


def test_a_cube_is_not_taken_for_a_rod():
    # Its rate drifts so slowly that a thin rod, whose roll can follow the noise, often fits best.
    for seed in range(6):
        truth = simulate(20, inertia=(9, 10, 11), angular_velocity=(0.3, 0.2, 0.3), seed=seed)
        found = solve_tumble(truth.t, truth.body, truth.reference, inertia="auto", max_rate=1)
        assert found.ok and np.linalg.eigvalsh(found.inertia)[0] > 0.3


def test_a_rod_with_one_magnetometer_is_never_ok_when_turned_about_the_field():
    errors = run_trials(tumble.rod, 150)
    assert np.isfinite(errors).sum() > 3 and np.nanmax(errors) < 1  # 4 of the widest ok sigma


def test_a_real_rod_stays_one():
    truth = simulate(60, inertia=(1, 25, 25), angular_velocity=(0.4, 0.3, 0))
    found = solve_tumble(truth.t, truth.body, truth.reference, inertia="auto", max_rate=1)
    assert found.ok and found.inertia[0, 0] == pytest.approx(3 / 51, abs=0.005)


def test_a_long_gap_leaves_a_loose_inertia_finite():
    truth = simulate(20, inertia=(9, 10, 11), angular_velocity=(0.3, 0.2, 0.3))
    ekf = SpinMEKF(solve_tumble(truth.t, truth.body, truth.reference, inertia="auto", max_rate=1))
    ekf.predict(1000)
    assert np.isfinite(ekf.P).all() and ekf.covariance[0, 0] > 1


@pytest.mark.parametrize(
    "moments, rate, kind",
    [
        ((5, 5, 2), (0.3, 0, 0.4), "symmetric"),
        (INERTIA, (0.3, 0.5, 0.4), "triaxial"),
        (INERTIA, (0.6, 0, 0), None),
    ],
)
def test_the_simplest_motion_is_reported(moments, rate, kind):
    truth = simulate(50, inertia=moments, angular_velocity=rate)
    found = solve_tumble(truth.t, truth.body, truth.reference, inertia="auto", max_rate=1)
    assert found.ok and not found.certified and is_right(found, truth, -1, 2, 0.02)
    if kind is None:
        assert found.inertia is None and found.inertia_sigma is None
    else:
        miss = np.abs(found.inertia - np.diag(moments) * 3 / sum(moments))
        assert kind in found.reason and (miss < 4 * found.inertia_sigma).all() and miss.max() < 0.02


def test_the_loop_and_reconstruct_estimate_an_inertia():
    truth = simulate(150, inertia=INERTIA, angular_velocity=(0.3, 0.5, 0.4))
    samples = truth.t, truth.body, truth.reference
    initializer = TumbleInitializer(20, inertia="auto", max_rate=1, sigma=0.01)
    for track in (
        SpinFilter(initializer).run(*samples, smooth=True),
        reconstruct(*samples, inertia="auto").track,
        reconstruct(*samples).track,
    ):
        assert track.tracking.all() and wrong_rows(track, truth.attitude) == 0
        assert track.inertia.diagonal() == pytest.approx(np.array(INERTIA) / 11, abs=0.01)
    with pytest.raises(InputError, match="needs 9 samples"):
        solve_tumble(*(part[:6] for part in samples), inertia="auto", max_rate=1)
