"""One model of a spacecraft: its motion, the torques on it, and its sensors."""
