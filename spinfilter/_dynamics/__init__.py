"""A free rigid body, a gyro's integration, and the F and Q of a filter's step.

The physical torques, such as the gravity gradient, are in `_model/torques`.
"""
