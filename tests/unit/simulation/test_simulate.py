"""The simulator's sensors in orbit, against their geometry in closed form."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from spinfilter import Disturbance, Faults, InputError, Orbit, Sensor, Torques, simulate

EPOCH = 1742461200.0  # an equinox, so this orbit has a long eclipse
ORBIT = Orbit.circular(550, math.radians(97.6), epoch=EPOCH)
DUSK = EPOCH + ORBIT.sunlit(EPOCH + np.arange(5700)).argmin()
ABOUT_Z = {"inertia": (10, 10, 15), "attitude": Rotation.from_rotvec([0.3, -0.2, 1.0])}
SCANNER = np.array([0, math.sin(2), math.cos(2)])


def steady(t, start, rate):
    return ABOUT_Z["attitude"] * Rotation.from_rotvec(np.outer(t - start, [0, 0, rate]))


def test_the_field_and_the_sun_are_the_orbit_s_and_the_shadow_hides_the_sun():
    sensors = [Sensor(name, name, period=20, sigma=0) for name in ("field", "sun")]
    knock = Disturbance(3000, rate_change=(0.01, 0, 0))
    data = simulate(5700, sensors, spin_rate=0.01, disturbances=[knock], orbit=ORBIT)
    t, is_sun = EPOCH + np.arange(0, 5700, 20), data.sensor == "sun"
    assert (data.t[~is_sun] == t).all() and (data.t[is_sun] == t[ORBIT.sunlit(t)]).all()
    assert 0.6 < is_sun.sum() / len(t) < 0.66
    seen, field = data.attitude.apply(data.body), ORBIT.magnetic_field(t)
    assert seen[is_sun] == pytest.approx(ORBIT.sun(data.t[is_sun]))
    assert seen[~is_sun] == pytest.approx(field / np.linalg.norm(field, axis=1)[:, None])
    assert data.angular_velocity[:, 0] == pytest.approx(np.where(data.t < EPOCH + 3000, 0.01, 0.02))


def test_torques_take_the_orbit_s_position_and_field():
    start, magnet = np.datetime64("2025-03-21T00:00"), {"dipole": (0, 5, 0)}
    zero = start.astype("M8[s]").astype(float)
    spelt_out = Torques(
        position=lambda t: ORBIT.position(zero + t),
        field=lambda t: ORBIT.magnetic_field(zero + t),
        **magnet,
    )
    short = simulate(60, torques=Torques(**magnet), orbit=ORBIT, start=start)
    assert short.t[0] == zero and np.ptp(short.angular_velocity[:, 2]) > 1e-6
    assert (short.body == simulate(60, torques=spelt_out).body).all()
    between = pickle.loads(pickle.dumps(short)).truth([zero + 30.5])[1]
    halves = simulate(60, [Sensor("a", period=0.5)], torques=spelt_out).angular_velocity
    assert between[0] == pytest.approx(halves[61], abs=1e-12)
    with pytest.raises(InputError, match="no truth at t = 30"):
        short.truth([30.0])


def test_a_field_of_view_only_leaves_samples_out():
    wide = Sensor("sun", "sun", period=0.3)
    narrow = replace(wide, boresight=(0, 2, 0), half_angle=1.0)
    every, some = (simulate(60, [sensor], orbit=ORBIT, **ABOUT_Z) for sensor in (wide, narrow))
    angles = np.arccos(steady(every.t, EPOCH, 0.5).inv().apply(ORBIT.sun(every.t))[:, 1])
    assert 20 < len(some.t) < 100 and (some.body == every.body[angles < 1]).all()


def test_raw_counts_are_an_affine_map_of_the_field_that_the_seed_draws():
    maps = []
    for seed in (0, 1):
        sensors = [Sensor("mag", "field", period=2, sigma=0.004, raw=True)]
        data = simulate(3000, sensors, spin_rate=0.05, orbit=ORBIT, seed=seed)
        field = data.attitude.inv().apply(ORBIT.magnetic_field(data.t))
        design = np.c_[field / np.linalg.norm(field, axis=1).mean(), np.ones(len(field))]
        maps.append(np.linalg.lstsq(design, data.body / 3000)[0])
        assert (data.body / 3000 - design @ maps[-1]).std() == pytest.approx(0.004, rel=0.1)
        assert (data.body % 1 == 0).all() and 0.01 < np.abs(maps[-1][:3] - np.eye(3)).max() < 0.15
    assert np.abs(maps[0] - maps[1])[3].max() > 0.3


@pytest.mark.parametrize("seed", [lambda: 5, lambda: np.random.default_rng(5)])
def test_other_sensors_do_not_change_a_sensor_s_readings(seed):
    sensors = [
        Sensor("mag", "field", raw=True, wild=0.1, faults=Faults(fresh=0.8, latency=0.1)),
        Sensor("sun", "sun", period=0.7, lost=0.2),
        Sensor("any", offset=0.9, jitter=0.05),
        Sensor("twin", "sun", period=0.7, lost=0.2),
    ]
    together = simulate(30, sensors[::-1], nutation=0.1, orbit=ORBIT, seed=seed())
    for sensor in sensors:
        alone = simulate(30, [sensor], nutation=0.1, orbit=ORBIT, seed=seed())
        assert np.array_equal(together.body[together.sensor == sensor.name], alone.body)
    assert len(np.unique(together.body[np.isin(together.sensor, ("sun", "twin")), 0])) > 60


def test_a_generator_gives_new_noise_each_time(random):
    sensors = [Sensor("a", (1, 0, 0))]
    first, second = (simulate(5, sensors, seed=random, **ABOUT_Z).body for _ in range(2))
    assert (first != second).all()


def test_a_classic_spinner_s_pulses_and_crossings():
    exact = [
        Sensor("slit", "pulses", boresight=(1, 0, 0), sigma=0),
        Sensor("scanner", "horizon", boresight=SCANNER, sigma=0),
    ]
    flown = {"spin_rate": math.pi, "orbit": ORBIT, "start": DUSK - 200} | ABOUT_Z
    data = simulate(300, exact, **flown)
    pulses, crossings = data.crossings
    sun = steady(pulses.t, DUSK - 200, math.pi).inv().apply(ORBIT.sun(pulses.t))
    assert len(pulses.t) in (99, 100) and pulses.t[-1] < DUSK
    assert sun == pytest.approx(np.c_[np.sin(a := pulses.aspect), 0 * a, np.cos(a)], abs=1e-5)

    def lowest(t):
        """The height at which the line of sight passes the Earth."""
        looking = steady(t, DUSK - 200, math.pi).apply(SCANNER)
        return np.linalg.norm(np.cross(ORBIT.position(t), looking), axis=1) - 6378.137

    heights = lowest(crossings.t)
    assert len(heights) in (299, 300, 301) and 20 < heights[0] < 50 and np.ptp(heights) < 0.05
    assert (crossings.entering == (lowest(crossings.t + 0.01) < heights)).all()
    assert len(data.t) == len(pulses.t) + len(heights) and np.isnan(data.body).all()
    assert (data.attitude.inv() * steady(data.t, DUSK - 200, math.pi)).magnitude().max() < 1e-5

    rough = simulate(300, [replace(exact[1], sigma=0.002, lost=0.2, wild=0.1)], **flown)
    misses = math.pi * np.abs(rough.crossings[0].t[:, None] - crossings.t).min(axis=1)
    assert 215 < (misses < 0.01).sum() < 265 and 10 < (misses > 0.01).sum() < 40
    assert np.mean(misses[misses < 0.01] ** 2) ** 0.5 == pytest.approx(0.002, rel=0.15)


def test_a_rocket_s_pulses_follow_its_coning_and_its_despin():
    slit, despin = Sensor("slit", "pulses", boresight=(0, 1, 0), sigma=0), (0, 0, -2 * math.tau)
    data = simulate(
        20,
        [slit],
        inertia=(10, 10, 1),
        angular_velocity=(0.3, 0, 3 * math.tau),
        attitude=Rotation.identity(),
        disturbances=[Disturbance(10, rate_change=despin)],
        orbit=ORBIT,
    )
    assert np.histogram(data.t - EPOCH, (0, 10, 20))[0] == pytest.approx((30, 10), abs=1)
    sun = data.attitude.inv().apply(ORBIT.sun(data.t))
    assert np.abs(sun[:, 0]).max() < 1e-5 and np.ptp(data.crossings[0].aspect) > 0.2


def test_a_star_tracker_is_noisiest_about_its_boresight():
    tracker = Sensor("stars", "stars", period=0.05, sigma=1e-4, wild=0.05, eclipses=[(10, 20)])
    (fixes,) = simulate(60, [Sensor("any"), tracker], **ABOUT_Z).star_trackers
    misses = (steady(fixes.t, 0, 0.5).inv() * fixes.attitude).as_rotvec()
    is_false = np.linalg.norm(misses, axis=1) > 0.01
    assert len(fixes.t) == 1000 and 30 < is_false.sum() < 70
    assert misses[~is_false].std(axis=0) == pytest.approx(fixes.sigma, rel=0.1)
    assert fixes.sigma == pytest.approx([1e-4, 1e-4, 6e-4])


@pytest.mark.parametrize(
    "sensor, orbit, words",
    [
        (Sensor("a", "field"), None, "needs the argument orbit"),
        (Sensor("a", "field"), "sat.tle", "must be an Orbit"),
        (Sensor("a", "moon"), ORBIT, "one of"),
        (Sensor("a", "sun", raw=True), ORBIT, "raw only"),
        (Sensor("a", "sun", half_angle=1), ORBIT, "needs a boresight"),
        (Sensor("a", "sun", boresight=(1, 0, 0)), ORBIT, "needs a half_angle"),
        (Sensor("a", "sun", boresight=(1, 0, 0), half_angle=60), ORBIT, "radians"),
        (Sensor("a", "sun", boresight=(1, 0, 0), half_angle=1e-6), ORBIT, "nothing is in view"),
        (Sensor("a", "pulses", boresight=(0, 0, 1)), ORBIT, "along its axis"),
        (Sensor("a", "stars", faults=Faults()), ORBIT, "no faults"),
        (Sensor("a", lost=2), None, "share"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused(sensor, orbit, words):
    with pytest.raises(InputError, match=words):
        simulate(10, [sensor], orbit=orbit)
