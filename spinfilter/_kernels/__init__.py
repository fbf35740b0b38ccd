"""The hot loops, compiled by numba: plain loops over floats, which trust their arguments."""
