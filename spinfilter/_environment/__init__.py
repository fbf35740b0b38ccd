"""What surrounds a spacecraft: time scales, its orbit, the field and the Sun. All offline."""
