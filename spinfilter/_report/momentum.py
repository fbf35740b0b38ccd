"""The direction of the angular momentum, and how it and the rate change from pass to pass."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.track import Track
from .._math.rotations import angles_between, skew
from .._math.statistics import rows_between
from .._math.types import Array
from .._products.spin_state import body_momentum, inertia_tensors
from .._reconstruct.results import Pass, Reconstruction
from .wording import significant

DAY = 86400.0
_MIN_PASSES = 3  # a line through fewer has nothing to test it


def momentum(result: Reconstruction, rows: Array) -> Array:
    """Return the momentum's inertial direction, at tracked rows that no controller steers."""
    track = result.track
    own = body_momentum(track, rows)
    own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-300
    return np.asarray(Rotation.from_quat(track.quaternion_xyzw[rows]).apply(own))


def momentum_sigma(result: Reconstruction, rows: Array) -> Array:
    """Return the angle by which `momentum` may be off, in any one direction."""
    track = result.track
    own, tensors = body_momentum(track, rows), inertia_tensors(track, rows)
    size = np.linalg.norm(own, axis=1)[:, None, None] + 1e-100
    across = skew(own) / size
    jacobian = np.concatenate([-across, -across @ across @ tensors / size], axis=2)
    return np.asarray(np.sqrt((jacobian @ track.covariance[rows] @ jacobian.mT).trace(0, 1, 2) / 2))


def on_the_sky(directions: Array) -> Array:
    """Return the right ascension and declination (n, 2), in degrees."""
    x, y, z = directions.T
    angles = np.arctan2(y, x) % math.tau, np.arctan2(z, np.hypot(x, y))
    return np.asarray(np.degrees(angles).T)


def middle_row(track: Track, pass_: Pass) -> int | None:
    """Return the middle of a pass's tracked rows, if the direction of its momentum is known."""
    rows = rows_between(track.time, pass_.start, pass_.stop)
    tracked = rows.start + np.flatnonzero(track.tracking[rows])
    is_known = len(tracked) and pass_.inertial_spin_axis is not None and not pass_.controlled
    return int(tracked[len(tracked) // 2]) if is_known else None


class Trend(NamedTuple):
    """Of the passes that no controller steers. Angles are in degrees."""

    times: Array
    rates: Array
    rate_sigmas: Array
    axis_times: Array
    axes: Array
    axis_sigmas: Array

    @classmethod
    def of(cls, result: Reconstruction, passes: list[Pass]) -> Self | None:
        """Return the trend, or None if too few free passes have a rate."""
        track = result.track
        free = [pass_ for pass_ in passes if pass_.spin_rate is not None and not pass_.controlled]
        if len(free) < _MIN_PASSES:
            return None
        times = np.array([(pass_.start + pass_.stop) / 2 for pass_ in free])
        rates = np.degrees(np.array([(pass_.spin_rate, pass_.spin_rate_sigma) for pass_ in free]))
        rows = np.array([row for p in free if (row := middle_row(track, p)) is not None], int)
        axes = momentum(result, rows) if len(rows) else np.zeros((0, 3))
        sigmas = np.degrees(momentum_sigma(result, rows))
        return cls(times, rates[:, 0], rates[:, 1], track.time[rows], axes, sigmas)

    @property
    def is_marked(self) -> bool:
        """Return whether the line through the rates changes by a tenth, over more than a day."""
        days = np.ptp(self.times) / DAY
        return bool(days > 1 and abs(self._slope) * days > self.rates.mean() / 10)

    @property
    def _slope(self) -> float:
        return float(np.polyfit((self.times - self.times[0]) / DAY, self.rates, 1)[0])

    @property
    def of_the_rate(self) -> str:
        return (
            f"From pass to pass its rate goes from {self.rates[0]:.3g} to {self.rates[-1]:.3g}°/s, "
            f"by {self._slope:+.2g}°/s a day on a straight line."
        )

    @property
    def of_the_axis(self) -> str:
        if len(self.axes) < 2:
            return ""
        angle = math.degrees(float(angles_between(self.axes[0], self.axes[-1])))
        speed = significant(angle * DAY / float(np.ptp(self.axis_times)), 2)
        return (
            f"From the first to the last it moves by {significant(angle, 2)}°, or {speed}° a day."
        )
