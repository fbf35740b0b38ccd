import numpy as np
import pytest

from spinfilter import DivergenceMonitor, InputError

EYE = np.eye(2)


@pytest.mark.parametrize("size", [1, 3])
def test_the_gate_rejects_the_share_asked_for(random, size):
    root = random.normal(size=(size, size)) + 2 * np.eye(size)
    monitor = DivergenceMonitor(gate=0.05)
    passed = [
        monitor.check(root @ draw, root @ root.T) for draw in random.normal(size=(4000, size))
    ]
    assert 1 - np.mean(passed) == pytest.approx(0.05, abs=0.012)
    assert not monitor.diverged


def test_false_alarms_stay_below_their_probability(random):
    monitor, alarms = DivergenceMonitor(false_alarm=1e-2), 0
    for draw in random.normal(size=(10_000, 2)) * np.where(
        random.random((10_000, 1)) < 0.05, 99, 1
    ):
        monitor.check(draw, EYE)
        if monitor.diverged:
            alarms += 1
            monitor.reset()
    assert 0 < alarms < 100


def test_one_outlier_is_gated_and_a_run_of_them_is_divergence():
    monitor = DivergenceMonitor()
    assert not monitor.check([50, 0], EYE)
    assert all(monitor.check([[0.5], [0.1]], EYE) for _ in range(5)) and not monitor.diverged
    count = 0
    while not monitor.diverged and count < 20:
        count += not monitor.check([50, 0], EYE)
    assert monitor.since_onset == count == 5
    monitor.check([0, 0], EYE)
    assert monitor.diverged
    monitor.reset()
    assert not monitor.diverged


def test_a_misfit_inside_the_gate_counts_if_it_persists():
    monitor = DivergenceMonitor()
    assert all(monitor.check([3.5, 0], EYE) for _ in range(12)) and monitor.diverged


def test_a_fast_sensor_cannot_outvote_a_slow_one():
    labelled, pooled = DivergenceMonitor(), DivergenceMonitor()
    for step in range(200):
        misfit, reference = ([50, 0], (0, 1, 0)) if step % 20 == 0 else ([0, 0], (1, 0, 0))
        labelled.check(misfit, EYE, reference)
        pooled.check(misfit, EYE)
    assert labelled.diverged and not pooled.diverged


def test_a_covariance_of_rank_two_is_understood():
    flat = np.diag([1.0, 1.0, 0.0])
    assert DivergenceMonitor().check([4, 0, 0], flat)
    assert not DivergenceMonitor().check([4.5, 0, 0], flat)


@pytest.mark.parametrize(
    "innovation, covariance", [([np.nan, 0], EYE), ([1, 0, 0], EYE), ([1, 0], -EYE), (EYE, EYE)]
)
def test_bad_input_is_refused(innovation, covariance):
    with pytest.raises(InputError):
        DivergenceMonitor().check(innovation, covariance)
