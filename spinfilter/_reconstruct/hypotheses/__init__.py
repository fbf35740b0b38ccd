"""What may be amiss beyond the motion. Each file proposes, and `loop` refits and compares."""
