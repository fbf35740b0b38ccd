"""The calibration of a magnetometer by the magnitude of the field, with no attitude."""
