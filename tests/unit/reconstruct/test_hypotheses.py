"""The choice among the hypotheses about a record."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from sims import fleet
from spinfilter import Wheel
from spinfilter._reconstruct import pipeline
from spinfilter._reconstruct.hypotheses.table import HYPOTHESES


@pytest.mark.slow
def test_the_order_of_the_hypotheses_changes_no_answer(monkeypatch, random, caplog):
    """The flight has three faults, so that several hypotheses win."""
    flight = fleet.fly("brick", random, 700)
    flight = replace(flight, t=flight.t + 70, gyro=random.normal(0, 0.1, flight.gyro.shape))
    wheel = Wheel("x", flight.t, 100 * np.sin(flight.t / 40), (1, 0, 0))
    caplog.set_level(logging.INFO, "spinfilter")
    results = []
    for table in (HYPOTHESES, HYPOTHESES[::-1], sorted(HYPOTHESES, key=lambda _: random.random())):
        monkeypatch.setattr(pipeline, "HYPOTHESES", table)
        results.append(flight.reconstructed("gyro", wheels=[wheel]))
    assert caplog.text.count(": taken") >= 3 * len(results) and results[0].track.tracking.all()
    for other in results[1:]:
        assert other.passes[0].reason == results[0].passes[0].reason
        assert np.array_equal(other.track.quaternion_xyzw, results[0].track.quaternion_xyzw)
        assert np.array_equal(other.track.covariance, results[0].track.covariance)
