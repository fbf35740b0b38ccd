"""What a Monte Carlo study found, and its table."""

from dataclasses import dataclass

import numpy as np

from .._math.types import Array

_PERCENTILES = {"least": 0, "median": 50, "95%": 95, "greatest": 100}
_LISTED_SEEDS, _LISTED_FAILURES = 10, 5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MonteCarlo:
    """The figures of each trial, in the order of the seeds. It prints as a table.

    Angles are in radians. The figures of tracked rows are NaN for a trial that has none.
    """

    seed: Array
    lock_time: Array
    """The seconds from the first sample to the first tracked row."""
    tracked: Array
    """The share of the track's rows. It is 0 for a trial that raised."""
    error: Array
    """The median angle from the truth."""
    max_error: Array
    sigma: Array
    """The median of the stated RMS angle."""
    nees: Array
    """The attitude's mean normalised error squared, which is about 3 if the covariance is true."""
    wrong_rows: Array
    """The number of rows that are tracked while over 2° and over 6 sigma from the truth."""
    failures: dict[int, str]
    """What each trial that failed has raised, by its seed."""
    _history: Array
    """Some rows of every trial: the time since its first sample, the error and the sigma."""

    def __len__(self) -> int:
        return len(self.seed)

    def __repr__(self) -> str:
        has_run = ~np.isin(self.seed, list(self.failures))
        figures = {
            "lock time (s)": self.lock_time,
            "tracked (%)": 100 * self.tracked,
            "median error (deg)": np.degrees(self.error),
            "greatest error (deg)": np.degrees(self.max_error),
            "stated sigma (deg)": np.degrees(self.sigma),
            "NEES": self.nees,
            "wrong rows": self.wrong_rows,
        }
        title = f"{len(self)} trial{'s' * (len(self) != 1)}"
        lines = [title.ljust(20) + "".join(name.rjust(10) for name in _PERCENTILES)]
        for name, values in figures.items():
            known, cells = values[has_run & np.isfinite(values)], ["-"] * len(_PERCENTILES)
            if len(known):
                cells = [_number(x) for x in np.percentile(known, list(_PERCENTILES.values()))]
            lines.append(name.ljust(20) + "".join(cell.rjust(10) for cell in cells))
        lines += _seeds("never locked", self.seed[has_run & (self.tracked == 0)])
        lines += _seeds("had a wrong row", self.seed[self.wrong_rows > 0])
        for message in list(dict.fromkeys(self.failures.values()))[:_LISTED_FAILURES]:
            seeds = [seed for seed, own in self.failures.items() if own == message]
            lines += _seeds(f"raised {message!r:.200}", np.array(seeds))
        if len(set(self.failures.values())) > _LISTED_FAILURES:
            lines += _seeds("raised in all", self.seed[~has_run])
        return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:.0f}" if 99.95 <= value < 1e7 else f"{value:.3g}"


def _seeds(what: str, seeds: Array) -> list[str]:
    """Return a line that counts and names these trials, or no line for none."""
    listed = ", ".join(map(str, seeds[:_LISTED_SEEDS])) + ", ..." * (len(seeds) > _LISTED_SEEDS)
    return [f"{len(seeds)} {what}: seed{'s' * (len(seeds) > 1)} {listed}"] if len(seeds) else []
