"""First guesses of a motion, from no knowledge of it."""
