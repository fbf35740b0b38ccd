"""Whole records: the starts, the choice among them, and the fit of all passes together."""
