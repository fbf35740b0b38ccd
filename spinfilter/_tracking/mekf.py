"""The multiplicative extended Kalman filter."""

import math
import warnings
from typing import Self

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._base import checks
from .._base.checks import Sample
from .._base.dynamics import process_noise, transition
from .._base.errors import InputError, SpinfilterWarning
from .._base.rigid_body import RigidBody
from .._base.rotations import across, compose, from_rotvec, matrix_rows, rotate_back
from .._base.types import Array, Quaternion, Vector
from .._fitting.estimate import SpinEstimate

DEFAULT_RATE_NOISE = 1e-5
_MAX_DT = 1e15  # keeps the cube of dt, and the covariance, finite


class SpinMEKF(ExtendedKalmanFilter):  # type: ignore[misc]
    """Tracks the attitude and body rate from vector measurements.

    filterpy's `x` and `P` are the error state (δθ, δω) and its covariance. Each update moves `x`
    into the attitude and rate, and so leaves it zero. A vector gives two rows of `y`: its
    misfit, in radians, along two axes across the predicted direction.

    Args:
        estimate: The start. See `from_guess` to do without one.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the estimate's; with none the body rate is constant.
        rate_noise: The random walk of each component of the body rate, in rad/s/√s.
    """

    def __init__(
        self,
        estimate: SpinEstimate,
        *,
        inertia: ArrayLike | None = None,
        rate_noise: float = DEFAULT_RATE_NOISE,
    ) -> None:
        if not isinstance(estimate, SpinEstimate):
            raise InputError(
                f"estimate must be a SpinEstimate, not {estimate!r:.60}. To start from a guess, "
                "use SpinMEKF.from_guess."
            )
        self._start(
            estimate.time,
            estimate.attitude.as_quat(),
            estimate.angular_velocity,
            estimate.covariance,
            _body(estimate.inertia if inertia is None else inertia, estimate.angular_velocity),
            checks.number("rate_noise", rate_noise, at_least=0),
        )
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
        rate_noise: float = DEFAULT_RATE_NOISE,
    ) -> Self:
        """Start from a plain guess, with a 6×6 covariance over (δθ, δω)."""
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
        return cls._from_checked(
            checks.number("time", time),
            checks.rotation("attitude", attitude),
            rate,
            checks.covariance_matrix("covariance", covariance, 6),
            _body(inertia, rate),
            checks.number("rate_noise", rate_noise, at_least=0),
        )

    @property
    def time(self) -> float:
        return self._start_time + self._elapsed

    @property
    def attitude(self) -> Rotation:
        return Rotation.from_quat(self._quaternion)

    @property
    def angular_velocity(self) -> Array:
        return np.array(self._rate)

    @property
    def covariance(self) -> Array:
        return np.asarray((self.P + self.P.T) / 2)

    def predict(self, dt: float) -> None:
        """Move on by `dt` seconds, however many turns that is."""
        self._propagate(self._checked_step(dt))

    def update(self, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike) -> None:
        """Take in vectors of shape (3,) or (k, 3). There is no gate: see `innovation`."""
        self._correct(*self._linearise(_checked_samples(body, reference, sigma)))

    def predict_update(
        self, dt: float, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike
    ) -> None:
        """`predict`, then `update`. Bad input stops both."""
        samples = _checked_samples(body, reference, sigma)
        self.predict(dt)
        self._correct(*self._linearise(samples))

    def innovation(
        self, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike
    ) -> tuple[Array, Array]:
        """What `update` would find as `y` and `S`, for a `DivergenceMonitor`. Changes nothing."""
        misfit, jacobian, noise = self._linearise(_checked_samples(body, reference, sigma))
        return misfit, jacobian @ self.P @ jacobian.T + noise

    # The methods below trust their input. The rest of this package calls them too.

    @classmethod
    def _from_checked(
        cls,
        time: float,
        quaternion: Array,
        rate: Array,
        covariance: Array,
        body: RigidBody | None,
        rate_noise: float,
    ) -> Self:
        mekf = cls.__new__(cls)
        mekf._start(time, quaternion, rate, covariance, body, rate_noise)
        return mekf

    def _start(
        self,
        time: float,
        quaternion: Array,
        rate: Array,
        covariance: Array,
        body: RigidBody | None,
        rate_noise: float,
    ) -> None:
        super().__init__(dim_x=6, dim_z=2)
        # Elapsed time is summed apart, where Unix-sized rounding cannot build up.
        self._start_time, self._elapsed = time, 0.0
        self._quaternion: Quaternion = tuple(quaternion.tolist())
        self._rate: Vector = tuple(rate.tolist())
        self._body, self._rate_noise = body, rate_noise
        # These shapes are those of an update, so that a Saver's lists stack.
        self.x, self.x_prior, self.x_post = np.zeros((3, 6))
        self.P, self.P_prior, self.P_post = np.array([covariance] * 3)
        self.y, self.z = np.zeros((2, 2))
        self.K, self.Q = np.zeros((6, 2)), np.zeros((6, 6))

    def _checked_step(self, dt: float) -> float:
        dt = checks.number("dt", dt)
        if dt < 0 and dt >= -2 * math.ulp(max(abs(self.time), self._elapsed)):
            return 0.0  # `t - time` for a second sample at the same t
        if not 0 <= dt <= _MAX_DT:
            raise InputError(f"dt must not be negative or above {_MAX_DT:g}, but is {dt:g}")
        return dt

    def _propagate(self, dt: float) -> None:
        step = transition(self._rate, dt, self._body)
        self.F, self.Q = step.matrix, process_noise(step, self.P, dt, self._body, self._rate_noise)
        self._quaternion, self._rate = compose(self._quaternion, step.turn), step.rate
        self._elapsed += dt
        super().predict()

    def _linearise(self, samples: list[Sample]) -> tuple[Array, Array, Array]:
        """The innovation, its Jacobian and its noise."""
        misfits: list[float] = []
        rows: list[float] = []
        noise = np.zeros((2 * len(samples), 2 * len(samples)))
        for i, sample in enumerate(samples):
            misfit, jacobian = self._misfit(sample)
            misfits += misfit
            rows += jacobian
            assert sample.sigma is not None
            noise[2 * i, 2 * i] = noise[2 * i + 1, 2 * i + 1] = sample.sigma**2
        return np.array(misfits), np.array(rows).reshape(-1, 6), noise

    def _misfit(self, sample: Sample) -> tuple[tuple[float, float], tuple[float, ...]]:
        """Theory equation (18): the arc to the measured vector, and its flattened Jacobian."""
        px, py, pz = rotate_back(self._quaternion, sample.reference)
        (ux, uy, uz), (vx, vy, vz) = across((px, py, pz))
        x, y, z = sample.body
        first, second = ux * x + uy * y + uz * z, vx * x + vy * y + vz * z
        sine = math.hypot(first, second)
        # The whole angle, not its sine: a vector that points backwards must not look right.
        angle = math.atan2(sine, px * x + py * y + pz * z)
        arc = (first / sine * angle, second / sine * angle) if sine else (angle, 0.0)
        return arc, (-vx, -vy, -vz, 0.0, 0.0, 0.0, ux, uy, uz, 0.0, 0.0, 0.0)

    def _correct(self, misfit: Array, jacobian: Array, noise: Array) -> None:
        self.dim_z, self.R = len(misfit), noise
        super().update(misfit, lambda _: jacobian, jacobian.dot)
        x, y, z, dx, dy, dz = self.x.tolist()
        turn = from_rotvec(x, y, z)
        self._quaternion = compose(self._quaternion, turn)
        self._rate = self._rate[0] + dx, self._rate[1] + dy, self._rate[2] + dz
        # The covariance turns with the whole correction. An axis that the data cannot see then
        # stays fixed in space, and the filter gains no false knowledge of it.
        reset = self._I.copy()
        reset[:3, :3] = matrix_rows(turn)
        covariance = reset.T.dot(self.P).dot(reset)
        self.x, self.P = np.zeros(6), (covariance + covariance.T) * 0.5
        self.P_post = self.P.copy()


def _body(inertia: ArrayLike | None, rate: Array) -> RigidBody | None:
    if inertia is None:
        return None
    body = RigidBody(inertia)
    body.warn_if_unstable(rate)
    return body


def _checked_samples(body: ArrayLike, reference: ArrayLike, sigma: ArrayLike) -> list[Sample]:
    if sigma is None:
        raise InputError("sigma must be given: an estimate's residual_sigma will do")
    return checks.samples(body, reference, sigma)[0]
