"""From the global solvers to an estimate: refine, find rivals, judge."""
