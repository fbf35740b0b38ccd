"""A filter's gate, and a covariance that believes its innovations."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data import checks
from .._data.errors import InputError
from .._data.measurement import VECTOR
from .._data.records import Snapshot
from .._data.tables import Row, direction_row, projection_rows
from .._dynamics.transition import innovation_of
from .._math.rotations import is_within, to_matrix
from .._math.types import Array, Vector
from .._monitor import Cusum, Thresholds
from .._window.handover import Handover
from .innovations import CorrelationTime, Jump, NoiseLevel
from .process import Process
from .torque_onset import OnsetTest, RaisedTorque

_UNDERWEIGHTING = 0.5  # of the predicted variance: an update then keeps a third of that
_RECOVERED = math.radians(2)  # a sigma whose square is far below any sensor's noise


class Innovation(NamedTuple):
    """One vector or one projection, against the prediction."""

    residual: Array
    jacobian: Array
    noise: Array
    covariance: Array
    nis: float
    size: float  # of the residual
    expected: float  # of each component
    normalised: tuple[float, ...]  # the residual over that, in the body frame and then in space
    reference: Vector
    level: NoiseLevel | None  # that set the noise; None for a projection or a user's R


class Adaptation:
    """With a `gate` of None it only forms the innovations.

    Under a loop's monitor it `is_supervised`: it then neither rejects nor recovers by itself.
    """

    def __init__(
        self, process: Process, time: float, handover: Handover, gate: float | None
    ) -> None:
        noise = handover.noise if gate else None
        self.process, self.is_supervised, self.rejected, self.doubted = process, False, 0, False
        self.correlation = (noise and noise.inflation) or 1.0
        self.cusum = Cusum(Thresholds.of(gate).for_correlation(self.correlation)) if gate else None
        self.floor = handover.floor if gate else None
        self.residual = self.residual_sigma = math.nan  # of the newest measurement
        self.inflation = (
            noise.scale / noise.scatter if noise else 1.0
        )  # correlated samples tell less
        self.usual_torque = self.greatest_torque = process.torque_sigma
        self.raised = RaisedTorque()
        if gate and 0 < process.torque_sigma < handover.torque:
            self.greatest_torque = handover.torque
            process.allow_precession(handover.torque, time, handover.field)
        is_estimated = handover.noise is not None and not handover.noise.sigma_stated
        self._stated = NoiseLevel(None if is_estimated else noise)
        self._estimated = NoiseLevel(handover.noise) if is_estimated else None
        self._correlation_time, self._onsets = CorrelationTime(), OnsetTest(time, self.correlation)
        self._time = self._sure_at = time
        self._is_recovering = False
        self._step, self._jump = 1.0, Jump(0.0, None, 1.0)
        self._latest: tuple[Any, ...] = (None,) * 7

    def inherit(self, raised: RaisedTorque) -> None:
        """Go on allowing for a torque that an earlier filter met."""
        self.raised, process = raised, self.process
        sigma = raised.at(self._time, self.usual_torque)
        self.greatest_torque = max(self.greatest_torque, sigma)
        process.raise_torque(math.sqrt(max(sigma**2 - process.torque_sigma**2, 0.0)))

    def advance(self, dt: float) -> None:
        self._time, self._step = self._time + dt, dt or self._step
        self.residual = self.residual_sigma = math.nan

    def snapshot(self, covariance: Array) -> Snapshot:
        """Return the state to report.

        Systematic errors widen its covariance, and leave the gain alone: a lagging filter also has
        correlated innovations, and would only lag more.
        """
        state, widening = self.process.state, self._correlation_time.samples / self.inflation
        return Snapshot(
            state,
            covariance,
            self.residual,
            self.residual_sigma,
            widening if widening > 1 else 1.0,
            self.doubted,
            self.floor,
            None,
            self._jump.covariance(to_matrix(state[:4]).T) if self._jump.angle else None,
        )

    def innovations(
        self, p: Array, body: Any, reference: Any, sigma: Any, projections: Any, noise: Array | None
    ) -> list[Innovation]:
        """Return each measurement's. With no sigma, a vector has `noise` or a loop's own level.

        A monitor and then the update ask for the same, so a supervisor's are kept.
        """
        last, state = self._latest, self.process.state
        is_same = body is last[0] and reference is last[1] and sigma is last[2]
        if is_same and projections is last[3] and p is last[4] and state is last[5]:
            return last[6]  # type: ignore[no-any-return]
        found = []
        for sample in () if body is None else checks.samples(body, reference, sigma)[0]:
            found.append(self.of_vector(p, sample.body, sample.reference, sample.sigma, noise))
        for row in () if projections is None else projection_rows(projections):
            found.append(Innovation(*innovation_of(row, state, p), _direction_of(row), None))
        if self.is_supervised:
            self._latest = body, reference, sigma, projections, p, state, found
        return found

    def of_vector(
        self,
        p: Array,
        body: Vector,
        reference: Vector,
        sigma: float | None,
        noise: Array | None = None,
    ) -> Innovation:
        """Return the innovation of unit vectors that have been checked."""
        level = self._stated if sigma else self._estimated if self.is_supervised else None
        if level is None and noise is None:
            raise InputError("sigma must be given: an estimate's residual_sigma will do")
        variance = 1.0 if level is None else level.scale * (sigma or 1.0) ** 2
        row = direction_row(body, reference, variance)
        found = Innovation(*innovation_of(row, self.process.state, p), reference, level)
        return found if noise is None else _with_noise(found, noise, p)

    @property
    def latest(self) -> Innovation:
        """The one that a supervisor last asked for."""
        return self._latest[6][0]  # type: ignore[no-any-return]

    def admits(self, innovation: Innovation) -> bool:
        """Return whether a measurement is to be used, after counting it as evidence."""
        self.residual, self.residual_sigma = innovation.size, innovation.expected
        if (cusum := self.cusum) is None:
            return True
        passes = cusum.add(innovation.nis, len(innovation.residual), innovation.reference)
        self.doubted = cusum.doubted
        if not self.doubted:
            self._sure_at = self._time
            if self._jump.angle:
                self._jump = Jump(0.0, None, 1.0)
        elif (not passes or cusum.diverged) and (angle := _angle_of(innovation)) > self._jump.angle:
            seconds = max(self._time - self._sure_at, self._step)
            self._jump = Jump(angle, innovation.reference, seconds)
        if passes or self.is_supervised:
            return True
        self.rejected += 1
        return False

    def inflated(self, noise: Array, jacobian: Array, p: Array) -> Array:
        """Return the noise to update with.

        After a jump, the second order of the error exceeds the noise. Each update is then
        underweighted, so that the covariance shrinks no faster than the error does.
        """
        if self._is_recovering:
            self._is_recovering = not is_within(p, _RECOVERED)
            noise = noise + _UNDERWEIGHTING * (jacobian @ p @ jacobian.T)
        return noise if self.inflation == 1 else noise * self.inflation

    def learn(self, used: list[Innovation], p: Array) -> Array:
        """Return the covariance after an update, grown for a torque or a jump that has shown."""
        if (cusum := self.cusum) is None:
            return p
        for innovation in used:
            self.process.follow(self._time, innovation.reference)
            if innovation.level is not None:
                innovation.level.learn(innovation.nis / 2)
                self._correlation_time.learn(innovation.normalised)
                if self._onsets.add(self._time, innovation.normalised[3:]):
                    p = self._with_a_torque(p)
        if self.process.torque_sigma > self.usual_torque:
            self.process.torque_sigma = self.raised.at(self._time, self.usual_torque)
        if cusum.diverged and not self.is_supervised:
            p = p.copy()
            p[:6, :6] += self._jump.covariance(to_matrix(self.process.state[:4]).T)
            self.process.decorrelate_torque()
            self.cusum, self.doubted, self._is_recovering = Cusum(cusum.thresholds), False, True
            self._jump = Jump(0.0, None, 1.0)
        return p

    def note_a_loss(self, p: Array) -> None:
        """Raise the torque for the next start, if one was likely setting in."""
        if self._onsets.is_likely:
            self._with_a_torque(p)

    def _with_a_torque(self, p: Array) -> Array:
        """Return the covariance with what a new torque has done, and allow for it from now on."""
        if not self.usual_torque:
            return p
        added, process = np.zeros(len(p)), self.process
        added[:3], added[3:6] = self.residual, 2 * self.residual / self._onsets.span
        process.raise_torque(self._onsets.torque(self.residual))
        self.raised = RaisedTorque(self._time, process.torque_sigma)
        self.greatest_torque = max(self.greatest_torque, process.torque_sigma)
        return np.asarray(p + np.diag(added**2))


def _with_noise(innovation: Innovation, noise: Array, p: Array) -> Innovation:
    residual, jacobian = innovation[:2]
    covariance = jacobian @ p @ jacobian.T + noise
    nis = float(residual @ np.linalg.pinv(covariance) @ residual)
    return innovation._replace(noise=noise, covariance=covariance, nis=nis)


def _direction_of(row: Row) -> Vector:
    """Return a projection's unit normal, which stands for its sensor."""
    x, y, z = row[VECTOR : VECTOR + 3]
    length = math.hypot(x, y, z)
    return x / length, y / length, z / length


def _angle_of(innovation: Innovation) -> float:
    """Return the least turn that would explain a residual."""
    slope = math.sqrt(np.vdot(innovation.jacobian, innovation.jacobian) / len(innovation.residual))
    return innovation.size / slope if innovation.size < math.pi * slope else math.pi
