"""A free rigid body, a gyro's integration, and the F and Q of a filter's step."""
