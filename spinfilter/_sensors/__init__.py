"""A file for each kind of sensor, and the first calibration of a magnetometer."""
