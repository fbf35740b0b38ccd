"""Faulty sensors and imperfect references are named, and good samples among them are used."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sims import faults
from sims.scenes import X_AXIS, nees, spin, wrong_rows
from spinfilter import (
    Disturbance,
    Faults,
    Sensor,
    SpinFilter,
    SpinInitializer,
    reconstruct,
    simulate,
    solve_spin,
)


def new_filter(**options):
    return SpinFilter(SpinInitializer(solver="search", **options))


@pytest.mark.parametrize(
    "name, words, is_usable",
    [
        ("frozen", "frozen", True),
        ("fill value", "fill value", True),
        ("polled fast", "repeated", True),
        ("clipped", "clipped", False),
        ("whole seconds", "whole seconds", False),
        ("mixed frames", "one inertial frame", False),
        ("inverted axis", "inverted", False),
    ],
)
def test_the_cause_is_named(random, name, words, is_usable):
    truth, sigma = faults.flown(random, name)
    spin_filter, samples = new_filter(), (truth.t, truth.body, truth.reference, sigma)
    track = spin_filter.run(*samples)
    assert words in track[-1].reason + str(spin_filter.left_out)
    result = reconstruct(*samples)
    assert words in result.passes[0].reason
    assert result.track.tracking.any() == is_usable


@pytest.mark.parametrize("name", ["polled fast", "one sensor held", "fill value", "frozen"])
def test_the_good_samples_give_the_answer(random, name):
    truth, sigma = faults.flown(random, name)
    estimate = solve_spin(truth.t, truth.body, truth.reference, sigma=sigma)
    assert estimate.ok and len(estimate.outliers) > 10
    assert (estimate.attitude.inv() * truth.attitude[-1]).magnitude() < 0.05


def test_swapped_arguments_and_a_sigma_in_nanotesla(random):
    truth = faults.flown(random, "healthy")[0]
    swapped = solve_spin(truth.t, truth.reference, truth.body, spin_axis="auto")
    assert swapped.status == "poor_fit" and "swapped" in swapped.reason
    in_nanotesla = solve_spin(truth.t, truth.body, truth.reference, sigma=3.0)
    assert not in_nanotesla.ok and "nT" in in_nanotesla.reason


@pytest.mark.parametrize("rate, counts", [(0, None), (0.5, None), (0, 30), (0.02, 30)])
def test_honest_repeats_keep_working(rate, counts):
    sensors = [
        Sensor("sun", (1, 0, 0), sigma=0, period=0.1),
        Sensor("star", (0, 0.6, 0.8), sigma=0, period=0.1),
    ]
    truth = simulate(30, sensors, spin_rate=rate)
    body = truth.body if counts is None else (counts * truth.body).round()
    track = new_filter(sigma=0.01).run(truth.t, body, truth.reference)
    assert track.tracking.mean() > 0.8 and wrong_rows(track, truth.attitude[::2]) == 0


def test_rough_references_do_not_pass_for_geometry(random):
    decided = 0
    for seconds in (20, 40, 80, 300):
        for rough in (Faults(reference_decimals=2), Faults(reference_noise=0.005)) * 5:
            truth = simulate(seconds, [Sensor("mag", faults.field, faults=rough)], seed=random)
            estimate = solve_spin(truth.t, truth.body, truth.reference, sigma=0.012, torque_sigma=0)
            assert not estimate.ok or nees(estimate, truth, -1, X_AXIS) < 36
            decided += estimate.ok
    assert decided >= 6


def test_close_references_that_are_real_are_not_smoothed_away(random):
    pair = np.array([[1, 0, 0.3], [1, 0.15, 0.3]])[random.integers(2, size=40)]
    assert solve_spin(*spin(random, np.arange(40.0), 0.002, reference=pair).samples()).ok


def test_an_audit_corrects_a_lock_on_the_mirror(random):
    t = np.arange(900.0)
    reference = np.column_stack([np.cos(t / 300), np.sin(t / 300), (t / 2500) ** 2])
    scene = spin(
        random, t, 0.01, rate=1.0, reference=reference, start=Rotation.from_euler("yz", [-0.7, 1.5])
    )
    # Low odds let the first window choose, and a slight warp of it makes it choose wrongly.
    written = np.where(
        t[:, None] < 60, reference + np.outer(-((t - 30) ** 2) / 4e4, [0, 0, 1]), reference
    )
    track = SpinFilter(
        SpinInitializer(60, sigma=0.012, odds=1.5, torque_sigma=0), rate_noise=1e-6
    ).run(t, scene.body, written, hindsight=False)
    errors = [(track[row].attitude.inv() * scene.attitude[row]).magnitude() for row in (59, -1)]
    assert errors[0] > 0.5 > 0.05 > errors[1]
    assert any("audit" in event.reason for event in track.events)


def test_three_or_four_samples_with_no_sigma_are_undecided(random):
    for count in (3, 4) * 20:
        samples = spin(random, np.arange(float(count)), 0.02).samples()
        assert not solve_spin(*samples, solver="search").ok


def test_states_between_a_jump_and_its_loss_are_doubted():
    truth = simulate(400, disturbances=[Disturbance(40, turn=(0.5, 1, 0))])
    spin_filter = new_filter(sigma=0.01)
    doubted = np.array(
        [
            spin_filter.step(*s).doubted
            for s in zip(truth.t, truth.body, truth.reference, strict=True)
        ]
    )
    assert doubted[40:44].all() and doubted.sum() < 12


def test_failing_windows_are_tried_ever_more_rarely(random):
    t, body, reference = spin(random, np.arange(300.0), 0.01).samples()
    track = new_filter(sigma=0.01).run(t, random.permutation(body), reference)
    assert not track.tracking.any() and "rarer" in track[-1].reason
