"""`SpinFilter` beside a pool of workers, and with an inertia or a torque in doubt."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from accuracy import CONSISTENT, assert_scores
from scipy.spatial.transform import Rotation

from sims import actuated, fleet
from sims.scenes import nees
from sims.scoring import score
from spinfilter import (
    Disturbance,
    Sensor,
    SpinFilter,
    SpinfilterWarning,
    SpinInitializer,
    TumbleInitializer,
    simulate,
    solve_spin,
    solve_tumble,
)

DATA = simulate(200, disturbances=[Disturbance(100, turn=(0, 1, 0))], seed=0)
ROWS = list(zip(DATA.t, DATA.body, DATA.reference, strict=True))


def searching(**options):
    return SpinFilter(SpinInitializer(sigma=0.01, solver="search"), **options)


def error(state, row):
    return (state.attitude.inv() * DATA.attitude[row]).magnitude()


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_beside_an_executor_it_locks_catches_up_and_locks_again(kind):
    options = {"mp_context": get_context("spawn")} if kind is ProcessPoolExecutor else {}
    with kind(1, **options) as pool:
        loop = searching(executor=pool)
        for row, sample in enumerate(ROWS):
            state = loop.step(*sample)
            if row % 8 == 0:
                pool.submit(int).result()  # the one worker has then done what came before
    assert [each.kind for each in loop.events] == ["lock", "lost", "lock"]
    assert error(state, -1) < 0.01


def test_a_pool_that_is_shut_down_loses_no_window():
    (pool := ThreadPoolExecutor(1)).shutdown()
    loop = searching(executor=pool)
    with pytest.warns(SpinfilterWarning, match="executor has failed"):
        states = [loop.step(*sample) for sample in ROWS[:20]]
    assert error(states[-1], 19) < 0.02


MOMENTS = np.array([4.5, 9, 12])
FROM_CAD = MOMENTS * [1.1, 0.92, 0.97]


def tumbler(count, seed):
    return simulate(count, inertia=MOMENTS, angular_velocity=(0.1, 0.15, -0.12), seed=seed)


def test_a_rough_inertia_is_refined_with_a_true_covariance():
    squares = []
    for seed in range(12):
        data = tumbler(40, seed)
        found = solve_tumble(
            *(data.t, data.body, data.reference),
            inertia=FROM_CAD,
            inertia_sigma=0.1,
            max_rate=0.4,
            sigma=0.01,
        )
        assert found.ok
        squares.append(nees(found, data, -1))
    assert 3.5 < np.mean(squares) < 9


def test_a_rough_inertia_keeps_the_lock_that_a_wrong_one_loses():
    data, losses = tumbler(120, 0), []
    for sigma in (0.0, 0.1):
        start = TumbleInitializer(inertia=FROM_CAD, inertia_sigma=sigma, max_rate=0.4, sigma=0.01)
        track = SpinFilter(start).run(data.t, data.body, data.reference)
        losses.append(sum(each.kind == "lost" for each in track.events))
    assert losses[0] > 2 and losses[1] == 0
    assert track.inertia / track.inertia.trace() == pytest.approx(np.diag(MOMENTS) / 25.5, abs=2e-3)


@pytest.mark.slow
def test_a_spin_that_torquers_precess_is_followed_or_withheld():
    scores = []
    for seed in range(4):
        flight = actuated.fly("torqued", np.random.default_rng(seed), 3000).flight
        track = fleet.calibrated_loop(flight).estimate()
        widest = np.linalg.eigvalsh(track.covariance[track.tracking, :3, :3])[:, -1] ** 0.5
        assert np.degrees(widest.max(initial=0)) <= 20
        scores.append(score(track, flight.attitude))
    assert_scores(scores, 0.3, 6, CONSISTENT)  # the rows include the torquers' work


def test_a_slow_spin_needs_a_second_sensor():
    t = np.arange(0, 900.0, 5)
    field = fleet.ORBIT.magnetic_field(fleet.START + t)
    attitude = Rotation.from_rotvec(np.outer(t, [0.012, 0.012, 0]))
    samples = t, attitude.inv().apply(field), field
    found = solve_spin(*samples, sigma=0.002, spin_axis="auto")
    assert found.status == "unobservable" and "second sensor" in found.reason
    assert solve_spin(*samples, sigma=0.002, spin_axis="auto", torque_sigma=1e-7).ok
    two = simulate(900, [Sensor("a", (1, 0, 0)), Sensor("b", (0.6, 0.8, 0))], spin_rate=0.017)
    assert solve_spin(two.t, two.body, two.reference, sigma=0.01, spin_axis="auto").ok
