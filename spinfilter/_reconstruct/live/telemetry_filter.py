"""`TelemetryFilter`: the public face of the loop on raw telemetry."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..._batch.priors.model import SpacecraftModel, prior_of_model
from ..._data import checks, clock
from ..._data.epochs import Epoch
from ..._data.errors import InputError
from ..._data.records import FilterState
from ..._data.track import Track, with_dates, withdraw
from ..._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA
from ..._environment.orbit import NO_POSITION, Orbit, has_position
from ..._loop.live_filter import LiveFilter
from ..._model.motion import Disturbances
from ..._telemetry.samples import check_dated
from ..._telemetry.settings import make_settings
from ..._window.options import make_policy
from .backend import Problem, TelemetryBackend
from .samples import SensorConfiguration
from .tracker import TelemetryTracker

_ODDS = 1e4  # ten times those of `reconstruct`, since a lock may take ten tries


class TelemetryFilter(LiveFilter):
    """Finds the attitude from raw telemetry with no guess, tracks it, and goes on calibrating.

    Args:
        orbit: For the field, the Sun and the torques. Times are then Unix time or dates.
        photodiodes, wheels, torquers: Each maps a name to a normal or an axis in the body.
        magnetometers, covariates: The names of any further magnetometers, and of the temperatures
            or currents that their bias and gain may follow.
        star_trackers: Their names. The first defines the body's axes.
        inertia, inertia_sigma: As in `reconstruct`. By default the inertia is estimated.
        model: What earlier passes have with_model_priors, with which it locks sooner.
        executor: Any `concurrent.futures.Executor`, to fit windows beside the loop.
        max_delay: The seconds by which a sample may come after a later one. One that is later
            still is counted and skipped.
    """

    def __init__(
        self,
        orbit: Orbit,
        *,
        photodiodes: Mapping[str, ArrayLike] | None = None,
        wheels: Mapping[str, ArrayLike] | None = None,
        torquers: Mapping[str, ArrayLike] | None = None,
        magnetometers: Iterable[str] | None = None,
        covariates: Iterable[str] | None = None,
        star_trackers: Iterable[str] | None = None,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        model: SpacecraftModel | None = None,
        executor: Executor | None = None,
        max_delay: float = 0.0,
    ) -> None:
        if not isinstance(orbit, Orbit):
            raise InputError(f"orbit must be an Orbit, not {orbit!r:.60}")
        self._equipment = SensorConfiguration.checked(
            photodiodes=photodiodes,
            wheels=wheels,
            torquers=torquers,
            magnetometers=magnetometers,
            covariates=covariates,
            star_trackers=star_trackers,
        )
        policy = make_policy(_ODDS, None, True, 0.0)
        disturbances = Disturbances(DEFAULT_TORQUE_SIGMA, True, None)
        settings = make_settings(policy, disturbances, "auto", None, inertia, None, inertia_sigma)
        self._backend: TelemetryBackend = TelemetryBackend(
            Problem(orbit, self._equipment, settings, prior_of_model(model))
        )
        super().__init__(self._backend, executor, checks.number("max_delay", max_delay, at_least=0))

    @property
    def mekf(self) -> ExtendedKalmanFilter | None:
        """The filter of the present lock. Its `P` begins with δθ and δω."""
        lock = self._supervisor.tracker
        return lock.mekf if isinstance(lock, TelemetryTracker) else None

    @property
    def model(self) -> SpacecraftModel | None:
        """All that it knows by now of the spacecraft and its sensors."""
        lock = self._supervisor.tracker
        known = (
            lock.knowledge if isinstance(lock, TelemetryTracker) else self._backend.problem.model
        )
        return None if known is None else SpacecraftModel(known)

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
        magnetometers: Mapping[str, ArrayLike] | None = None,
        covariates: Mapping[str, float] | None = None,
        star_trackers: Mapping[str, Rotation | ArrayLike | None] | None = None,
    ) -> FilterState:
        """Return the state at the latest time so far, after taking in whatever was read at `t`.

        The gyro is in rad/s, a fix is as in `StarTracker`, and all else is in any unit. What is NaN
        or left out is missing.
        """
        t, loop = clock.time("t", t), self._supervisor
        check_dated(t)
        named = photodiodes, wheels, torquers, magnetometers, covariates, star_trackers
        given = self._equipment.epoch(t, (magnetometer, sun, gyro, *named))
        if not has_position(self._backend.problem.orbit, np.array([t]))[0]:
            return FilterState(t, NO_POSITION)
        if loop.jobs.executor is not None:
            self._backend.scenes.look_ahead(t, loop.jobs.executor)
        return self._step(*given)

    def run(
        self,
        t: ArrayLike,
        magnetometer: ArrayLike | None = None,
        *,
        sun: ArrayLike | None = None,
        gyro: ArrayLike | None = None,
        photodiodes: Mapping[str, ArrayLike] | None = None,
        wheels: Mapping[str, ArrayLike] | None = None,
        torquers: Mapping[str, ArrayLike] | None = None,
        magnetometers: Mapping[str, ArrayLike] | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        star_trackers: Mapping[str, Rotation | ArrayLike] | None = None,
        hindsight: bool = True,
        progress: Callable[[float], object] | None = None,
    ) -> Track:
        """Return the states for the arguments of `step` as arrays, a row a time, in time order.

        What is NaN is missing. With `hindsight`, the rows from the onset of each misfit to its loss
        are withdrawn; without, they are those of `step`. `progress` is called often, with the share
        of work done. A later `run` or `step` goes on from the last row.
        """
        times = clock.times(t)
        if (backwards := np.flatnonzero(times[1:] < times[:-1])).size:
            raise InputError(f"t runs backwards at index {backwards[0] + 1}; sort the rows first")
        if len(times):
            check_dated(times.item(0))
        named = photodiodes, wheels, torquers, magnetometers, covariates, star_trackers
        rows = self._equipment.epochs(times, (magnetometer, sun, gyro, *named))
        covered = has_position(self._backend.problem.orbit, times)
        epochs = (
            row if is_covered else (Epoch(row[0].time, []), 0)
            for row, is_covered in zip(rows, covered, strict=True)
        )
        run = self._run(times, epochs, progress or (lambda _: None))
        withdraw(run.track, ~covered, NO_POSITION)
        if hindsight:
            run.withdraw_refuted()
        return with_dates(run.finished(), t)
