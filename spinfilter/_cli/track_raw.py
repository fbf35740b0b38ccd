"""spinfilter track, on raw telemetry."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np

from .._live.telemetry_filter import TelemetryFilter
from .._tracking.track import Track, empty_track
from .telemetry import Input


def tracked(given: Input, inertia: Any, progress: Callable[[float], object]) -> Track:
    """Each row uses only the readings up to its own time."""
    others = given.arguments
    if others["magnetometers"] or others["covariates"]:
        raise click.UsageError("Only reconstruct takes --covariate or a second --magnetometer.")
    scalars = {
        "photodiodes": {each.name: each.normal for each in others["photodiodes"]},
        "wheels": {each.name: each.axis for each in others["wheels"]},
        "torquers": {each.name: each.axis for each in others["torquers"]},
    }
    loop = TelemetryFilter(others["reference"], inertia=inertia, **scalars)  # type: ignore[arg-type]
    data, body = given.data, given.data.body.copy()
    if others["gyro"] is not None:
        body[data.sensor == "gyro"] = others["gyro"].rates
    times, starts = np.unique(data.t, return_index=True)
    track, locks = empty_track(times, None), 0
    for row, own in enumerate(np.split(np.arange(len(data.t)), starts[1:])):
        read, was_tracking = dict(zip(data.sensor[own], body[own], strict=True)), loop.tracking
        logs = {
            kind: {n: read[n][0] for n in names if n in read} for kind, names in scalars.items()
        }
        state = loop.step(
            times[row], read.get("mag"), sun=read.get("sun"), gyro=read.get("gyro"), **logs
        )
        locks, track.reasons[row] = locks + (loop.tracking > was_tracking), state.reason
        if state.attitude is not None:
            track.segment[row], track.quaternion_xyzw[row] = locks - 1, state.attitude.as_quat()
            track.angular_velocity[row], track.covariance[row] = (
                state.angular_velocity,
                state.covariance,
            )
            track.residual[row], track.doubted[row] = state.residual, state.doubted
        progress(row / len(times))
    return replace(track, events=tuple(loop.events))
