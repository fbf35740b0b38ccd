"""Calibration, and whole records from end to end."""

import json
import re
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from sims import raw, short_passes
from sims.campaign import run_trials
from sims.scenes import directions, track_errors, wrong_rows
from spinfilter import (
    Disturbance,
    InputError,
    Photodiode,
    Sensor,
    SpinfilterWarning,
    calibrate_magnetometer,
    reconstruct,
    simulate,
)
from spinfilter._simulation.telemetry import NORMALS

RAW = "reconstruct raw.csv --tle raw.tle --magnetometer mag_x,mag_y,mag_z"


@pytest.mark.parametrize("unit", [1e-9, 1, 300])
def test_calibration_in_any_unit_with_a_large_drifting_bias_and_spikes(random, unit):
    t = np.arange(3000.0)
    field = directions(random, 3000) * (35000 + 12000 * np.sin(t / 400))[:, None]
    matrix = np.array([[1.05, 0.02, 0], [0.02, 0.97, -0.01], [0, -0.01, 1]])
    bias = [1e5, -3e4, 2e4] + 1500 * np.sin(np.outer(t, [1, 2, 3]) / 1500)
    readings = (field + 100 * random.normal(size=(3000, 3))) @ np.linalg.inv(matrix) + bias
    readings[::40] += 1e5 * random.normal(size=(75, 3))
    readings[7] = np.nan
    found = calibrate_magnetometer(t, readings * unit, field)
    assert found.matrix * unit == pytest.approx(matrix, abs=2e-3) and not found.undetermined
    assert np.abs(found.bias_at(t) / unit - bias).max() < 150
    assert found.misfit == pytest.approx(100, rel=0.15)
    assert np.nanmedian(np.linalg.norm(found.apply(t, readings * unit) - field, axis=1)) < 180


def test_a_spinners_hidden_bias_is_named(random):
    data, _ = raw.flown(random, 600, hidden=True)
    found = calibrate_magnetometer(data.t, data.magnetometer, raw.ORBIT.magnetic_field(data.t))
    assert re.match(r"the bias along \((1\.00|0\.9)", found.undetermined[0])


@pytest.mark.parametrize("hidden", [False, True])
def test_raw_telemetry_has_an_honest_covariance(hidden):
    tracked, inside, errors, _ = run_trials(raw.magnetometer, 4, hidden).T
    assert (
        tracked.sum() > 0.9 * 8000 and inside.sum() > 0.95 * tracked.sum() and np.median(errors) < 3
    )


@pytest.mark.parametrize("case", short_passes.CASES)
def test_short_passes_are_decided_and_never_wrongly(case):
    tracked, wrong, _ = run_trials(short_passes.trial, 3, case).T
    assert not wrong.any()
    assert tracked.mean() < 0.4 if case == "a steady mirror" else tracked.mean() > 0.6


def test_a_pass_whose_magnitudes_mistake_the_gain_twofold_is_not_tracked_wrongly():
    track, attitude = raw.with_photodiodes(np.random.default_rng(182))
    assert wrong_rows(track, attitude) == 0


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
    assert (
        wrong_rows(track, truth.attitude[::2]) == 0
        and track_errors(track, truth.attitude[::2])[1].mean() < 7
    )
    errors = track_errors(track, truth.attitude[::2])[0]
    assert np.median(errors) < 0.003  # only with each sensor weighted by its own noise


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


def test_a_photodiode_with_a_wrong_normal_is_named_and_left_out(random):
    data, attitude = raw.flown(random, 600, sunlit=True)
    normals = NORMALS | {"diode_y": (0, -1, 0)}
    diodes = [Photodiode(name, data.t, data.diodes[name], normals[name]) for name in normals]
    with pytest.warns(SpinfilterWarning, match="'diode_y' does not fit"):
        result = reconstruct(data.t, data.magnetometer, raw.ORBIT, photodiodes=diodes)
    assert result.passes[0].status == "ok" and wrong_rows(result.track, attitude) == 0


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
    assert np.median(track_errors(result.track, attitude)[1]) < chi2.ppf(0.999, 3)


def test_a_wrong_clock_or_orbit_is_named(random):
    data, _ = raw.flown(random, 3000)
    with pytest.raises(InputError, match=r"does not fit the orbit.* shifted by \+3 h"):
        reconstruct(data.t - 3 * 3600, data.magnetometer, raw.ORBIT)
    with pytest.raises(InputError, match="needs dates"):
        reconstruct(data.t - data.t[0], data.magnetometer, raw.ORBIT)


@pytest.fixture
def raw_csv(cli):
    assert cli("simulate --raw --duration 900 --sigma-deg 0.3 --wild 0.01 -o raw.csv")[0] == 0
    return Path("raw.csv")


def test_from_raw_telemetry_to_files_in_spite_of_a_stray_time(cli, raw_csv):
    raw_csv.write_text(raw_csv.read_text() + "4e9,1,2,3,4,5,6\n")
    code, output, _ = cli(RAW, "--json -o out.csv --plot out.png")
    good, stray = json.loads(output)["passes"]
    assert (code, good["status"], good["samples"], stray["spin_rate"]) == (0, "ok", 900, None)
    assert good["spin_rate"] == pytest.approx(0.5, abs=1e-3) and Path("out.png").stat().st_size
    found, truth = (
        np.genfromtxt(name, delimiter=",", skip_header=1)[:890]
        for name in ("out.csv", "raw_truth.csv")
    )
    assert (
        np.degrees(
            (
                Rotation.from_quat(found[9:, 4:8]).inv() * Rotation.from_quat(truth[9:, 1:5])
            ).magnitude()
        ).max()
        < 3
    )
    assert cli(RAW, "-o out.aem")[0] == 0
    assert ccsds_ndm.from_file("out.aem").segments[0].metadata.ref_frame_a == "EME2000"


def test_a_config_file_holds_options_and_the_command_line_wins(cli, raw_csv):
    Path("a.toml").write_text(
        'tle = "raw.tle"\nmagnetometer = ["mag_x", "mag_y", "mag_z"]\n'
        "json = true\nrate_noise = 1e-6\n"
        "[photodiode]\ndiode_x = [1, 0, 0]\ndiode_y = [0, 1, 0]\n"
    )
    for extra, expected in (("", 1e-6), ("--rate-noise 1e-5", 1e-5)):
        output = cli("reconstruct raw.csv --config a.toml", extra)[1]
        assert json.loads(output)["passes"][0]["rate_noise"] == expected
    Path("a.toml").write_text("magnetomter = 1")
    assert "'magnetomter'" in cli("reconstruct raw.csv --config a.toml")[2]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("reconstruct raw.csv --tle raw.tle", "--magnetometer"),
        ("reconstruct raw.csv --magnetometer a,b,c", "--tle"),
        (f"{RAW} --photodiode diode_x=0,0,0", "zero normal"),
        (f"{RAW} --frame TEME", "EME2000"),
        (f"{RAW} -o raw.tle", "never overwritten"),
        (f"{RAW},mag_w", "three columns"),
    ],
)
def test_a_mistake_is_explained(cli, raw_csv, arguments, message):
    code, output, errors = cli(arguments)
    assert (code, output) == (2, "") and message in errors
