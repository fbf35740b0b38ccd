"""Rotations, small matrices, the Kalman smoother and the compiler. It imports nothing of ours."""
