"""The public face of the work on the ground."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._batch.priors.model import SpacecraftModel, prior_of_model
from .._data import checks, clock
from .._data.errors import InputError
from .._data.tables import AnyProjections, projection_table
from .._data.track import with_dates, withdraw
from .._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA, check_torque_sigma
from .._environment.orbit import NO_POSITION, Orbit, has_position
from .._loop.jobs import checked_executor
from .._math.types import Array
from .._model.motion import Disturbances
from .._telemetry.inputs import (
    Covariate,
    Gyro,
    HorizonCrossings,
    Magnetometer,
    Photodiode,
    StarTracker,
    SunPulses,
    Torquer,
    Wheel,
)
from .._telemetry.preprocess import Telemetry
from .._telemetry.samples import orbital_samples, prepared_samples
from .._telemetry.settings import make_settings
from .._window.options import DEFAULT_ODDS, make_policy
from .pipeline import reconstruction_of
from .results import Reconstruction


def reconstruct(
    t: ArrayLike | None,
    body: ArrayLike | None,
    reference: ArrayLike | Orbit | None,
    sigma: ArrayLike | None = None,
    *,
    sensor: ArrayLike | None = None,
    calibrate: bool | str = False,
    projections: AnyProjections = None,
    photodiodes: Sequence[Photodiode] = (),
    gyro: Gyro | None = None,
    magnetometers: Sequence[Magnetometer] = (),
    covariates: Sequence[Covariate] = (),
    wheels: Sequence[Wheel] = (),
    torquers: Sequence[Torquer] = (),
    crossings: Sequence[SunPulses | HorizonCrossings] = (),
    star_trackers: Sequence[StarTracker] = (),
    split_at: ArrayLike = (),
    spin_axis: str | ArrayLike = "auto",
    rate_bounds: ArrayLike | None = None,
    axis_hint: ArrayLike | None = None,
    inertia: ArrayLike | str | None = None,
    inertia_sigma: float = 0.0,
    model: SpacecraftModel | None = None,
    max_rate: float | None = None,
    odds: float = DEFAULT_ODDS,
    reject_outliers: bool = True,
    rate_noise: float | None = None,
    torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    executor: Executor | None = None,
    progress: Callable[[float], object] | None = None,
) -> Reconstruction:
    """Return the attitude history of a whole record, by one fit under torques.

    Each pass is searched for steady spins and for tumbles, and is split at manoeuvres. The
    alternatives are judged by their likelihood, with the help of the other passes. The winners are
    then fitted together, with one spacecraft and one calibration.

    Args:
        t: Times (n,), in any order. With crossings or star trackers, `t` and `body` may be None.
        body: Measured vectors (n, 3). Rows with NaN are skipped.
        reference: The same vectors in the inertial frame, or an `Orbit`. With an orbit, rows whose
            sensor is "sun" are a Sun sensor's, and the others are raw magnetometer readings.
        sigma: Noise per axis in radians, a number or (n,). If None, each sensor's is estimated.
        sensor: Each row's sensor. With no names, sensors are told apart by their references.
        calibrate: With arrays of references: True if every row is a raw magnetometer reading, or
            the name of the sensor whose rows are.
        photodiodes: In raw counts. They need an `Orbit`.
        gyro, magnetometers, covariates: Further readings, each with its own times.
        wheels, torquers: Their logs. A steady wheel that is not logged is found unasked.
        crossings: Sun pulses and horizon crossings. They need an `Orbit`.
        star_trackers: Their fixes. The first defines the body's axes.
        split_at: The times of known events, such as a despin or a separation.
        inertia: Three moments or a tensor. By default, and with "auto", it is estimated wherever
            the body tumbles. With a `spin_axis` or `rate_bounds`, the motion is near a spin.
        inertia_sigma: How well a given inertia is known, as a share of its mean moment.
        model: What earlier passes have taught. If the data contradict it, it is dropped.
        max_rate: The fastest rate to search. By default it is what the sampling can tell.
        rate_noise: If None, it is estimated for each segment.
        torque_sigma: The typical torque over the moment of inertia, in rad/s². The fit finds the
            actual torques, which may be far larger. With 0, none acts.
        executor: Any `concurrent.futures.Executor`, to search several passes at once.
        progress: Called with the share of the work done.

    The other arguments are those of `solve_spin`.
    """
    orbit = reference if isinstance(reference, Orbit) else None
    disturbances = Disturbances(
        check_torque_sigma(torque_sigma),
        orbit is not None,
        None if rate_noise is None else checks.sigma_or_zero("rate_noise", rate_noise),
    )
    policy = make_policy(odds, axis_hint, reject_outliers, 0.0)  # the searches only propose starts
    settings = make_settings(
        policy, disturbances, spin_axis, rate_bounds, inertia, max_rate, inertia_sigma
    )
    events = np.unique(clock.times(np.atleast_1d(split_at))) if np.size(split_at) else np.zeros(0)
    settings = settings._replace(split_at=tuple(events.tolist()))
    known = prior_of_model(model)
    if t is None or body is None:
        if t is not None or body is not None or not (crossings or star_trackers):
            raise InputError(
                "t and body may only be None together, with crossings or star_trackers"
            )
        t, body = np.zeros(0), np.zeros((0, 3))
        reference = body if orbit is None else orbit
    samples = (
        orbital_samples(t, body, reference, sigma, sensor)
        if isinstance(reference, Orbit)
        else prepared_samples(t, body, cast(ArrayLike, reference), sigma, sensor, calibrate)
    )
    telemetry = Telemetry(
        samples,
        orbit,
        projection_table(projections),
        photodiodes,
        gyro,
        magnetometers,
        covariates,
        wheels,
        torquers,
        crossings,
        star_trackers,
        settings.spin.axis,
    )
    tell = progress or (lambda _: None)
    result = reconstruction_of(telemetry, settings, checked_executor(executor), tell, known)
    tell(1.0)
    if orbit is not None:
        result = _with_rows_for_outages(result, orbit, samples.t)
    others = (*_as_list(crossings), *_as_list(star_trackers))
    return replace(result, track=with_dates(result.track, t, *(sensor.t for sensor in others)))


def _as_list(given: Any) -> Sequence[Any]:
    return given if isinstance(given, list | tuple) else [given]


def _with_rows_for_outages(result: Reconstruction, orbit: Orbit, t: Array) -> Reconstruction:
    """Return the result with an untracked row for each time that had no position to be fitted."""
    if (covered := has_position(orbit, t)).all():
        return result
    track = result.at(np.union1d(result.track.time, t[~covered]))
    fitted = np.isin(track.time, result.track.time)
    track.residual[fitted] = result.track.residual
    track.residual_sigma[fitted] = result.track.residual_sigma
    withdraw(track, ~fitted, NO_POSITION)
    return replace(result, track=track)
