"""A reconstruction for people: its summary, its figures, and the HTML report."""
