"""The multiplicative extended Kalman filter."""

import math
import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ._data import checks, clock
from ._data.errors import InputError, SpinfilterWarning
from ._data.tables import AnyProjections, Row, direction_row, projection_table
from ._dynamics.dynamics import Dynamics, known_inertia, warn_if_unstable
from ._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA, check_torque_sigma
from ._dynamics.transition import linearise
from ._math.types import Array
from ._window.estimate import SpinEstimate
from ._window.process import Belief, ErrorFilter, HiddenTorqueNavigation, belief_of, with_shapes

DEFAULT_RATE_NOISE = 1e-5
_MAX_DT = 1e15  # keeps the cube of dt, and the covariance, finite


class SpinMEKF(ErrorFilter):
    """Tracks the attitude and body rate from vector measurements.

    filterpy's `x` and `P` are the error state (δθ, δω) and its covariance. Each update moves `x`
    into the attitude and rate, and so leaves it zero. A vector gives two rows of `y`: its
    misfit, in radians, along two axes across the predicted direction. An estimated inertia adds
    its five shapes to `x` and `P`. The torque is estimated too, but has no rows in them: its effect
    is in `F` and `Q`.

    `Q` and `R` show what the last step used. Set `Q`, and every later `predict` adds it in place of
    `rate_noise` and `torque_sigma`. Set `R`, for one vector, and it serves wherever no sigma is
    given.

    Args:
        estimate: The start. See `from_guess` to do without one.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the estimate's; with none the body rate is constant.
        inertia_sigma: How well it is known, as a share of its mean moment. It is then refined.
        rate_noise: The random walk of each component of the body rate, in rad/s/√s.
        torque_sigma: The unknown torque over the moment of inertia, per axis, in rad/s².
    """

    def __init__(
        self,
        estimate: SpinEstimate,
        *,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        rate_noise: float = DEFAULT_RATE_NOISE,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        if not isinstance(estimate, SpinEstimate):
            raise InputError(
                f"estimate must be a SpinEstimate, not {estimate!r:.60}. To start from a guess, "
                "use SpinMEKF.from_guess."
            )
        inertia = estimate.inertia if inertia is None and inertia_sigma else inertia
        dynamics = _dynamics(inertia, inertia_sigma, estimate.angular_velocity)
        self._start(belief_of(estimate, dynamics), rate_noise, torque_sigma)
        if not estimate.ok:
            message = f"the filter starts from an estimate that is not ok. {estimate.reason}"
            warnings.warn(message, SpinfilterWarning, stacklevel=2)

    @classmethod
    def from_guess(
        cls,
        attitude: Rotation,
        angular_velocity: ArrayLike,
        covariance: ArrayLike,
        *,
        time: float = 0.0,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        rate_noise: float = DEFAULT_RATE_NOISE,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> Self:
        """Start from a plain guess, with a 6×6 covariance over (δθ, δω)."""
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
        dynamics = _dynamics(inertia, inertia_sigma, rate)
        start = Belief(
            clock.time("time", time),
            np.append(checks.rotation("attitude", attitude), rate),
            dynamics,
            with_shapes(checks.covariance_matrix("covariance", covariance, 6), dynamics),
        )
        mekf = cls.__new__(cls)
        cls._start(mekf, start, rate_noise, torque_sigma)
        return mekf

    @property
    def time(self) -> float:
        return self._start_time + self._elapsed

    @property
    def attitude(self) -> Rotation:
        return Rotation.from_quat(self._navigation.state[:4])

    @property
    def angular_velocity(self) -> Array:
        return self._navigation.state[4:7].copy()

    @property
    def covariance(self) -> Array:
        return np.asarray((self.P + self.P.T)[:6, :6] / 2)

    @property
    def log_likelihood(self) -> float:
        """Of the last update. filterpy's own takes `S` for singular where sigmas differ widely."""
        sign, log_determinant = np.linalg.slogdet(math.tau * self.S)
        if sign <= 0:
            return float(super().log_likelihood)
        return float(-(self.y @ np.linalg.solve(self.S, self.y) + log_determinant) / 2)

    def predict(self, dt: float) -> None:
        """Move on by `dt` seconds, however many turns that is."""
        dt = checks.number("dt", dt if isinstance(dt, float) else clock.seconds("dt", dt))
        if dt < 0 and dt >= -2 * math.ulp(max(abs(self.time), self._elapsed)):
            dt = 0.0  # `t - time` for a second sample at the same t
        if not 0 <= dt <= _MAX_DT:
            raise InputError(f"dt must not be negative or above {_MAX_DT:g}, but is {dt:g}")
        noise = self._users("Q", self.dim_x)
        self._adopt_covariance()
        self._navigation.propagate(self, dt, noise)
        self._elapsed += dt
        if noise is None:
            self._shown["Q"] = self.Q.tobytes()

    def update(
        self,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> None:
        """Take in vectors of shape (3,) or (k, 3), and projections as of now.

        There is no gate: see `innovation`. With no measurement, as in filterpy, nothing changes.
        """
        rows, own = self._checked(body, reference, sigma, projections)
        if not rows:
            super().update(None, None, None)
            return
        innovation = self._linearise(rows, own)
        self._adopt_covariance()
        self._navigation.correct(self, *innovation)
        self.P_post = self.P.copy()
        if self._users("R", 2) is None:
            self.R, self._shown["R"] = innovation[2], innovation[2].tobytes()
        elif sigma is not None:
            message = "R is set, but sigma overrides it. Leave sigma out to have R used."
            warnings.warn(message, SpinfilterWarning, stacklevel=2)

    def predict_update(
        self,
        dt: float,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> None:
        """`predict`, then `update`. Bad input stops both."""
        self._checked(body, reference, sigma, projections)
        self.predict(dt)
        self.update(body, reference, sigma, projections=projections)

    def innovation(
        self,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> tuple[Array, Array]:
        """What `update` would find as `y` and `S`, for a `DivergenceMonitor`. Changes nothing."""
        rows, own = self._checked(body, reference, sigma, projections)
        if not rows:
            raise InputError("an innovation needs a measurement, and there is none")
        misfit, jacobian, noise = self._linearise(rows, own)
        return misfit, jacobian @ self.P @ jacobian.T + noise

    def _start(self, start: Belief, rate_noise: float, torque_sigma: float) -> None:
        rate_noise = checks.sigma_or_zero("rate_noise", rate_noise)
        self._navigation = HiddenTorqueNavigation(
            self, start, rate_noise, check_torque_sigma(torque_sigma)
        )
        # Elapsed time is summed apart, where Unix-sized rounding cannot build up.
        self._start_time, self._elapsed = start.time, 0.0
        self._shown = {"Q": self.Q.tobytes(), "R": self.R.tobytes()}

    def _users(self, name: str, size: int) -> Array | None:
        """`Q` or `R`, if it is no longer what this class last put there."""
        value = getattr(self, name)
        if type(value) is np.ndarray and value.tobytes() == self._shown[name]:
            return None
        return checks.covariance_matrix(
            name, value * np.eye(size) if isinstance(value, int | float) else value, size
        )

    def _adopt_covariance(self) -> None:
        """filterpy's users set `P`, and the compiled steps do not check its shape."""
        self.P: Array = np.ascontiguousarray(self.P, float)
        if self.P.shape != (self.dim_x, self.dim_x):
            raise InputError(f"P must have shape {self.dim_x, self.dim_x}, not {self.P.shape}")

    def _checked(
        self,
        body: ArrayLike | None,
        reference: ArrayLike | None,
        sigma: ArrayLike | None,
        projections: AnyProjections,
    ) -> tuple[list[Row], Array | None]:
        """The samples as the rows of a table, and the noise of the vectors if `R` sets it."""
        rows, own = [], None
        if body is not None:
            if sigma is None and (own := self._users("R", 2)) is None:
                raise InputError("sigma must be given: an estimate's residual_sigma will do")
            for measured, inertial, noise, _, _ in checks.samples(body, reference, sigma)[0]:
                rows.append(direction_row(measured, inertial, (noise or 0.0) ** 2))
        if own is not None:
            own = np.kron(np.eye(len(rows)), own)
        if projections is not None:
            rows += projection_table(projections).tolist()
        return rows, own

    def _linearise(self, rows: list[Row], own: Array | None) -> tuple[Array, Array, Array]:
        """The innovation, its Jacobian and its noise."""
        misfit, jacobian, noise = linearise(np.array(rows), self._navigation.state, self.dim_x)
        if own is not None:
            noise[: len(own), : len(own)] = own
        return misfit, jacobian, noise


def _dynamics(inertia: ArrayLike | None, sigma: float, rate: Array) -> Dynamics:
    dynamics = known_inertia(inertia, sigma)
    if dynamics.rigid:
        warn_if_unstable(dynamics, rate)
    return dynamics
