"""A star tracker that gives a fix a minute, beside a raw magnetometer."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import StarTracker, TelemetryFilter

from . import fleet, scoring
from .campaign import Random, print_table, run_trials, study
from .raw import ORBIT
from .scenes import any_attitude
from .scoring import Case
from .slow import DRIFTER

SIGMAS = math.radians(20 / 3600) * np.array([1, 1, 6])
_KINDS = {"drifter": (DRIFTER, 10.0), "tumbler": (fleet.KINDS["brick"], 2.0)}
_BLIND = 600, 1200  # seconds


def fly(
    random: Random, name: str, false: float = 0.0, is_blinded: bool = False, seconds: int = 1800
) -> tuple[fleet.Flight, StarTracker]:
    """Return a flight whose magnetometer is mounted in any way, and a row of fixes for each row.

    They have either sign, and are zeros where there is none. A share of them is `false`.
    """
    flight = fleet.fly(_KINDS[name][0], random, seconds, _KINDS[name][1])
    elapsed, count = flight.t - flight.t[0], len(flight.t)
    noise = Rotation.from_rotvec(SIGMAS * random.normal(size=(count, 3)))
    fixes = (flight.attitude * noise).as_quat() * random.choice([-1, 1], (count, 1))
    wrong = Rotation.from_quat(random.normal(size=(count, 4))).as_quat()
    fixes = np.where(random.random((count, 1)) < false, wrong, fixes)
    fixes[(elapsed % 60 > 0) | is_blinded & (np.searchsorted(_BLIND, elapsed) == 1)] = 0
    counts = any_attitude(random).apply(flight.magnetometer)
    return replace(flight, magnetometer=counts), StarTracker("star", flight.t, fixes)


def on_the_ground(random: Random, name: str, false: float = 0.0, is_blinded: bool = False) -> Case:
    flight, tracker = fly(random, name, false, is_blinded)
    return flight.case(star_trackers=[tracker])


def live(random: Random, name: str, false: float = 0.0, is_blinded: bool = False) -> Case:
    flight, tracker = fly(random, name, false, is_blinded)
    run, fixes = TelemetryFilter(ORBIT, star_trackers=["star"]).run, {"star": tracker.attitude}
    return Case(
        lambda: run(flight.t, flight.magnetometer, star_trackers=fixes, hindsight=False),
        flight.attitude,
    )


def trial(random: Random, is_live: bool, name: str, has_faults: bool) -> list[float]:
    case = (live if is_live else on_the_ground)(random, name, 0.05 * has_faults, has_faults)
    outcome = scoring.run(case)
    return [*scoring.score(outcome.track, case.truth)[:4], outcome.seconds]


def main() -> None:
    rows = []
    with study(__doc__, 20) as options:
        for is_live, estimator in enumerate(("reconstruct", "TelemetryFilter")):
            for name in _KINDS:
                for has_faults, faults in enumerate(("", ", 5% false, blinded")):
                    found = run_trials(trial, options.trials, is_live, name, bool(has_faults))
                    rows.append([estimator, name + faults, *scoring.summary(found)])
    print_table(["", "", *scoring.SUMMARY], rows)


if __name__ == "__main__":
    main()
