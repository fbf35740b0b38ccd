"""What one record teaches of a spacecraft, kept for the next."""
