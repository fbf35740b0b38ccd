"""Attitude and spin rate of a spinning spacecraft, with no gyro and no first guess.

An initializer solves a sliding window to its global optimum, that starts a filter, and a monitor
says when to start again. `SpinFilter` is this loop, with audits of each lock besides:

    initializer, monitor, ekf = SpinInitializer(window=10), DivergenceMonitor(), None
    for t, body, reference in stream:
        if ekf is None:
            initializer.add(t, body, reference, sigma)
            if initializer.ready and initializer.estimate().ok:
                ekf = SpinMEKF(initializer.estimate())
            continue
        ekf.predict(t - ekf.time)
        monitor.check(*ekf.innovation(body, reference, sigma), reference)
        ekf.update(body, reference, sigma)
        if monitor.diverged:
            initializer, monitor, ekf = SpinInitializer(window=10), DivergenceMonitor(), None

Conventions, throughout:

- Seconds, radians and rad/s. A name that holds degrees ends in `_deg`.
- `attitude` is a SciPy `Rotation` from body to inertial: `attitude.apply(body) ≈ reference`.
- `angular_velocity` is what a gyro on the body would read.
- `true_attitude = attitude * Rotation.from_rotvec(δθ)` and `true_rate = angular_velocity + δω`.
  Every `covariance` is 6×6 over (δθ, δω), in the body frame.
- `sigma` is the noise of a measured direction, per axis. `rate_noise` is the random walk of each
  component of the body rate, in rad/s/√s.

The names in `__init__.pyi` are the whole public interface.
"""

import lazy_loader

__version__ = "0.1.0"

# Modules load on first use, since SciPy, filterpy, cvxpy and Matplotlib take seconds to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
