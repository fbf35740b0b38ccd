"""What `reconstruct` logs."""

import logging
import re

import numpy as np
import pytest

from sims import actuated
from spinfilter import SpinfilterWarning


def test_it_is_silent_by_default_and_else_says_what_it_tried_and_why(caplog):
    case = actuated.log_of_no_wheel(np.random.default_rng(0))
    with pytest.warns(SpinfilterWarning, match="contradicts"):
        silent = case.estimate().track
        assert not caplog.records
        caplog.set_level(logging.DEBUG, "spinfilter")
        logged = case.estimate().track
    assert (logged.quaternion_xyzw == silent.quaternion_xyzw).all()
    assert (logged.covariance == silent.covariance).all()

    assert {record.name.split(".")[0] for record in caplog.records} == {"spinfilter"}
    assert {record.levelname for record in caplog.records} == {"INFO", "DEBUG"}
    text = "\n".join(r.getMessage() for r in caplog.records if r.levelno == logging.INFO)
    number = r"-?\d+\.\d"
    assert re.search(rf"\d+ starts: tumble .* score {number}.*: the best so far", text)
    assert re.search(r"candidate tumble .*: 0.0 behind the best, kept", text)
    assert re.search(rf"'a log has no effect' wins: cost {number} .* against cost {number}", text)
    assert "hypothesis 'a log has no effect': taken" in text
    assert re.search("pass 1: ok, 300 of 300 samples tracked", text)
