"""Rauch-Tung-Striebel smoothing of a track, one lock at a time and in place."""

import math
from collections.abc import Callable

import numpy as np

from .._base.dynamics import process_noise, transition
from .._base.rigid_body import RigidBody
from .._base.rotations import compose, difference, from_rotvec, widest_sigma
from .._base.types import Array
from .._fitting.noise import Noise
from .._fitting.verdict import MOST_SIGMA
from .lock import Lock
from .mekf import SpinMEKF
from .monitor import DivergenceMonitor
from .recording import Recording
from .records import TRACKING, Track

_FORGETTING = 100.0  # the second pass counts the data behind its start again, at this discount
_REVERSE = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # what running time backwards does to P


class Smoother:
    def __init__(
        self,
        recording: Recording,
        track: Track,
        body: RigidBody | None,
        rate_noise: float,
        monitor: DivergenceMonitor,
        tick: Callable[[float], None],
    ) -> None:
        self._recording, self._track, self._monitor = recording, track, monitor
        self._body, self._rate_noise, self._tick = body, rate_noise, tick

    def smooth(self, rows: slice, noise: Noise | None, earliest: int) -> None:
        """Smooth a lock's rows. With the `noise` of its start, reach back as far as `earliest`."""
        first = rows.start
        if noise is not None:
            first, mekf = self._reach_back(first, noise, earliest)
            self._track.segment[first : rows.start] = self._track.segment[rows.start]
            self._track._reasons[first : rows.start] = [TRACKING] * (rows.start - first)
            self._filter_again(mekf, first, rows.stop)
        for row in range(rows.stop - 2, first - 1, -1):
            self._smooth_row(row)
            self._tick(0.5)

    def _mekf(self, time: float, state: tuple[Array, Array, Array]) -> SpinMEKF:
        return SpinMEKF._from_checked(time, *state, self._body, self._rate_noise)

    def _reach_back(self, start: int, noise: Noise, earliest: int) -> tuple[int, SpinMEKF]:
        """Filter backwards for as long as the samples agree, and start a filter from there."""
        track, recording = self._track, self._recording
        # Torque-free motion runs backwards as it runs forwards, with the rate reversed.
        state = (
            track.quaternion_xyzw[start],
            -track.angular_velocity[start],
            track.covariance[start] * _REVERSE,
        )
        lock = Lock(self._mekf(-float(track.time[start]), state), self._monitor, noise)
        agreed = [(start, state)]
        for row in range(start, earliest - 1, -1):
            if not lock.advance(-float(track.time[row])):
                break
            indices, samples, _ = recording.epoch(row)
            variances = [lock.observe(sample) for sample in samples]
            recording.variances[indices] = [v or math.nan for v in variances]
            track.residual[row], track.residual_sigma[row] = lock.residual, lock.residual_sigma
            if lock.monitor.diverged:
                agreed[1:] = [each for each in agreed[1:] if -track.time[each[0]] < lock.onset]
                break
            if any(variances):
                mekf = lock.mekf
                agreed.append((row, (np.array(mekf._quaternion), np.array(mekf._rate), mekf.P)))
                del agreed[1:-2000]  # older ones lie before any onset
        first, (quaternion, rate, covariance) = agreed[-1]
        room = (MOST_SIGMA / max(widest_sigma(covariance), 1e-100)) ** 2
        covariance = covariance * _REVERSE * min(_FORGETTING, max(room, 1.0))
        return first, self._mekf(float(track.time[first]), (quaternion, -rate, covariance))

    def _filter_again(self, mekf: SpinMEKF, first: int, stop: int) -> None:
        track, recording = self._track, self._recording
        for row in range(first, stop):
            if row > first:
                mekf._propagate(float(track.time[row] - track.time[row - 1]))
            for index, sample in zip(*recording.epoch(row)[:2], strict=True):
                if (variance := recording.variances.item(index)) > 0:
                    mekf._correct(*mekf._linearise([sample._replace(sigma=math.sqrt(variance))]))
            track.quaternion_xyzw[row], track.angular_velocity[row] = mekf._quaternion, mekf._rate
            track.covariance[row] = mekf.P
            self._tick(0.5)

    def _smooth_row(self, row: int) -> None:
        """Theory equation (20)."""
        track = self._track
        quaternion, later = map(tuple, track.quaternion_xyzw[row : row + 2].tolist())
        rate, covariance = track.angular_velocity[row], track.covariance[row]
        dt = float(track.time[row + 1] - track.time[row])
        step = transition(tuple(rate.tolist()), dt, self._body)
        gain = np.linalg.inv(step.matrix)
        noise = process_noise(step, covariance, dt, self._body, self._rate_noise)
        if noise.any():
            # This form of P Fᵀ (F P Fᵀ + Q)⁻¹ holds where P has rank 4 too.
            prior = step.matrix.dot(covariance).dot(step.matrix.T) + noise
            scales = 1 / np.sqrt(prior.diagonal() + 1e-300)
            scaled = prior * scales * scales[:, None] + 1e-13 * np.eye(6)
            gain -= gain.dot(np.linalg.solve(scaled, noise * scales[:, None]).T * scales)
        turn = difference(compose(quaternion, step.turn), later)
        x, y, z, *change = gain.dot(
            (*turn, *(track.angular_velocity[row + 1] - step.rate))
        ).tolist()
        track.quaternion_xyzw[row] = compose(quaternion, from_rotvec(x, y, z))
        rate += change
        kept = np.eye(6) - gain.dot(step.matrix)
        smoothed = kept.dot(covariance).dot(kept.T)
        smoothed += gain.dot(noise + track.covariance[row + 1]).dot(gain.T)
        track.covariance[row] = (smoothed + smoothed.T) / 2
