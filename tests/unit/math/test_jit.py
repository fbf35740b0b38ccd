"""The wrapper of compiled kernels."""

import pytest

from spinfilter._math.jit import kernel


def test_an_interrupt_inside_a_kernel_stays_one():
    def interrupted():
        raise SystemError from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        kernel(interrupted)()
