"""`compare`, against histories that are made with a known mounting and delay."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from spinfilter import InputError, SpinFilter, compare, plot_comparison, simulate, write_report

MOUNTING = Rotation.from_rotvec(np.radians(2) * np.array([0.6, 0, -0.8]))


@pytest.fixture(scope="module")
def theirs(brick):
    """Stamped 0.7 s late, with either sign, some false, some missing and some held."""
    random, count = np.random.default_rng(0), len(brick.t)
    rows = (brick.attitude * MOUNTING).as_quat() * random.choice([-1, 1], (count, 1))
    rows[5::20], rows[7::20], rows[9::20] = random.normal(size=(23, 4)), 0, rows[8::20]
    rows[5::20] /= np.linalg.norm(rows[5::20], axis=1, keepdims=True)
    return brick.t + 0.7, rows


@pytest.mark.parametrize("part", [lambda result: result, lambda result: result.track])
def test_a_mounting_and_a_delay_are_found(brick_result, theirs, part):
    found = compare(part(brick_result), *theirs)
    assert np.degrees((found.mounting.inv() * MOUNTING).magnitude()) < 0.3
    assert found.delay == pytest.approx(0.7, abs=0.1)
    assert (
        np.nanmedian(found.residual) < np.radians(0.3) < np.radians(2) < np.nanmedian(found.angle)
    )
    assert found.outliers[5:-20:20].all() and found.outliers.sum() < 30
    assert np.isnan(found.angle[7::20]).all() and 0.1 < found.nees < 6


def test_a_steady_spin_cannot_tell_a_delay_from_a_mounting():
    data = simulate(120)
    track = SpinFilter().run(data.t, data.body, data.reference, 0.01, smooth=True)
    found = compare(track, data.t + 0.1, data.attitude)
    assert np.isnan(found.delay) and "cannot tell a delay from a mounting" in found.reason
    assert found.mounting.as_rotvec() == pytest.approx([-0.05, 0, 0], abs=0.005)


def test_another_convention_and_another_clock_are_named(brick, brick_result):
    swapped = brick.attitude.as_quat(scalar_first=True)
    assert "read with the scalar first" in compare(brick_result, brick.t, swapped).reason
    assert "one clock" in compare(brick_result, brick.t + 1e6, brick.attitude).reason
    with pytest.raises(InputError, match="450 rotations"):
        compare(brick_result, brick.t, brick.attitude[:9])


def test_the_plot_and_the_report_show_it(brick_result, theirs):
    found, page = compare(brick_result, *theirs), io.StringIO()
    given, residual, _ = plot_comparison(found, Figure().subplots()).lines
    assert np.median(given.get_ydata()) > 2 > 0.3 > np.nanmedian(residual.get_ydata())
    write_report(page, brick_result, comparison=found)
    assert "a delay of 0.7" in page.getvalue() or "a delay of 0.69" in page.getvalue()
