"""Each mistake gets an error that names it, and leaves the object as it was."""

import pickle

import numpy as np
import pytest

from sims.scenes import spin
from spinfilter import (
    InputError,
    LimitError,
    SpinFilter,
    SpinfilterError,
    SpinInitializer,
    SpinMEKF,
    solve_spin,
)

T, BODY, REFERENCE = spin(np.random.default_rng(0), np.arange(12.0), 0.01).samples()
GOOD = {"t": T, "body": BODY, "reference": REFERENCE}


def spoiled(array, value):
    array = array.copy()
    array[3] = value
    return array


@pytest.mark.parametrize(
    "change, message",
    [
        ({"t": T[:, None]}, "t must have shape"),
        ({"t": spoiled(T, np.inf)}, "t is not finite"),
        ({"t": 0 * T}, "too few epochs"),
        ({"t": T.astype(str)}, "t must be real numbers"),
        ({"t": 1.7e18 + 1e9 * T}, "too large for seconds"),
        ({"t": spoiled(T, 1.7e9)}, r"t = 1700000000 \(index 3\) a stray timestamp"),
        ({"body": BODY.T}, "body must have shape"),
        ({"body": BODY + 0j}, "body must be real"),
        ({"body": spoiled(BODY, np.nan)}, "body is not finite.* index 3"),
        ({"body": np.ma.masked_greater(BODY, 0.5)}, "body is not finite"),
        ({"reference": spoiled(REFERENCE, 0)}, "reference has a zero vector at index 3"),
        ({"sigma": 0}, "sigma must be greater than 0"),
        ({"sigma": [0.1, 0.2]}, "sigma must have shape"),
        ({"spin_axis": "w"}, "spin_axis must be"),
        ({"spin_axis": (0, 0, 0)}, "spin_axis is a zero vector"),
        ({"rate_bounds": (2, 1)}, "rate_bounds must be"),
        ({"rate_bounds": (-4, 4)}, "aliasing"),
        ({"solver": "best"}, "solver must be"),
        ({"solver": "sdp", "spin_axis": "auto"}, "known spin_axis"),
        ({"error_bounds": (1, 1, 0)}, "error_bounds must be positive"),
        ({"error_bounds": (1, 1, 1), "spin_axis": "auto"}, "pure spin"),
        ({"axis_hint": (1, 2)}, "axis_hint must have shape"),
        ({"odds": 1}, "odds must be greater"),
    ],
)
def test_solve_spin(change, message):
    with pytest.raises(ValueError, match=message) as caught:
        solve_spin(**GOOD | change)
    assert isinstance(caught.value, SpinfilterError)


BAD_SAMPLES = [
    ({"body": (1, 2)}, "body must have shape"),
    ({"body": np.eye(3)}, "same shape"),
    ({"body": np.eye(3), "reference": np.diag([1, 1, 0])}, "reference is a zero vector"),
    ({"body": "abc"}, "body must be real"),
    ({"sigma": -1.0}, "sigma"),
    ({"sigma": np.nan}, "sigma"),
    ({"sigma": None}, "sigma must be given"),
    ({"t": 5.0}, "backwards|negative"),
    ({"t": np.nan}, "finite"),
]


@pytest.mark.parametrize("change, message", BAD_SAMPLES)
@pytest.mark.parametrize("kind", ["initializer", "mekf", "gathering", "tracking"])
def test_objects_are_left_as_they_were(kind, change, message):
    if kind == "mekf":
        subject = SpinMEKF(solve_spin(**GOOD, solver="search"))

        def call(t, **sample):
            subject.predict_update(t - subject.time, **sample)
    else:
        subject = SpinInitializer(20 if kind == "gathering" else 10, solver="search")
        subject = subject if kind == "initializer" else SpinFilter(subject)
        call = subject.add if kind == "initializer" else subject.step
        for sample in zip(T, BODY, REFERENCE, strict=True):
            call(*sample, 0.01)
    before = pickle.dumps(subject)
    with pytest.raises(InputError, match=message):
        call(**{"t": 12.0, "body": (1, 0, 0), "reference": (0, 1, 0), "sigma": 0.01} | change)
    assert pickle.dumps(subject) == before


def test_nan_cannot_reach_the_mekf_or_the_window():
    with pytest.raises(InputError, match="not finite"):
        SpinMEKF(solve_spin(**GOOD)).update((np.nan, 0, 1), (0, 0, 1), 0.01)
    with pytest.raises(InputError, match="not finite"):
        SpinInitializer().add(0, (0, 0, 1), (0, np.inf, 1))


@pytest.mark.parametrize("change", [{"t": spoiled(T, 0)}, {"body": spoiled(BODY, 0)}])
def test_a_run_is_checked_whole_before_it_starts(change):
    spin_filter = SpinFilter()
    before = pickle.dumps(spin_filter)
    with pytest.raises(InputError, match="index 3"):
        spin_filter.run(**GOOD | change)
    assert pickle.dumps(spin_filter) == before


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: SpinInitializer(1), "window"),
        (lambda: SpinInitializer(10.5), "window"),
        (lambda: SpinFilter(10), "initializer"),
        (lambda: SpinFilter(rate_noise=-1), "rate_noise"),
        (lambda: SpinFilter(max_window=5), "max_window"),
        (lambda: SpinFilter(SpinInitializer(inertia=(5, 4, 3)), inertia=(5, 4, 2)), "inertia"),
        (lambda: SpinMEKF(None), "from_guess"),
    ],
)
def test_constructors(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_stuck_clock_cannot_fill_the_memory():
    initializer = SpinInitializer()
    initializer.add(0, np.ones((9000, 3)), np.ones((9000, 3)))
    with pytest.raises(LimitError, match="clock"):
        initializer.add(0, np.ones((9000, 3)), np.ones((9000, 3)))
