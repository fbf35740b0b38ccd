"""The attitude and a gyro's bias from a window of vectors, with no model of the motion."""
