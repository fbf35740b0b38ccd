"""Short passes that one magnetometer cannot decide, with what may decide them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Sensor, Track, reconstruct, simulate
from spinfilter._simulation.telemetry import START

from .campaign import Random, print_table, run_trials, study
from .raw import ORBIT, with_photodiodes
from .scenes import X_AXIS, any_attitude, directions, spin, track_errors, wrong_rows

SIGMA = 0.01


def sun_slit(random: Random) -> tuple[Track, Rotation]:
    start = START + random.integers(86400)
    magnetometer = Sensor("mag", lambda t: ORBIT.magnetic_field(start + t), sigma=SIGMA)
    slit = Sensor("slit", ORBIT.sun(start), normal=(0, 1, 0), kind="slit", period=0.1, sigma=0.005)
    truth = simulate(100, [magnetometer, slit], spin_rate=random.uniform(0.3, 1), seed=random)
    track = reconstruct(
        truth.t, truth.body, truth.reference, SIGMA, projections=truth.projections
    ).track
    turns = Rotation.from_rotvec(np.outer(track.time, truth.angular_velocity[0]))
    return track, truth.attitude[0] * turns


def passes(
    random: Random, drift_deg: float = 0.0, steady_mirror: bool = False, manoeuvre: bool = False
) -> tuple[Track, Rotation]:
    """Six passes of 60 s, a few hours apart. The axis drifts by so much between two of them."""
    attitude, rate, scenes = any_attitude(random), random.uniform(0.3, 1), []
    starts, own = START + (3600 * random.uniform(1.5, 5, 6)).cumsum().round(), np.arange(60.0)
    seen = np.add.outer(starts[[0] * 6] if steady_mirror else starts, own)
    fields = ORBIT.magnetic_field(seen.ravel()).reshape(6, -1, 3)
    fields /= np.linalg.norm(fields, axis=2, keepdims=True)
    for index, (start, field) in enumerate(zip(starts, fields, strict=True)):
        drift = math.radians(drift_deg) * directions(random, 1)[0]
        attitude = (
            any_attitude(random)
            if manoeuvre and index == 3
            else Rotation.from_rotvec(drift) * attitude
        )
        first = attitude * Rotation.from_rotvec(X_AXIS * random.uniform(0, math.tau))
        scenes.append(spin(random, start + own, SIGMA / 2, rate=rate, reference=field, start=first))
    samples = (
        np.concatenate(part) for part in zip(*(scene.samples() for scene in scenes), strict=True)
    )
    return reconstruct(*samples).track, Rotation.concatenate([scene.attitude for scene in scenes])


CASES: dict[str, Callable[[Random], tuple[Track, Rotation]]] = {
    "photodiodes with earthshine": with_photodiodes,
    "a Sun slit": sun_slit,
    "an axis that drifts 1° a pass": partial(passes, drift_deg=1.0),
    "a steady mirror": partial(passes, steady_mirror=True),
    "a manoeuvre": partial(passes, drift_deg=0.3, manoeuvre=True),
}


def trial(random: Random, case: str) -> list[float]:
    """The share of rows tracked; whether any is wrong; the mean NEES of the attitude."""
    track, attitude = CASES[case](random)
    scores = track_errors(track, attitude)[1]
    return [
        track.tracking.mean(),
        wrong_rows(track, attitude) > 0,
        scores.mean() if len(scores) else math.nan,
    ]


def main() -> None:
    rows = []
    with study(__doc__, trials=200) as options:
        for case in CASES:
            tracked, wrong, scores = run_trials(trial, options.trials, case).T
            rows.append(
                [case, f"{tracked.mean():.1%}", int(wrong.sum()), f"{np.nanmean(scores):.2f}"]
            )
    print_table(
        [f"{options.trials} runs", "tracked", "runs with a wrong row", "attitude NEES, of 3"], rows
    )


if __name__ == "__main__":
    main()
