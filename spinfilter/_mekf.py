"""The multiplicative extended Kalman filter, on filterpy."""

import copy
import math
import warnings
from typing import Any, Self

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ._adaptive.adaptation import Adaptation, Innovation
from ._adaptive.process import GaussianState, Process, state_of, with_shapes
from ._data import checks, clock
from ._data.errors import InputError, SpinfilterWarning
from ._data.tables import AnyProjections
from ._dynamics.dynamics import Dynamics, known_inertia, warn_if_unstable
from ._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA, check_torque_sigma
from ._math.types import Array
from ._monitor import DEFAULT_GATE
from ._window.estimate import SpinEstimate
from ._window.handover import Handover, handover_of

DEFAULT_RATE_NOISE = 1e-5
_MAX_DT = 1e15  # keeps the cube of dt, and the covariance, finite


class SpinMEKF(ExtendedKalmanFilter):  # type: ignore[misc]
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
        gate: The probability of rejecting a good measurement. The filter then also follows what
            its innovations show: more noise, correlated errors, a torque or a jump. None is
            filterpy's plain update.
    """

    x: Array
    P: Array

    def __init__(
        self,
        estimate: SpinEstimate,
        *,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        rate_noise: float = DEFAULT_RATE_NOISE,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
        gate: float | None = DEFAULT_GATE,
    ) -> None:
        if not isinstance(estimate, SpinEstimate):
            raise InputError(
                f"estimate must be a SpinEstimate, not {estimate!r:.60}. To start from a guess, "
                "use SpinMEKF.from_guess."
            )
        inertia = estimate.inertia if inertia is None and inertia_sigma else inertia
        start = state_of(estimate, _dynamics(inertia, inertia_sigma, estimate.angular_velocity))
        self._start(start, _process(start, rate_noise, torque_sigma), handover_of(estimate), gate)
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
        gate: float | None = DEFAULT_GATE,
    ) -> Self:
        """Return a filter that starts from a plain guess, with a 6×6 covariance over (δθ, δω)."""
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
        dynamics = _dynamics(inertia, inertia_sigma, rate)
        start = GaussianState(
            clock.time("time", time),
            np.append(checks.rotation("attitude", attitude), rate),
            dynamics,
            with_shapes(checks.covariance_matrix("covariance", covariance, 6), dynamics),
        )
        return cls._of(start, _process(start, rate_noise, torque_sigma), Handover(), gate)

    @classmethod
    def _of(cls, *start: Any) -> Self:
        mekf = cls.__new__(cls)
        mekf._start(*start)  # noqa: SLF001
        return mekf

    def _start(
        self, start: GaussianState, process: Process, handover: Handover, gate: float | None
    ) -> None:
        """Set filterpy's arrays, in the shapes of an update so that a Saver's lists stack."""
        gate = None if gate is None else checks.probability("gate", gate)
        self._own: dict[str, bytes] = {"P": start.covariance.tobytes()}  # and Q, R: as last written
        super().__init__(dim_x=(size := len(start.covariance)), dim_z=2)
        self.x, self.x_prior, self.x_post = np.zeros((3, size))
        self.P, self.P_prior, self.P_post = np.array([start.covariance] * 3)
        self.y, self.z = np.zeros((2, 2))
        self.K = np.zeros((size, 2))
        self._show("Q", np.zeros((size, size)))
        self._show("R", np.eye(2))
        self._process, self._adaptation = process, Adaptation(process, start.time, handover, gate)
        # Elapsed time is summed apart, where Unix-sized rounding cannot build up.
        self._start_time, self._elapsed = start.time, 0.0

    @property
    def time(self) -> float:
        return self._start_time + self._elapsed

    @property
    def attitude(self) -> Rotation:
        return Rotation.from_quat(self._process.state[:4])

    @property
    def angular_velocity(self) -> Array:
        return self._process.state[4:7].copy()

    @property
    def covariance(self) -> Array:
        """That of δθ and δω: `P`, with any systematic error and any jump that is suspected."""
        return self._adaptation.snapshot(self.P).reported()

    @property
    def doubted(self) -> bool:
        """Whether the newest measurements contradict the state."""
        return self._adaptation.doubted

    @property
    def rejected(self) -> int:
        """The number of measurements that the gate has kept out."""
        return self._adaptation.rejected

    @property
    def log_likelihood(self) -> float:
        """Of the last update. filterpy's own takes `S` for singular where sigmas differ widely."""
        sign, log_determinant = np.linalg.slogdet(math.tau * self.S)
        if sign <= 0:
            return float(super().log_likelihood)
        return float(-(self.y @ np.linalg.solve(self.S, self.y) + log_determinant) / 2)

    def predict(self, dt: float) -> None:
        """Move on by `dt` seconds, however many turns that is."""
        if not (type(dt) is float and 0 <= dt <= _MAX_DT):
            dt = self._checked_step(dt)
        noise = self._users("Q", self.dim_x)
        self._adopt_arrays()
        self.F, used = self._process.propagate(self.P, dt, noise)
        if noise is None:
            self._show("Q", used)
        else:
            self._Q = used
        super().predict()
        self._own["P"], self._elapsed = self.P.tobytes(), self._elapsed + dt
        self._adaptation.advance(dt)

    def predict_x(self, u: object = 0) -> None:
        self.x = self.F.dot(self.x)  # filterpy's control input would take a tenth of a step

    def innovation(
        self,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> tuple[Array, Array]:
        """Return what `update` would find as `y` and `S`, for a monitor. It changes nothing."""
        found = self._innovations(body, reference, sigma, projections)
        if not found:
            raise InputError("an innovation needs a measurement, and there is none")
        if len(found) == 1 and not np.count_nonzero(self.x):
            return found[0].residual.copy(), found[0].covariance
        residual, jacobian, noise = _stacked(found)
        return residual - jacobian @ self.x, jacobian @ self.P @ jacobian.T + noise

    def update(
        self,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> None:
        """Take in those of some vectors, (3,) or (k, 3), and projections that pass the gate.

        With no measurement, as in filterpy, nothing changes.
        """
        found, adaptation = self._innovations(body, reference, sigma, projections), self._adaptation
        users = self._users("R", 2)
        if users is not None and sigma is not None and body is not None:
            message = "R is set, but sigma overrides it. Leave sigma out to have R used."
            warnings.warn(message, SpinfilterWarning, stacklevel=2)
        if kept := [innovation for innovation in found if adaptation.admits(innovation)]:
            residual, jacobian, noise = _stacked(kept)
            self.dim_z, noise = len(residual), adaptation.inflated(noise, jacobian, self.P)
            super().update(residual, lambda _: jacobian, jacobian.dot, noise)
            if users is None:
                self._show("R", noise)
            # The reset: the error moves into the attitude and the rate, and is zero again.
            self.P = self._process.absorb(self.x, self.P)
            self.x = np.zeros(self.dim_x)
        else:
            self.z, self.x_post = np.full(self.dim_z, math.nan), self.x.copy()
        self.P = adaptation.learn(kept, self.P)
        self.P_post, self._own["P"] = self.P.copy(), self.P.tobytes()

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
        self._innovations(body, reference, sigma, projections)
        self.predict(dt)
        self.update(body, reference, sigma, projections=projections)

    def _innovations(
        self, body: Any, reference: Any, sigma: Any, projections: Any
    ) -> list[Innovation]:
        self._adopt_arrays()
        noise = self._users("R", 2) if sigma is None and body is not None else None
        return self._adaptation.innovations(self.P, body, reference, sigma, projections, noise)

    def _checked_step(self, dt: float) -> float:
        dt = checks.number("dt", dt if isinstance(dt, float) else clock.seconds("dt", dt))
        if dt < 0 and dt >= -2 * math.ulp(max(abs(self.time), self._elapsed)):
            dt = 0.0  # `t - time` for a second sample at the same t
        if not 0 <= dt <= _MAX_DT:
            raise InputError(f"dt must not be negative or above {_MAX_DT:g}, but is {dt:g}")
        return float(dt)

    # filterpy's users set x, P, Q and R, or write into them.

    Q = property(lambda self: self._Q, lambda self, value: self._set("Q", value))
    R = property(lambda self: self._R, lambda self, value: self._set("R", value))

    def _set(self, name: str, value: Any) -> None:
        self.__dict__[f"_{name}"], self._own[name] = value, b""

    def _show(self, name: str, value: Array) -> None:
        self.__dict__[f"_{name}"], self._own[name] = value, value.tobytes()

    def _users(self, name: str, size: int) -> Array | None:
        """Return `Q` or `R` if the user has set it, or written into it."""
        value = self._Q if name == "Q" else self._R
        if (own := self._own[name]) and value.tobytes() == own:
            return None
        self._own[name] = b""
        value = value * np.eye(size) if isinstance(value, int | float) else value
        return checks.covariance_matrix(name, value, size)

    def _adopt_arrays(self) -> None:
        """Give `x` and `P` the form that the compiled steps need, which check nothing."""
        self.P = np.ascontiguousarray(self.P, float)
        self.x = np.asarray(self.x, float).ravel()
        if self.P.shape != (self.dim_x, self.dim_x) or len(self.x) != self.dim_x:
            raise InputError(
                f"P must have shape {self.dim_x, self.dim_x} and x {self.dim_x} entries, not "
                f"{self.P.shape} and {len(self.x)}"
            )
        if (now := self.P.tobytes()) != self._own["P"]:
            self._own["P"] = now
            self._process.decorrelate_torque()

    def __copy__(self) -> Self:
        """Return a filter that may predict, and leave this one as it is."""
        other, adaptation = type(self).__new__(type(self)), copy.copy(self._adaptation)
        adaptation.process = copy.copy(self._process)  # a prediction writes into no array
        own = {"_own": dict(self._own), "_process": adaptation.process, "_adaptation": adaptation}
        other.__dict__.update(self.__dict__, **own)
        return other


def _stacked(innovations: list[Innovation]) -> tuple[Array, Array, Array]:
    """Return the residual, the Jacobian and the noise of several measurements as of one."""
    if len(innovations) == 1:
        return innovations[0][:3]
    residuals, jacobians, noises, *_ = zip(*innovations, strict=True)
    noise = np.zeros((size := sum(map(len, residuals)), size))
    row = 0
    for block in noises:
        noise[row : row + len(block), row : row + len(block)] = block
        row += len(block)
    return np.concatenate(residuals), np.concatenate(jacobians), noise


def _process(start: GaussianState, rate_noise: float, torque_sigma: float) -> Process:
    rate_noise = checks.sigma_or_zero("rate_noise", rate_noise)
    return Process(start, rate_noise, check_torque_sigma(torque_sigma))


def _dynamics(inertia: ArrayLike | None, sigma: float, rate: Array) -> Dynamics:
    dynamics = known_inertia(inertia, sigma)
    if dynamics.rigid:
        warn_if_unstable(dynamics, rate)
    return dynamics
