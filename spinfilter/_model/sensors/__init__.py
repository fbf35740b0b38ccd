"""A file for each kind of sensor."""
