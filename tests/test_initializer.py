import pickle

import numpy as np
import pytest

from sims.scenes import spin
from spinfilter import InputError, SpinInitializer, solve_spin


def test_it_solves_the_newest_epochs_by_the_sdp(random):
    scene = spin(random, np.arange(25.0).repeat(2), 0.01)
    initializer = SpinInitializer(window=10)
    for row, sample in enumerate(zip(*scene.samples(), strict=True)):
        initializer.add(*sample)
        assert initializer.ready == (row >= 18)
    estimate = initializer.estimate()
    assert estimate.solver == "sdp" and estimate.time == 24
    assert estimate.cost == pytest.approx(solve_spin(*scene.samples(slice(30, None))).cost)
    initializer.reset()
    assert not initializer.ready
    with pytest.raises(InputError, match="too few epochs"):
        initializer.estimate()
    initializer.add(0, (1, 0, 0), (0, 1, 0))


def test_it_copies_its_input(random):
    scene = spin(random, np.arange(10.0), 0.01)
    initializer, buffer = SpinInitializer(), np.empty((2, 1, 3))
    for t, buffer[0], buffer[1] in zip(*scene.samples(), strict=True):
        initializer.add(t, *buffer)
    buffer[:] = 0
    assert initializer.estimate().cost == pytest.approx(solve_spin(*scene.samples()).cost)


def test_its_memory_is_bounded_by_the_window(random):
    initializer, sizes = SpinInitializer(window=10), []
    for sample in zip(*spin(random, np.arange(500.0), 0.01).samples(), strict=True):
        initializer.add(*sample)
        sizes.append(len(pickle.dumps(initializer)))
    assert sizes[-1] == sizes[20]
