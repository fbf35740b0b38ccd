"""Seeded trials of an estimator against the simulator: running them, and scoring them."""
