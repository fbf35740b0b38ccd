"""Reading measurements and writing attitude histories."""
