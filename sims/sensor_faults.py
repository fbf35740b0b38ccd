"""reconstruct on a magnetometer or a clock that changes in flight, by random amounts."""

from dataclasses import replace

import numpy as np

from . import fleet
from .campaign import Random, print_table, run_trials, study
from .scenes import directions

CASES = "none", "bias step", "gain step", "warming", "clock offset"
_FIELD = 3000.0  # counts


def trial(random: Random, case: str, seconds: int = 1600) -> list[float]:
    """The score, and whether the result names this fault and no other."""
    flight = fleet.fly(random.choice(["spinner", "brick"]), random, seconds)
    counts, offset = flight.magnetometer, 0.0
    sensors = ["covariates"] if case == "warming" else []
    when = flight.t[0] + seconds * random.uniform(0.2, 0.8)
    after = (flight.t >= when)[:, None]
    if case == "bias step":
        counts = counts + after * directions(random, 1) * _FIELD * random.uniform(0.05, 0.7)
    elif case == "gain step":
        counts = counts * (1 + after * random.choice([-1, 1]) * random.uniform(0.05, 0.3))
    elif case == "warming":
        warming = flight.temperature[:, None]
        counts = counts * (1 - 0.002 * warming) + warming * 10 * directions(random, 1)
    elif case == "clock offset":
        offset = random.choice([-1, 1]) * random.uniform(20, 120)
    result = replace(flight, t=flight.t + offset, magnetometer=counts).reconstructed(*sensors)
    steps = np.array(result.sensors["mag"].steps)
    named = len(steps) == case.endswith("step") and bool((np.abs(steps - when) < 10).all())
    if offset and result.clock_offset is not None and result.clock_offset_sigma is not None:
        named &= abs(result.clock_offset + offset) < 4 * result.clock_offset_sigma
    else:
        named &= not offset and result.clock_offset is None
    return [*fleet.score(result.track, flight.attitude), named]


def main() -> None:
    rows: list[list[object]] = []
    with study(__doc__, trials=20) as options:
        for case in CASES:
            tracked, error, _, wrong, named = run_trials(trial, options.trials, case).T
            counts = int(wrong.sum()), f"{named.sum():.0f} of {len(named)}"
            rows.append([case, f"{tracked.mean():.0%}", f"{np.nanmedian(error):.2f}°", *counts])
    print_table(["fault", "tracked", "error", "wrong rows", "named rightly"], rows)


if __name__ == "__main__":
    main()
