"""One maximum a posteriori fit of a trajectory, from one start. It knows no sensor or pass."""
