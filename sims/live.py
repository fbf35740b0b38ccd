"""TelemetryFilter on raw telemetry, a row at a time."""

import numpy as np

from spinfilter import TelemetryFilter, Track
from spinfilter._simulation.telemetry import NORMALS
from spinfilter._tracking.track import empty_track

from . import fleet
from .campaign import Random, print_table, run_trials, study
from .raw import ORBIT


def run(loop: TelemetryFilter, flight: fleet.Flight, every: bool = False) -> Track:
    """With the magnetometer, or with `every` sensor."""
    track = empty_track(flight.t, None)
    for row, t in enumerate(flight.t):
        if every:
            diodes = dict(zip(NORMALS, flight.diodes[row], strict=True))
            sun, gyro = flight.sun[row], flight.gyro[row]
            state = loop.step(t, flight.magnetometer[row], sun=sun, gyro=gyro, photodiodes=diodes)
        else:
            state = loop.step(t, flight.magnetometer[row])
        if state.attitude is not None:
            track.segment[row], track.quaternion_xyzw[row] = 0, state.attitude.as_quat()
            track.covariance[row], track.doubted[row] = state.covariance, state.doubted
    return track


def trial(random: Random, name: str) -> list[float]:
    """The score, and the seconds until the first lock."""
    flight = fleet.fly(name, random)
    track = run(TelemetryFilter(ORBIT), flight)
    lock = flight.t[track.tracking.argmax()] - flight.t[0] if track.tracking.any() else np.inf
    return [*fleet.score(track, flight.attitude), lock]


def main() -> None:
    rows: list[list[object]] = []
    with study(__doc__, trials=5) as options:
        for name in fleet.KINDS:
            tracked, error, nees, wrong, lock = run_trials(trial, options.trials, name).T
            figures = f"{np.nanmedian(error):.2f}°", f"{np.nanmedian(nees):.1f}", int(wrong.sum())
            rows.append([name, f"{np.median(lock):.0f}", f"{tracked.mean():.0%}", *figures])
    print_table(["flight", "lock (s)", "tracked", "error", "NEES", "wrong rows"], rows)


if __name__ == "__main__":
    main()
