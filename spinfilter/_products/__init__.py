"""What is derived from a track and its orbit."""
