"""The robust statistics, against their definitions."""

import numpy as np
import pytest

from spinfilter._math.statistics import running_median


@pytest.mark.parametrize("size", [5, 9, 17])
def test_a_running_median_of_any_length_is_that_of_the_mirrored_values(random, size):
    for count in range(2, 2 * size):
        values = random.random(count)
        period = np.append(values, values[-2:0:-1])
        rows = np.arange(count)[:, None] + np.arange(size) - size // 2
        expected = np.median(period[rows % len(period)], axis=1)
        assert running_median(values, size).tolist() == expected.tolist()
