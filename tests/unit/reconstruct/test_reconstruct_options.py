"""Arguments of `reconstruct` that no other scenario uses."""

import numpy as np
import pytest

from sims import fleet
from spinfilter import InputError, reconstruct


def test_calibrate_takes_raw_counts_with_an_array_of_references():
    flight = fleet.fly("brick", np.random.default_rng(1), 1000).only(np.s_[::2])
    samples = flight.t, flight.magnetometer, fleet.ORBIT.magnetic_field(flight.t)
    result = reconstruct(*samples, sensor="MAG", calibrate="mag")
    tracked, error, _, wrong = fleet.score(result.track, flight.attitude)
    assert tracked == 1 and error < 1 and not wrong
    assert np.linalg.det(result.calibration.matrix) ** (1 / 3) == pytest.approx(10, rel=0.05)
    with pytest.raises(InputError, match="calibrate names 'other'"):
        reconstruct(*samples, sensor="mag", calibrate="other")
