"""reconstruct on a simulated raw magnetometer, with bias, drift, gain errors and spikes."""

import math
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Orbit, Photodiode, SpinfilterWarning, Track, reconstruct
from spinfilter._simulation.telemetry import NORMALS, START, TLE, Telemetry, raw_telemetry

from .campaign import Array, Random, print_table, run_trials, study
from .scenes import X_AXIS, any_attitude, directions, track_errors

ORBIT = Orbit.from_tle(TLE)
NOISE, SPIKES = 0.005, 0.01


def flown(
    random: Random, seconds: int, hidden: bool = False, sunlit: bool = False
) -> tuple[Telemetry, Rotation]:
    """A spinner at a random time of the day. A `hidden` one spins about the orbit's normal, so that
    the field along its axis hardly changes."""
    while True:
        t = START + random.integers(86400) + np.arange(float(seconds))
        if not sunlit or ORBIT.sunlit(t[[0, seconds // 2, -1]]).all():
            break
    axis, start = X_AXIS if hidden else directions(random, 1)[0], any_attitude(random)
    if hidden:
        start = Rotation.align_vectors(np.cross(*ORBIT.position(t[:2])), axis)[0]
    attitude = start * Rotation.from_rotvec(np.outer(t - t[0], axis * random.uniform(0.2, 1.0)))
    return raw_telemetry(t, attitude, NOISE, SPIKES, random), attitude


def _median_error(track: Track, attitude: Rotation) -> float:
    errors = track_errors(track, attitude)[0]
    return math.degrees(np.median(errors)) if len(errors) else math.nan


def magnetometer(random: Random, hidden: bool, seconds: int = 2000) -> list[float]:
    """Rows tracked; rows inside 3 sigma on all three axes; the median error; that if calibrated."""
    data, attitude = flown(random, seconds, hidden)
    track = reconstruct(data.t, data.magnetometer, ORBIT).track
    perfect = reconstruct(data.t, data.calibrated, ORBIT.magnetic_field(data.t)).track
    rows = track.tracking
    inside = 0
    if rows.any():
        misses = (
            Rotation.from_quat(track.quaternion_xyzw[rows]).inv() * attitude[rows]
        ).as_rotvec()
        inside = (
            (misses**2 <= 9 * np.einsum("nii->ni", track.covariance[rows, :3, :3]))
            .all(axis=1)
            .sum()
        )
    return [rows.sum(), inside, _median_error(track, attitude), _median_error(perfect, attitude)]


def with_photodiodes(random: Random) -> tuple[Track, Rotation]:
    """One sunlit pass of 200 samples."""
    data, attitude = flown(random, 200, sunlit=True)
    diodes = [Photodiode(name, data.t, data.diodes[name], NORMALS[name]) for name in NORMALS]
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return reconstruct(data.t, data.magnetometer, ORBIT, photodiodes=diodes).track, attitude


def main() -> None:
    rows: list[list[object]] = []
    with study(__doc__, trials=100) as options:
        for name, hidden in (("any axis", False), ("axial bias hidden", True)):
            results: Array = run_trials(magnetometer, options.trials, hidden)
            tracked, inside = results[:, :2].sum(axis=0)
            errors = (f"{error:.2f}°" for error in np.nanmedian(results[:, 2:], axis=0))
            rows.append(
                [name, f"{tracked / options.trials / 2000:.1%}", f"{inside / tracked:.1%}", *errors]
            )
    print_table(
        ["spinner", "tracked", "inside 3 sigma", "median error", "if perfectly calibrated"], rows
    )


if __name__ == "__main__":
    main()
