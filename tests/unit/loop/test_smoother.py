import numpy as np
import pytest

from sims import endurance
from sims.scenes import X_AXIS, any_attitude, error, is_right, nees, spin
from spinfilter import Disturbance, Sensor, SpinFilter, SpinInitializer, simulate, solve_spin

EXACT_AXIS = SpinInitializer(axis_sigma=0)


def test_with_no_rate_noise_it_is_the_batch_fit(random):
    scene = spin(random, np.arange(100.0), 0.01)
    track = SpinFilter(EXACT_AXIS, rate_noise=0, torque_sigma=0).run(
        *scene.samples(), 0.01, smooth=True
    )
    batch = solve_spin(*scene.samples(), sigma=0.01, torque_sigma=0)
    assert track.tracking.all()
    for state in track:
        assert (state.attitude.inv() * batch.attitude_at(state.time)).magnitude() < 2e-4
    assert track.covariance[-1].trace() == pytest.approx(batch.covariance.trace(), rel=0.02)


def test_it_beats_the_filter_with_an_honest_covariance(random):
    squares, scores = np.zeros(2), []
    for _ in range(6):
        scene = endurance.wander(random, 0, any_attitude(random), X_AXIS)
        for smooth in (False, True):
            initializer = SpinInitializer(sigma=endurance.SIGMA, spin_axis="auto")
            spin_filter = SpinFilter(initializer, rate_noise=endurance.RATE_NOISE)
            track = spin_filter.run(*scene.samples(), smooth=smooth)
            rows = range(20, 1000, 20)
            squares[int(smooth)] += sum((error(track[r], scene, r)[:3] ** 2).sum() for r in rows)
        scores += [nees(track[row], scene, row) for row in range(0, 1000, 20)]
    assert squares[1] < 0.6 * squares[0]
    assert np.mean(scores) == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_it_fills_in_before_each_lock_and_never_crosses_a_restart(seed):
    knock = Disturbance(40, turn=(0.5, 1, 0), rate_change=(0.4, 0, 0))
    truth = simulate(80, [Sensor("any")], disturbances=[knock], seed=seed)
    truth.body[20] *= -1
    track = SpinFilter(EXACT_AXIS).run(truth.t, truth.body, truth.reference, 0.01, smooth=True)
    assert set(track.segment[:37]) == {0} and set(track.segment[40:]) == {1}
    for row in np.flatnonzero(track.tracking):
        assert is_right(track[row], truth, row, degrees=1, rate=0.002)


def test_blocks_give_what_one_sweep_does(monkeypatch):
    truth = simulate(150, inertia=(15, 11, 10), nutation=0.1)
    start, tracks = SpinInitializer(inertia=(15, 11, 10), inertia_sigma=0.02), []
    for block in (2000, 40):
        monkeypatch.setattr("spinfilter._loop.smoother._BLOCK", block)
        tracks.append(
            SpinFilter(start).run(truth.t, truth.body, truth.reference, 0.01, smooth=True)
        )
    assert tracks[0].tracking.all() and nees(tracks[0][70], truth, 70) < 22.5
    assert tracks[1].quaternion_xyzw == pytest.approx(tracks[0].quaternion_xyzw, abs=1e-9)
    assert tracks[1].covariance == pytest.approx(tracks[0].covariance, abs=1e-12)


def test_it_stops_at_a_jump_before_the_first_lock():
    truth = simulate(60, disturbances=[Disturbance(7, turn=(0, 1.5, 0))])
    track = SpinFilter().run(truth.t, truth.body, truth.reference, 0.01, smooth=True)
    assert list(track.tracking) == [False] * 7 + [True] * 53


def test_it_continues_a_lock_from_an_earlier_run(random):
    scene = spin(random, np.arange(100.0), 0.01)
    spin_filter, shares = SpinFilter(EXACT_AXIS), []
    spin_filter.run(*scene.samples(slice(30)), 0.01)
    track = spin_filter.run(
        *scene.samples(slice(30, None)), 0.01, smooth=True, progress=shares.append
    )
    assert all(is_right(track[row], scene, row + 30, degrees=0.6, rate=1e-3) for row in range(70))
    assert shares == sorted(shares) and 0.5 < shares[-1] <= 1
