"""Rotations, small matrices, the smoother, the thresholds and the compiler: the lowest layer."""
