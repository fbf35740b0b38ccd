"""Errors, rotations, dynamics, input checks and the window of observations."""
