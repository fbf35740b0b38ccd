"""The answer belongs to the data, and not to the frames, order, units or clock it comes in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from sims.scenes import X_AXIS, spin
from spinfilter import solve_spin

windows = st.builds(
    lambda seed, count: spin(np.random.default_rng(seed), np.arange(count) / 4, 0.05).samples(),
    st.integers(0, 2**32),
    st.integers(7, 14),
)
rotations = st.tuples(*[st.floats(-4, 4)] * 3).map(Rotation.from_rotvec)
MODELS = pytest.mark.parametrize(
    "options",
    [{"solver": "sdp"}, {"solver": "search"}, {"spin_axis": "auto"}],
    ids=["sdp", "search", "auto axis"],
)


def assert_same(found, expected, inertial=None, body=None):
    inertial, body = (Rotation.identity() if r is None else r for r in (inertial, body))
    assert found.status == expected.status
    assert (found.attitude.inv() * inertial * expected.attitude * body.inv()).magnitude() < 1e-5
    both = block_diag(body.as_matrix(), body.as_matrix())
    assert found.angular_velocity == pytest.approx(
        both[:3, :3] @ expected.angular_velocity, abs=1e-5
    )
    assert found.covariance == pytest.approx(
        both @ expected.covariance @ both.T, rel=1e-3, abs=1e-7
    )
    assert found.cost == pytest.approx(expected.cost, rel=1e-7)


@MODELS
@given(windows, rotations)
def test_the_answer_turns_with_the_inertial_frame(options, window, turn):
    t, body, reference = window
    found = solve_spin(t, body, turn.apply(reference), **options)
    assert_same(found, solve_spin(*window, **options), inertial=turn)


@MODELS
@given(windows, rotations)
def test_the_answer_turns_with_the_body_frame(options, window, turn):
    t, body, reference = window
    turned = {"spin_axis": turn.apply(X_AXIS), **options}
    found = solve_spin(t, turn.apply(body), reference, **turned)
    assert_same(found, solve_spin(*window, **options), body=turn)


@MODELS
@given(windows, st.randoms(), st.floats(-200, 200), st.integers(-(2**31), 2**31))
def test_order_lengths_and_clock_do_not_matter(options, window, random, exponent, shift):
    t, body, reference = window
    order = random.sample(range(len(t)), len(t))
    lengths = 10.0 ** (exponent + np.arange(len(t)))[:, None]
    found = solve_spin(
        t[order] + shift, body[order] * lengths, reference[order] / lengths, **options
    )
    expected = solve_spin(*window, **options)
    assert_same(found, expected)
    assert found.time == expected.time + shift
    assert found.residuals == pytest.approx(expected.residuals[order], abs=1e-5)
