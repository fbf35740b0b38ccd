"""Checked input: times, samples, windows, their screening, and the errors that refuse them."""
