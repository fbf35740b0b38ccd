"""The public face of the work on the ground."""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError
from .._base.tables import AnyProjections, projection_table
from .._environment.orbit import Orbit
from .._fitting.options import (
    DEFAULT_ODDS,
    Options,
    SpinOptions,
    TumbleOptions,
    make_policy,
    wants_estimate,
)
from .._sensors.health import count_faults
from .anchors import AnchorSearch
from .intake import make_record, orbital_samples, prepared_samples
from .passes import Reconstruction
from .photodiodes import Photodiode
from .survey import Survey


def reconstruct(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike | Orbit,
    sigma: ArrayLike | None = None,
    *,
    sensor: ArrayLike | None = None,
    calibrate: bool | str = False,
    projections: AnyProjections = None,
    photodiodes: Sequence[Photodiode] = (),
    spin_axis: str | ArrayLike = "auto",
    rate_bounds: ArrayLike | None = None,
    axis_hint: ArrayLike | None = None,
    inertia: ArrayLike | str | None = None,
    max_rate: float | None = None,
    odds: float = DEFAULT_ODDS,
    reject_outliers: bool = True,
    rate_noise: float | None = None,
    window: int = 10,
    max_window: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Reconstruction:
    """The smoothed attitude history of a whole record, with settings found from the data.

    Each pass is solved globally on the longest window that fits, and followed both ways from
    there. Passes that have rivals are then decided together, where they can be.

    Args:
        t: Times (n,), in any order.
        body: Measured vectors (n, 3). Rows with NaN are skipped.
        reference: The same vectors in the inertial frame, or an `Orbit`. With an orbit, rows whose
            sensor is "sun" are a Sun sensor's, and the others are raw magnetometer readings.
        sigma: Noise per axis in radians, a number or (n,). If None, each sensor's is estimated.
        sensor: Each row's sensor. With no names, sensors are told apart by their references.
        calibrate: With arrays of references: True if every row is a raw magnetometer reading, or
            the name of the sensor whose rows are.
        photodiodes: In raw counts. They need an `Orbit`.
        inertia: Three moments, a tensor, or "auto" to estimate it in each pass. The motion is then
            any tumble up to `max_rate`, by default half a turn a sample. With a `spin_axis` or
            `rate_bounds`, it is a nutating spin.
        rate_noise: If None, it is estimated for each segment.
        window, max_window: The fewest and the most vectors that a segment is begun from.
        progress: Called with the share of the work done.

    The other arguments are those of `solve_spin`.
    """
    policy = make_policy(odds, axis_hint, reject_outliers)
    any_axis = isinstance(spin_axis, str) and spin_axis.lower() == "auto"
    options: Options
    if (
        max_rate is not None
        or wants_estimate(inertia)
        or (inertia is not None and any_axis and rate_bounds is None)
    ):
        if inertia is None or not any_axis or rate_bounds is not None:
            raise InputError("a tumble needs an inertia, and takes no spin_axis or rate_bounds")
        options = TumbleOptions(inertia, max_rate, policy, grown=True)
    else:
        options = SpinOptions(spin_axis, rate_bounds, "search", inertia, policy)
    least = checks.count("window", window, at_least=2)
    most = None if max_window is None else checks.count("max_window", max_window, max(least, 3))
    if rate_noise is not None:
        rate_noise = checks.number("rate_noise", rate_noise, at_least=0)

    orbit = reference if isinstance(reference, Orbit) else None
    samples = (
        orbital_samples(t, body, reference, sigma, sensor)
        if isinstance(reference, Orbit)
        else prepared_samples(t, body, reference, sigma, sensor, calibrate)
    )
    record, strengths = make_record(samples, projection_table(projections), photodiodes, orbit)
    del samples
    survey = Survey(record, AnchorSearch(record, options, least, most), rate_noise, policy.odds)
    track, passes = survey.run(progress or (lambda _: None))
    return Reconstruction(
        track=track,
        passes=passes,
        calibration=record.calibration,
        strengths=strengths,
        left_out=count_faults(record.verdicts),
    )
