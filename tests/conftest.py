import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores
os.environ.setdefault("MPLBACKEND", "agg")

import re

import numpy as np
import pytest
from arcs import true_arc
from hypothesis import settings

from sims import fleet

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Put the dearest tests first: those of flight data, and then the other slow ones.

    Each worker begins with one stretch of this list, and then takes over the end of another's. So
    one compiles the fit's kernels while the next compiles the loop's, each finds the other's in the
    cache, and no long test is left for last.
    """
    items.sort(
        key=lambda i: ("data_folder" not in i.fixturenames, not i.get_closest_marker("slow"))
    )


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_folder():
    if "SPINFILTER_DATA" not in os.environ:
        pytest.skip("the flight data is not part of the repository; set SPINFILTER_DATA to it")
    return Path(os.environ["SPINFILTER_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder, for its exit code, output and errors."""
    from spinfilter._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        with pytest.raises(SystemExit) as stop:
            main(words)
        output, errors = capsys.readouterr()
        # Which test meets the empty cache depends on their order.
        return stop.value.code, output, re.sub(r"spinfilter: compiling .*\n", "", errors)

    return run


@pytest.fixture(scope="session", params=["spinner", "brick"])
def arc(request):
    """On the true motion, with every kind of sensor of a raw record."""
    return true_arc(request.param)


@pytest.fixture(scope="session")
def brick():
    """A sunlit tumbler's 900 s of raw telemetry. No test may change its arrays."""
    return fleet.fly("brick", np.random.default_rng(1), 900, sunlit=True)


@pytest.fixture(scope="session")
def brick_result(brick):
    return brick.reconstructed()


@pytest.fixture(scope="session")
def long_brick():
    """One that lasts for two passes, and the time between them."""
    return fleet.fly("brick", np.random.default_rng(0), fleet.BETWEEN_PASSES + fleet.PASS)


@pytest.fixture(scope="session")
def two_passes(long_brick):
    return long_brick.passes().reconstructed()
