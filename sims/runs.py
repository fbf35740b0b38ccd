"""Running the scoreboard's flights into a file, from which a stopped run resumes."""

import functools
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import spinfilter
from spinfilter._monte_carlo.trials import Failure, completed

from .campaign import digest, workers
from .kinds import KINDS, Kind
from .scoring import Score, run, score
from .standings import Entry

Flight = tuple[Kind, int, bool]  # with its seed, and whether that is a fresh one


def flights_of(kinds: Sequence[Kind], is_full: bool, first_fresh: int) -> list[Flight]:
    """Return the flights of the quick set, or of the full one."""
    if not is_full:
        return [(kind, kind.seeds[0], False) for kind in kinds if kind.is_quick]
    known = [(kind, seed, False) for kind in kinds for seed in kind.seeds]
    return known + [(kind, first_fresh + i, True) for kind in kinds for i in range(kind.fresh)]


def fly(kind: Kind, seed: int, is_fresh: bool) -> Entry:
    """Return the entry of one flight. If the estimator raises, every row counts as refused."""
    case = kind.make(np.random.default_rng(seed))
    entry = Entry(kind.estimator, kind.name, seed, is_fresh, Score())
    try:
        outcome = run(case)
    except Exception as error:
        return entry._replace(raised=f"{error!r:.200}")
    track, is_diagnosed = outcome.track, case.is_diagnosed
    rows = np.flatnonzero(track.tracking)
    numbers = rows, track.quaternion_xyzw[rows], track.covariance[rows]
    return entry._replace(
        score=score(track, case.truth),
        seconds=outcome.seconds,
        digest=digest(np.concatenate(numbers, axis=None)),
        is_diagnosed=None if not is_diagnosed else is_diagnosed(outcome.result, outcome.warnings),
    )


def record(flights: Sequence[Flight], path: Path, jobs: int = 1) -> list[Entry]:
    """Return the entries in a file, after adding to it those of the flights that it lacks."""
    header = json.dumps({"source": _source_digest()}) + "\n"
    if not path.exists():
        path.write_text(header, "utf-8")
    saved = path.read_bytes()
    if not saved.startswith(header.encode()):
        raise SystemExit(
            f"{path} is no run of this code, so it cannot be resumed. Name a new file."
        )
    os.truncate(path, saved.rindex(b"\n") + 1)  # a run that was killed may have left half a line
    done = {entry.flight for entry in load(path)}
    left = [
        (k, seed, fresh) for k, seed, fresh in flights if (k.estimator, k.name, seed) not in done
    ]
    with workers(jobs) as executor, path.open("a", encoding="utf-8") as file:
        for index, entry in completed(_fly_warm, left, executor):
            if isinstance(entry, Failure):
                raise RuntimeError(f"{left[index][0].name} could not be flown: {entry.message}")
            fields = entry._asdict() | {"score": entry.score._asdict()}
            print(json.dumps(fields), file=file, flush=True)
    return load(path)


def load(path: Path) -> list[Entry]:
    """Return the entries of a saved run, in the order of the kinds."""
    lines = map(json.loads, path.read_text("utf-8").split("\n")[1:-1])
    entries = [Entry(**fields | {"score": Score(**fields["score"])}) for fields in lines]
    order = {(kind.estimator, kind.name): place for place, kind in enumerate(KINDS)}
    return sorted(
        entries, key=lambda entry: (order.get(entry.flight[:2], len(order)), entry.flight)
    )


def _fly_warm(flight: Flight) -> Entry:
    _load_kernels()
    return fly(*flight)


@functools.cache
def _load_kernels() -> None:
    """Compile or load them once in each process, so that no flight's CPU time includes that."""
    spinfilter.precompile()


def _source_digest() -> str:
    folders = Path(spinfilter.__file__).parent, Path(__file__).parent
    paths = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()[:16]
