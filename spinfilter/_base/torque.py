"""The torque that no model explains: fixed in space for a while, over the moment of inertia."""

DEFAULT_TORQUE_SIGMA = 2e-5  # rad/s², per axis: 0.02 A m² in 35 µT, on 0.035 kg m²
TORQUE_TIME = 1000.0  # seconds for which it lasts: the field of low orbit turns by two radians
