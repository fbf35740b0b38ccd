"""From one window's optima to an estimate, with its covariance and its status."""
