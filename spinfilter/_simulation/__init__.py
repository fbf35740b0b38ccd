"""A spacecraft and its sensors. It shares no propagation code with the estimators."""
