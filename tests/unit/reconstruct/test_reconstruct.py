"""Whole records from end to end."""

import numpy as np
import pytest
from accuracy import CAUTIOUS, assert_accurate, assert_scores
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from sims import fleet, raw
from sims.scenes import directions, track_errors
from sims.scoring import score
from spinfilter import (
    Disturbance,
    InputError,
    Sensor,
    reconstruct,
    simulate,
)


@pytest.mark.slow
@pytest.mark.parametrize("hidden", [False, True])
def test_raw_telemetry_has_an_honest_covariance(hidden):
    scores, is_inside = [], []
    for case in (raw.magnetometer(np.random.default_rng(seed), hidden) for seed in range(4)):
        track = case.estimate().track
        rows = track.tracking
        errors = Rotation.from_quat(track.quaternion_xyzw[rows]).inv() * case.truth[rows]
        variances = track.covariance[rows, :3, :3].diagonal(axis1=1, axis2=2)
        is_inside += (errors.as_rotvec() ** 2 <= 9 * variances).all(axis=1).tolist()
        scores.append(score(track, case.truth))
    assert_scores(scores, 0.9, 3, CAUTIOUS)
    assert np.mean(is_inside) > 0.95


@pytest.mark.slow
def test_a_manoeuvre_starts_a_new_segment_and_the_noise_is_found():
    sensors = [Sensor("sun", (1, 0, 0), sigma=0.002), Sensor("star", (0, 0.6, 0.8), sigma=0.02)]
    truth = simulate(
        600, sensors, disturbances=[Disturbance(250, turn=(0, 0.5, 0), rate_change=(0.1, 0, 0))]
    )
    shuffled = np.random.default_rng(0).permutation(1200)
    result = reconstruct(
        truth.t[shuffled],
        truth.body[shuffled],
        truth.reference[shuffled],
        sensor=truth.sensor[shuffled],
    )
    track = result.track
    assert set(track.segment[:248]) == {0} and set(track.segment[252:]) == {1}
    # So small an error needs each sensor to be weighted by its own noise.
    assert_accurate(track, truth.attitude[::2], 0.99, np.degrees(0.003), (0.8, 7))


@pytest.mark.slow
def test_an_undecided_pass_has_a_rate_that_covers_its_rivals():
    for seed in range(10):
        truth = simulate(
            60, [Sensor("mag", lambda t: raw.ORBIT.magnetic_field(raw.START + t))], seed=seed
        )
        result = reconstruct(truth.t, truth.body, truth.reference)
        (found,) = result.passes
        if found.status == "ok":  # the mirror image lies within the solution's own uncertainty
            assert found.attitude_sigma > np.radians(10)
            assert track_errors(result.track, truth.attitude)[1].max() < 9
        else:
            assert found.inertial_spin_axis is None
        assert abs(found.spin_rate - 0.5) < 3 * found.spin_rate_sigma < 0.03


@pytest.mark.slow
def test_a_sun_sensor_is_left_out_in_the_shadow(random):
    data, attitude = raw.flown(random, 5700)
    t, attitude, lit = data.t[::3], attitude[::3], raw.ORBIT.sunlit(data.t[::3])
    sun = attitude.inv().apply(raw.ORBIT.sun(t)) + 0.005 * random.normal(size=(len(t), 3))
    sun[~lit] = directions(random, (~lit).sum())
    names = np.repeat(["mag", "sun"], len(t))
    result = reconstruct(
        np.tile(t, 2), np.vstack([data.magnetometer[::3], sun]), raw.ORBIT, sensor=names
    )
    assert (~lit).any() and result.track.tracking.mean() > 0.98
    # A spinner hardly shows how its two sensors are mounted, but it shows its inertial axis.
    axis = attitude[0].apply((attitude[0].inv() * attitude[1]).as_rotvec())
    assert (
        np.degrees(np.arccos(result.passes[0].inertial_spin_axis @ axis / np.linalg.norm(axis)))
        < 0.1
    )
    # The mounting's error is the same in every row, so this is one draw of a χ² of 3 components.
    low, high = chi2.ppf([0.001, 0.999], 3)
    assert low < np.median(track_errors(result.track, attitude)[1]) < high


@pytest.mark.slow
def test_a_wrong_clock_or_orbit_is_named(random):
    data, _ = raw.flown(random, 1500)
    with pytest.raises(InputError, match=r"does not fit the orbit.* shifted by \+3 h"):
        reconstruct(data.t - 3 * 3600, data.magnetometer, raw.ORBIT)
    with pytest.raises(InputError, match="needs dates"):
        reconstruct(data.t - data.t[0], data.magnetometer, raw.ORBIT)


@pytest.mark.slow
def test_an_inertia_that_is_roughly_known_is_corrected(random):
    flight = fleet.fly("brick", random, 900, sunlit=True)
    moments = np.array(fleet.KINDS["brick"].moments)
    body = flight.reconstructed(inertia=moments * [1.1, 0.95, 1], inertia_sigma=0.1).spacecraft
    assert body.inertia / body.inertia.trace() == pytest.approx(
        np.diag(moments) / moments.sum(), abs=2e-3
    )
