"""The command line's workers, and its patterns of file names."""

import os
from pathlib import Path

import pytest

from spinfilter import SpinfilterError
from spinfilter._cli.main import expanded
from spinfilter._cli.workers import workers


def test_a_worker_that_dies_is_named():
    with pytest.raises(SpinfilterError, match="was killed"), workers(2) as pool:
        pool.submit(os._exit, 1).result()


def test_patterns_are_expanded_as_a_shell_would(cli):
    for name in ("day2.csv", "day1.csv", "m0"):
        Path(name).touch()
    assert [expanded(each) for each in ("day*.csv", "m[0]")] == [["day1.csv", "day2.csv"], ["m[0]"]]
