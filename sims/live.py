"""TelemetryFilter on raw telemetry, a row at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from spinfilter import FilterState, TelemetryFilter, Track
from spinfilter._simulation.telemetry import NORMALS
from spinfilter._tracking.track import empty_track, withdraw

from . import fleet
from .campaign import Array, Random, print_table, run_trials, study
from .raw import ORBIT


def track_of(t: Array, states: Iterable[FilterState]) -> Track:
    track = empty_track(t, None)
    for row, state in enumerate(states):
        if state.attitude is not None:
            track.segment[row], track.quaternion_xyzw[row] = 0, state.attitude.as_quat()
            track.covariance[row], track.doubted[row] = state.covariance, state.doubted
    return track


def run(loop: TelemetryFilter, flight: fleet.Flight, every: bool = False) -> Track:
    """With the magnetometer, or with `every` sensor."""

    def step(row: int) -> FilterState:
        diodes = dict(zip(NORMALS, flight.diodes[row], strict=True))
        others: dict[str, Any] = {
            "sun": flight.sun[row],
            "gyro": flight.gyro[row],
            "photodiodes": diodes,
        }
        return loop.step(flight.t[row], flight.magnetometer[row], **others if every else {})

    return track_of(flight.t, map(step, range(len(flight.t))))


def _lock_time(track: Track) -> float:
    return float(
        track.time[track.tracking.argmax()] - track.time[0] if track.tracking.any() else np.inf
    )


def trial(random: Random, name: str, case: str = "") -> list[float]:
    """The score, and the seconds until the first lock."""
    flight, model = fleet.fly(name, random, 9000 if case == "with a model" else 3000), None
    if case == "lossy":  # a seventh of the rows, and 200 s
        kept = (random.random(len(flight.t)) > 1 / 7) & (np.abs(flight.t - flight.t[750]) > 100)
        flight = flight.only(np.flatnonzero(kept))
    elif case == "with a model":
        model = flight.only(np.arange(2850)).reconstructed().model
        flight = flight.only(np.arange(3000, 4500))
    track = run(TelemetryFilter(ORBIT, model=model), flight)
    return [*fleet.score(track, flight.attitude), _lock_time(track)]


def jump(random: Random) -> list[float]:
    """The rows that are wrong and not doubted, and the seconds to the first lock and the next."""
    flight = fleet.fly("brick", random, 3000, knock=1500)
    track, after = run(TelemetryFilter(ORBIT), flight), flight.t > flight.t[0] + 1500
    lost = after & ~track.tracking
    again = flight.t[track.tracking & (lost.cumsum() > 0)].min(initial=np.inf) - flight.t[after][0]
    withdraw(track, track.doubted.copy())
    return [fleet.score(track, flight.attitude)[3], _lock_time(track), again]


def main() -> None:
    rows: list[list[object]] = []
    cases = [*((name, "") for name in fleet.KINDS), ("brick", "lossy"), ("brick", "with a model")]
    with study(__doc__, trials=10) as options:
        for case in cases:
            tracked, error, nees, wrong, lock = run_trials(trial, options.trials, *case).T
            figures = f"{np.nanmedian(error):.2f}°", f"{np.nanmedian(nees):.1f}", int(wrong.sum())
            name = ", ".join(filter(None, case))
            rows.append([name, f"{np.median(lock):.0f}", f"{tracked.mean():.0%}", *figures])
        wrong, first, again = run_trials(jump, options.trials).T
    print_table(["flight", "lock (s)", "tracked", "error", "NEES", "wrong rows"], rows)
    locks = f"{np.median(first):.0f}", f"{np.median(again):.0f}", f"{again.max():.0f}"
    heads = ["most rows wrong and undoubted", "first lock (s)", "next lock (s)", "at worst"]
    print_table(["", *heads], [["a jump", int(wrong.max()), *locks]])


if __name__ == "__main__":
    main()
