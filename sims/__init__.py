"""Studies and benchmarks. Run one from the checkout, as `python -m sims.NAME`."""
