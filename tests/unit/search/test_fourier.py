"""The gridded Fourier sums, on which the certificates rest, against sums in long doubles."""

import numpy as np
import pytest

from spinfilter._search.fourier import fourier_sums, rounding_error

TIMES = {
    "even": lambda random: np.arange(900.0),
    "uneven": lambda random: np.sort(random.uniform(0, 900, 900)),
    "two distant bursts": lambda random: np.sort(
        random.random(900) + 3e4 * random.integers(2, size=900)
    ),
    "all but one at once": lambda random: np.append(np.zeros(899), 50.0),
    "very short": lambda random: np.sort(random.random(900)) * 1e-6,
}


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize("low, high", [(-3.2, 3.2), (40, 40.001)])
@pytest.mark.parametrize("name", TIMES)
def test_the_sums_are_within_their_bound(random, name, low, high, aligned):
    times, rates = TIMES[name](random), np.append(np.sort(random.uniform(low, high, 60)), high)
    # Terms that are all in phase at the edge of the band add their errors up.
    terms = np.exp(-1j * high * times) if aligned else random.normal(size=(900, 2)) @ [1, 1j]
    found = fourier_sums(times, np.column_stack([terms.real, terms.imag]), rates) @ [1, 1j]
    exact = np.exp(1j * np.outer(rates.astype(np.longdouble), times)) @ terms
    bound = rounding_error(len(times), high * times[-1]) * np.abs(terms).sum()
    assert np.abs(found - exact).max() < bound
