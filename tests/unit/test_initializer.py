import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from sims import fleet
from sims.scenes import X_AXIS, directions, nees, spin
from spinfilter import (
    GyroInitializer,
    InputError,
    Sensor,
    SpinInitializer,
    TumbleInitializer,
    simulate,
    solve_spin,
)
from spinfilter._window.options import SpinOptions


def test_it_solves_the_newest_epochs_by_the_sdp(random):
    scene = spin(random, np.arange(25.0).repeat(2), 0.01)
    initializer = SpinInitializer(window=10)
    for row, sample in enumerate(zip(*scene.samples(), strict=True)):
        initializer.add(*sample)
        assert initializer.ready == (row >= 18)
    estimate = initializer.estimate()
    assert estimate.solver == "sdp" and estimate.time == 24
    assert estimate.cost == pytest.approx(solve_spin(*scene.samples(slice(30, None))).cost)
    initializer.reset()
    assert not initializer.ready
    with pytest.raises(InputError, match="too few epochs"):
        initializer.estimate()
    initializer.add(0, (1, 0, 0), (0, 1, 0))


def test_it_copies_its_input(random):
    scene = spin(random, np.arange(10.0), 0.01)
    initializer, buffer = SpinInitializer(), np.empty((2, 1, 3))
    for t, buffer[0], buffer[1] in zip(*scene.samples(), strict=True):
        initializer.add(t, *buffer)
    buffer[:] = 0
    assert initializer.estimate().cost == pytest.approx(solve_spin(*scene.samples()).cost)


def test_its_memory_is_bounded_by_max_window(random):
    initializer, sizes = SpinInitializer(window=10, max_window=300), []
    for sample in zip(*spin(random, np.arange(500.0), 0.01).samples(), strict=True):
        initializer.add(*sample)
        sizes.append(len(pickle.dumps(initializer)))
    assert sizes[-1] == sizes[320] and len(initializer) == 10


@pytest.fixture(scope="module")
def follow():
    """The loop of the manual's "Your own filter"."""
    page = (Path(__file__).parents[2] / "docs" / "filter_loop.md").read_text("utf-8")
    code = re.search(r"```python\n(from filterpy.kalman.*?)\nfilters =", page, re.DOTALL)[1]
    exec(code, namespace := {"np": np, "SpinInitializer": SpinInitializer})
    return namespace["follow"]


def tilted(degrees, toward=(0, 0.6, 0.8)):
    angle = math.radians(degrees)
    return math.cos(angle) * X_AXIS + math.sin(angle) * np.array(toward)


def field_from(random, t):
    return fleet.ORBIT.magnetic_field(fleet.START + random.uniform(0, 40_000) + t)


def in_orbit(random, seconds, rate, axis, step=1.0, sun=True):
    """A magnetometer, and perhaps a Sun sensor that reads a third of a step later."""
    t = np.arange(0, seconds, step)
    reference = field_from(random, t)
    if sun:
        across = np.cross(reference[0], directions(random, 1)[0])
        t = np.column_stack([t, t + step / 3]).ravel()
        reference = np.column_stack([reference, np.tile(across, (len(reference), 1))]).reshape(
            -1, 3
        )
    reference /= np.linalg.norm(reference, axis=1, keepdims=True)
    return spin(random, t, 0.007, rate=rate, axis=axis, reference=reference)


def first_start(initializer, scene, **more):
    for row, sample in enumerate(zip(*scene.samples(), strict=True)):
        initializer.add(*sample, **more)
        if initializer.ready and (estimate := initializer.estimate()).ok:
            return row, estimate
    pytest.fail(f"no start: {initializer.estimate().reason}")


BODIES = [(0, 0.5, 1), (3, 1.7, 0.5), (12, 0.1, 2), (177, 0.8, 1), (60, 4, 0.1), (90, 0.3, 1)]


@pytest.mark.parametrize("degrees, rate, step", BODIES)
def test_the_manuals_loop_follows_a_spin_about_any_axis(random, follow, degrees, rate, step):
    scene = in_orbit(random, 60 * step, rate, tilted(degrees), step)
    stream = zip(*scene.samples(), strict=True)
    errors = [
        (own.attitude.inv() * scene.attitude[row]).magnitude()
        for row, (_, own) in enumerate(follow(stream, 0.007))
        if own is not None
    ]
    assert len(errors) > 0.85 * len(scene.t) and max(errors) < math.radians(2)


def test_the_manuals_loop_starts_from_a_magnetometer_alone(random, follow):
    scene = in_orbit(random, 900, 0.6, tilted(3), step=3, sun=False)
    rows = [own is not None for _, own in follow(zip(*scene.samples(), strict=True), 0.007)]
    assert 0.3 < np.mean(rows) < 0.97 and rows == sorted(rows)


@pytest.mark.parametrize("sigma", [0.007, None])
def test_the_covariance_is_true_and_has_full_rank(random, sigma):
    scores = []
    for _ in range(100):
        axis = Rotation.from_rotvec(math.radians(2) * random.normal(size=3)).apply(X_AXIS)
        scene = in_orbit(random, 20, random.uniform(0.05, 2.5) * random.choice([-1, 1]), axis)
        row, estimate = first_start(SpinInitializer(sigma=sigma, solver="search"), scene)
        np.linalg.cholesky(estimate.covariance)
        assert estimate.angular_velocity == pytest.approx(estimate.spin_rate * estimate.spin_axis)
        scores.append(nees(estimate, scene, row))
    assert np.mean(scores) == pytest.approx(6, abs=1)


def test_the_tilted_fit_is_scipys_and_the_proof_stays_the_papers(random):
    scene = spin(random, np.arange(10.0), 0.03, rate=0.4, axis=tilted(4))
    options = {"sigma": 0.03, "torque_sigma": 0}
    proved = solve_spin(*scene.samples(), **options)
    found = solve_spin(*scene.samples(), axis_sigma=0.03, **options)

    def cost(x):
        attitudes = Rotation.from_rotvec(x[:3]) * Rotation.from_rotvec(np.outer(scene.t - 9, x[3:]))
        misses = attitudes.apply(scene.reference, inverse=True) - scene.body
        tilt = np.hypot(*x[4:]) / (0.03 * proved.spin_rate)
        return (misses**2).sum() / 0.03**2 / 2 + 3 * np.log1p(tilt**2 / 6)

    best = minimize(cost, np.append(scene.attitude[-1].as_rotvec(), scene.angular_velocity[0])).x
    gap = np.append(found.attitude.as_rotvec(), found.angular_velocity) - best
    assert (np.abs(gap) < found.covariance.diagonal() ** 0.5 / 100).all()
    assert np.hypot(*best[4:]) > 0.01
    assert (found.cost, found.lower_bound) == pytest.approx((proved.cost, proved.lower_bound))
    assert found.certified and found.solver == "sdp"


def test_an_axis_that_is_given_is_kept_to(random):
    for degrees, status in ((15, "ok"), (30, "poor_fit"), (90, "poor_fit")):
        samples = spin(random, np.arange(12.0), 0.007, rate=0.7, axis=tilted(degrees)).samples()
        given, assumed = (
            solve_spin(*samples, sigma=0.007, spin_axis=axis, axis_sigma=0.035)
            for axis in ("x", None)
        )
        assert given.status == status and "axis" in given.reason
        assert assumed.ok and assumed.spin_axis @ tilted(degrees) > 0.999


def test_it_reaches_back_in_one_call_or_in_few_of_many(random, monkeypatch):
    sizes, solve = [], SpinOptions.solve
    monkeypatch.setattr(SpinOptions, "solve", lambda *a: sizes.append(len(a[1])) or solve(*a))
    scene = in_orbit(random, 1200, 0.6, X_AXIS, step=3, sun=False)
    row, estimate = first_start(SpinInitializer(5, sigma=0.007), scene)
    assert estimate.time == scene.t[row] and nees(estimate, scene, row) < 22.5
    assert row > 5 and sum(size for size in sizes if size > 5) < 14 * row

    late, short = SpinInitializer(sigma=0.007), SpinInitializer(sigma=0.007, max_window=10)
    for sample in zip(*scene.samples(), strict=True):
        late.add(*sample)
        short.add(*sample)
    assert late.estimate().ok and nees(late.estimate(), scene, -1) < 22.5
    assert not short.estimate().ok and (len(late), late.window) == (10, 10)


def test_a_gyro_and_a_tumble_reach_back_too():
    sensors = [
        Sensor("mag", (0.6, 0.8, 0)),
        Sensor("sun", (0, 0, 1), period=5, eclipses=[(21, 99)]),
    ]
    data = simulate(36, sensors, inertia=(15, 11, 7), angular_velocity=(0.1, 0.15, 0.1))
    for max_window in (12, None):
        tumble = TumbleInitializer(
            inertia=(15, 11, 7), max_rate=0.3, sigma=0.01, max_window=max_window
        )
        gyro = GyroInitializer(12, sigma=0.01, max_window=max_window)
        for row, sample in enumerate(zip(data.t, data.body, data.reference, strict=True)):
            tumble.add(*sample)
            gyro.add(*sample, gyro=data.angular_velocity[row])
        for estimate in (tumble.estimate(), gyro.estimate()):
            assert estimate.ok == (max_window is None)
            assert (
                not estimate.ok or (estimate.attitude.inv() * data.attitude[-1]).magnitude() < 0.1
            )


@pytest.mark.parametrize("spin_axis", [None, "auto"])
@pytest.mark.parametrize("sun", [True, False])
def test_no_start_rests_on_the_samples_before_a_knock(random, spin_axis, sun):
    seconds, step = (15, 1) if sun else (1200, 6)
    before = in_orbit(random, seconds, 0.3, tilted(1), step, sun)
    for count in (0, 1, 2, 3, 6):
        # It turns about one of the references, which therefore goes on fitting.
        knock = Rotation.from_rotvec(
            0.4 * (before.reference[-1] if sun else directions(random, 1)[0])
        )
        rows = slice(len(before.t) - (2 if sun else 1) * count, None)
        reference = before.reference.copy()
        reference[rows] = knock.apply(reference[rows])
        options = {"sigma": 0.007, "axis_sigma": 0.035, "reject_outliers": True}
        estimate = solve_spin(before.t, before.body, reference, spin_axis=spin_axis, **options)
        assert estimate.ok == (count == 0), estimate.reason
