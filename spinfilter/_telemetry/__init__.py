"""What a user gives to `reconstruct`, checked and made ready for a search."""
