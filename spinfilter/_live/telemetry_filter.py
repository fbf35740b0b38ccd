"""`TelemetryFilter`: the public face of the loop on raw telemetry."""

from collections.abc import Mapping
from concurrent.futures import Executor

from filterpy.kalman import ExtendedKalmanFilter
from numpy.typing import ArrayLike

from .._base import checks, clock
from .._base.errors import InputError
from .._base.torque import DEFAULT_TORQUE_SIGMA
from .._environment.orbit import Orbit
from .._fitting.options import make_policy
from .._model.motion import Disturbances
from .._record.samples import check_dated
from .._record.settings import make_settings
from .._tracking.records import FilterEvent, FilterState
from .loop import TelemetryLoop
from .samples import Equipment

_ODDS = 1e4  # ten times those of `reconstruct`, since a lock may take ten tries


class TelemetryFilter:
    """Finds the attitude from raw telemetry with no guess, tracks it, and goes on calibrating.

    Args:
        orbit: For the field, the Sun and the torques. Times are then Unix time or dates.
        photodiodes, wheels, torquers: Each maps a name to a normal or an axis in the body.
        inertia, inertia_sigma: As in `reconstruct`. By default the inertia is estimated.
        executor: Any `concurrent.futures.Executor`, to fit windows beside the loop.
        max_delay: The seconds by which a sample may come after a later one.
    """

    def __init__(
        self,
        orbit: Orbit,
        *,
        photodiodes: Mapping[str, ArrayLike] | None = None,
        wheels: Mapping[str, ArrayLike] | None = None,
        torquers: Mapping[str, ArrayLike] | None = None,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        executor: Executor | None = None,
        max_delay: float = 0.0,
    ) -> None:
        if not isinstance(orbit, Orbit):
            raise InputError(f"orbit must be an Orbit, not {orbit!r:.60}")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {executor!r:.60}"
            )
        self._equipment = Equipment.checked(photodiodes, wheels, torquers)
        policy, disturbances = (
            make_policy(_ODDS, None, True, 0.0),
            Disturbances(DEFAULT_TORQUE_SIGMA, True, None),
        )
        settings = make_settings(
            policy, disturbances, "auto", None, inertia, None, 10, None, inertia_sigma
        )
        delay = checks.number("max_delay", max_delay, at_least=0)
        self._loop = TelemetryLoop(orbit, self._equipment, settings, executor, delay)

    @property
    def tracking(self) -> bool:
        return self._loop.lock is not None

    @property
    def events(self) -> list[FilterEvent]:
        """The locks and losses so far, oldest first. The newest 10,000 are kept."""
        return list(self._loop.tally.events)

    @property
    def skipped(self) -> int:
        """The number of samples that came later than `max_delay` allows."""
        return self._loop.tally.skipped

    @property
    def mekf(self) -> ExtendedKalmanFilter | None:
        """The filter of the present lock. Its `P` begins with δθ and δω."""
        return None if self._loop.lock is None else self._loop.lock.mekf

    def step(
        self,
        t: float,
        magnetometer: ArrayLike | None = None,
        *,
        sun: ArrayLike | None = None,
        gyro: ArrayLike | None = None,
        photodiodes: Mapping[str, float] | None = None,
        wheels: Mapping[str, float] | None = None,
        torquers: Mapping[str, float] | None = None,
    ) -> FilterState:
        """Take in whatever was read at `t`, and return the state at the latest time so far.

        The gyro is in rad/s, and all else in any unit. What is NaN or left out is missing.
        """
        t, loop = clock.time("t", t), self._loop
        check_dated(t)
        loop.add(
            self._equipment.sample(t, (magnetometer, sun, gyro), (photodiodes, wheels, torquers))
        )
        return FilterState(loop.latest, *loop.report(loop.latest))

    def at(self, t: float) -> FilterState:
        """The prediction for a time at or after the last step. It changes nothing."""
        t = clock.time("t", t)
        checks.not_before(t, self._loop.latest)
        return FilterState(t, *self._loop.report(t))

    def restart(self) -> None:
        """Drop the answer, the samples and the time so far, and start from the samples to come."""
        self._loop.restart("A restart was asked for.")
