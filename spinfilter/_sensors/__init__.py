"""The sensors themselves: their health, their references and their calibration."""
