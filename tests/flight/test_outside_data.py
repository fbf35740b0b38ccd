"""Flight data, and a run of another simulator. They pin the signs and frames."""

import math

import numpy as np
import pytest

from sims import flight, raw_flight
from spinfilter import (
    Orbit,
    SpinFilter,
    SpinfilterWarning,
    TumbleInitializer,
    read_measurements,
    solve_spin,
)

pytestmark = pytest.mark.slow
WEAK_DIPOLE = 2e-6  # the torque_sigma that allows for 0.02 A m² along the spin axis


@pytest.fixture(scope="module")
def suchai(data_folder):
    return read_measurements(data_folder / flight.SUCHAI)


def test_basilisk_pins_the_signs(data_folder):
    data = read_measurements(data_folder / "basilisk_spinner.csv")
    found = solve_spin(
        data.t[:10], data.body[:10], data.reference[:10], spin_axis="z", solver="sdp"
    )
    truth = flight.basilisk_truth(data_folder, data.t[9:10])[0][0]
    assert found.spin_rate == pytest.approx(1, abs=0.01)
    assert (found.attitude.inv() * truth).magnitude() < math.radians(2)


def test_basilisk_nutation_is_followed(data_folder):
    assert flight.basilisk_rms(data_folder, True) < flight.basilisk_rms(data_folder, False) < 0.1


def test_suchai_rates_match_the_gyro(suchai):
    options = {"sigma": flight.SUCHAI_SIGMA, "spin_axis": flight.SUCHAI_BODY_AXIS}
    rates = [estimate.spin_rate for estimate in flight.solve_windows(suchai, 600, **options)]
    assert rates == pytest.approx([flight.SUCHAI_GYRO_RATE] * 17, rel=0.005)


def axis_errors(track):
    return flight.degrees_from(
        track.inertial_spin_axis[track.tracking], flight.SUCHAI_INERTIAL_AXIS
    )


def test_suchai_is_tracked_from_a_long_window(suchai):
    track = flight.track_suchai(suchai, 600, flight.SUCHAI_BODY_AXIS, torque_sigma=WEAK_DIPOLE)
    assert track.events[0].time == suchai.t[599]
    withheld = np.flatnonzero(~track.tracking)[599:]
    assert len(withheld) < 150 and all("more than 20°" in track.reasons[row] for row in withheld)
    assert axis_errors(track).max() < 4


@pytest.mark.parametrize("options", [{}, {"torque_sigma": WEAK_DIPOLE}], ids=["default", "weak"])
def test_suchai_is_tracked_with_no_axis_given(suchai, options):
    """By default a dipole may precess it about the field, which the sigma must then cover."""
    track = flight.track_suchai(suchai, 10, "auto", **options)
    errors = axis_errors(track)
    assert track.events[0].time <= 300 and track.tracking.mean() >= 0.9
    sigmas = np.degrees(track.covariance[track.tracking, :3, :3].trace(0, 1, 2) ** 0.5)
    assert np.median(errors) < 2 and (errors < (5 if options else sigmas)).all()


def test_elfin_axes_match_the_published_ones(data_folder):
    for _, data, axis in flight.elfin_passes(data_folder):
        samples = data.t, data.body, data.reference
        found = solve_spin(*samples, axis_hint=flight.ELFIN_HINT, **flight.ELFIN_OPTIONS)
        assert found.ok and flight.degrees_from(found.inertial_spin_axis, axis) < 1


@pytest.mark.parametrize("seconds", [60, 150, 300, 600])
def test_no_window_is_ok_and_wrong(data_folder, suchai, seconds):
    files = [each[1:] for each in flight.elfin_passes(data_folder)]
    for data, axis in [*files, (suchai, flight.SUCHAI_INERTIAL_AXIS)]:
        solved = flight.solve_windows(data, seconds, spin_axis="auto")
        assert all(flight.degrees_from(e.inertial_spin_axis, axis) < 20 for e in solved if e.ok)
    assert seconds < 600 or np.mean([estimate.ok for estimate in solved]) > 0.5


@pytest.mark.parametrize("day", ["20230824", "20231113"])
def test_a_raw_workbook_agrees_with_its_photodiodes(data_folder, day):
    tracked, third, fourth, phase, _ = raw_flight.single_pass(data_folder, day)
    assert tracked >= 0.9 and min(third, fourth) >= 0.92 and abs(phase) <= 4


def test_an_orbit_whose_first_fit_is_a_mirror_image(data_folder):
    tracked, third, fourth, _, _ = raw_flight.single_pass(data_folder, "20230904")
    assert tracked >= 0.9 and min(third, fourth) >= 0.92


@pytest.mark.parametrize("photodiodes", [False, True])
def test_the_short_passes_of_march(data_folder, photodiodes):
    result, wanted = raw_flight.march(data_folder, photodiodes)
    ok = np.array([each.status == "ok" for each in result.passes])
    assert len(ok) == 15 and sum(each.spin_rate is not None for each in result.passes) >= 14
    assert ok[wanted].sum() >= (6 if photodiodes else 5)
    axes = np.array([p.inertial_spin_axis for p in result.passes[2:] if p.status == "ok"])
    assert raw_flight.degrees_from(axes, raw_flight.MARCH_AXIS).max() < 40


def test_elfins_passes_give_the_published_axes_together_and_no_other_alone(data_folder):
    passes = raw_flight.elfin(data_folder).passes
    for found, (number, _, axis) in zip(passes, flight.elfin_passes(data_folder), strict=True):
        assert found.tracked > 0.9 * found.samples
        assert raw_flight.degrees_from(found.inertial_spin_axis, axis) < 1
        (alone,) = raw_flight.elfin(data_folder, (number,)).passes
        assert alone.status != "ok" or raw_flight.degrees_from(alone.inertial_spin_axis, axis) < 2


def test_lightsails_tumbles_agree_with_its_gyro(data_folder):
    """The second pass has an alternative at about 800 to 1, so the default odds withhold it."""
    passes = list(raw_flight.lightsail(data_folder, odds=100))
    tumbles = [each for each in passes if each[1] >= 0.9]
    # The passes share one inertia. Each alone gives a ratio between 0.17 and 0.20.
    assert len(tumbles) >= 4 and all(0.17 <= ratio <= 0.2 for _, _, ratio, _ in tumbles)
    assert all(correlation >= 0.9 for _, _, _, correlation in passes if not math.isnan(correlation))


def test_suchais_gyro_has_its_known_bias(data_folder):
    """One steady spin cannot tell it from a tilt, but in March the rate doubles."""
    bias, sigma = np.degrees(
        raw_flight.gyro_calibration(data_folder, "suchai3_202403_raw.xlsx")["bias"]
    )
    assert abs(bias[0] + 4) < 0.5 and sigma[0] < 0.2  # the known bias is rounded to 1°/s


def test_sparse_beacons_with_an_inertia_are_solved_and_not_refused(data_folder):
    # Twelve of them span over 100 rad at max_rate, which is past what a grid of rates can cover.
    data = raw_flight.read(data_folder / "lightsail2_raw.csv", "rtc", "mag_x", "mag_y", "mag_z")
    rows = np.split(np.arange(len(data.t)), np.flatnonzero(np.diff(data.t) > 600) + 1)[3][:13]
    with pytest.warns(SpinfilterWarning, match="nearest TLE"):
        field = Orbit.from_tle(data_folder / "lightsail2.tle").magnetic_field(data.t[rows])
    long_axis = np.array(raw_flight.TO_GYRO)[2]
    start = TumbleInitializer(
        inertia=np.eye(3) - 0.8 * np.outer(long_axis, long_axis), max_rate=0.4
    )
    track = SpinFilter(start).run(data.t[rows], data.body[rows] - (1900, 8600, 5600), field)
    assert not track.tracking.any() and "cannot be solved" not in track.reasons[-1]
    assert "uncertain" in track.reasons[-1] or "Another solution" in track.reasons[-1]
