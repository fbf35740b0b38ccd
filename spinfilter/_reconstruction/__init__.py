"""Whole records: a run of the loop, the smoother, passes, and the choice between rivals."""
