"""reconstruct on sensors that are late, turned, stuck or near solar panels, and on bad clocks."""

import warnings
from dataclasses import replace

import numpy as np

from spinfilter import Gyro, Orbit, SpinfilterWarning, reconstruct
from spinfilter._environment.earth import eme2000_to_fixed
from spinfilter._simulation.effects import Effects, affected, any_mounting
from spinfilter._simulation.telemetry import FIELD, raw_telemetry

from . import fleet
from .campaign import Random, print_table, run_trials, study
from .raw import NOISE, ORBIT

# With the words of the warning that must name each, and that no other may have.
CASES = {
    "none": "",
    "solar panels": "",
    "Earth-fixed positions": "",
    "late Sun sensor": "sun sensor is late",
    "late gyro": "gyro is late",
    "late magnetometer": "'mag' is late",
    "turned Sun sensor": "sun sensor has",
    "turned gyro": "gyro has",
    "stuck axis": "axis of the magnetometer",
    "clock of each pass": "clock is off",
}


def trial(random: Random, case: str, seconds: int = 900) -> list[float]:
    """The score, and whether the warnings name this fault and no other."""
    has_passes = case == "clock of each pass"
    flight = fleet.fly("brick", random, 4500 if has_passes else seconds, sunlit=not has_passes)
    t, delay, orbit = flight.t, Effects(delay=random.uniform(0.5, 3)), ORBIT
    own = {
        "solar panels": Effects(panels=random.normal(size=(6, 3)) * 0.03 * FIELD),
        "late magnetometer": delay,
    }.get(case, Effects())
    counts = raw_telemetry(t, flight.attitude, NOISE, 0.0, random, own).magnetometer
    turned = Effects(mounting=any_mounting(random))
    solar = {"late Sun sensor": delay, "turned Sun sensor": turned}.get(case, Effects())
    sun = affected(t, flight.attitude.inv().apply(ORBIT.sun(t)), solar)
    sun = sun + NOISE * random.normal(size=sun.shape)
    turning = {"late gyro": delay, "turned gyro": turned}.get(case, Effects())
    rates = affected(t, flight.rate, turning) + flight.gyro - flight.rate
    if case == "stuck axis":
        rows = slice(int(len(t) * random.uniform(0.6, 0.9)), None)
        counts[rows] = affected(t, counts[rows], Effects(stuck_axis=int(random.integers(3))))
    elif case == "Earth-fixed positions":
        fixed = np.einsum("nij,nj->ni", eme2000_to_fixed(t), ORBIT.position(t))
        orbit = Orbit.from_positions(
            t[::5], (fixed + random.normal(0, 0.01, fixed.shape))[::5], "ITRF"
        )
    with warnings.catch_warnings(record=True, action="always", category=SpinfilterWarning) as said:
        if has_passes:
            flight = replace(flight, magnetometer=counts).passes()
            offsets = random.choice([-1, 1], 3) * random.uniform(30, 90, 3) * [0, 1, 1]
            t = flight.t + offsets[((flight.t - t[0]) // fleet.BETWEEN_PASSES).astype(int)]
            result = reconstruct(t, flight.magnetometer, orbit)
        else:
            names, both = np.repeat(["mag", "sun"], len(t)), np.vstack([counts, sun])
            result = reconstruct(np.tile(t, 2), both, orbit, sensor=names, gyro=Gyro(t, rates))
    words = [str(each.message).lower() for each in said or ()]
    named = all(CASES[case].lower() in each for each in words) and bool(words) == bool(CASES[case])
    if case == "solar panels":
        named &= "solar panels" in result.sensors["mag"].parameters
    return [*fleet.score(result.track, flight.attitude), named]


def main() -> None:
    rows: list[list[object]] = []
    with study(__doc__, trials=20) as options:
        for case in CASES:
            trials = options.trials * (5 if case == "none" else 1)
            tracked, error, nees, wrong, named = run_trials(trial, trials, case).T
            figures = f"{np.nanmedian(error):.2f}°", f"{np.nanmedian(nees):.1f}", int(wrong.sum())
            rows.append([case, f"{tracked.mean():.0%}", *figures, f"{named.sum():.0f} of {trials}"])
    print_table(["effect", "tracked", "error", "NEES", "wrong rows", "named rightly"], rows)


if __name__ == "__main__":
    main()
