"""Flight data, and a run of another simulator. They pin the signs and frames."""

import math

import numpy as np
import pytest

from sims import flight
from spinfilter import read_measurements, solve_spin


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


def test_suchai_is_tracked_from_a_long_window(suchai):
    track = flight.track_suchai(suchai, 600, flight.SUCHAI_BODY_AXIS)
    assert track.tracking[599:].all()
    assert (
        flight.degrees_from(track.inertial_spin_axis[599:], flight.SUCHAI_INERTIAL_AXIS).max() < 4
    )


def test_suchai_is_tracked_with_no_axis_given(suchai):
    track = flight.track_suchai(suchai, 10, "auto")
    errors = flight.degrees_from(
        track.inertial_spin_axis[track.tracking], flight.SUCHAI_INERTIAL_AXIS
    )
    assert track.events[0].time <= 300 and track.tracking.mean() >= 0.9
    assert np.median(errors) < 2 and errors.max() < 5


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
