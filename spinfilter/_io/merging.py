"""The rows of all tables, merged, mended and put in time order."""

import numpy as np

from .._math.types import Array
from .cells import Fault
from .clocks import unwrapped
from .dates import parse_date
from .layout import Wanted
from .names import folded
from .repairs import Merged, delayed_copies, join_axes, undated_stretches, unsigned_bits
from .sources import naming
from .table import NoRows, Table
from .time_column import ReadOptions

_STRAY_GAP = 30 * 86400.0
_MIN_STRETCH = 3  # rows of a file: fewer are stray times, and each is reported as such


def merge(
    tables: list[Table], wanted: Wanted, options: ReadOptions, name: str, notes: list[str]
) -> tuple[Merged, Array, int]:
    """Return the rows, the sensors' names and the number of repeated lines, and add to `notes`."""
    parts = ((own.t, own.sensor, own.vectors, own.time_text, own.lines) for own in tables)
    t, sensor, vectors, texts, lines = map(np.concatenate, zip(*parts, strict=True))
    sensors, ranks = _unify(sensor)
    owners = np.repeat(np.arange(len(tables)), [len(table.t) for table in tables])
    rows = _complete(Merged(t, ranks, vectors, texts, owners, lines), tables, name)
    if (piece := options.piece) and not len((rows := rows.take(rows.line >= piece.first)).t):
        raise NoRows(f"{name}: it has no usable rows")
    rows, known = _covered(rows, tables, options, notes), piece.encodings if piece else {}
    if wanted.is_raw:
        # A photodiode that is dark or near its full scale looks like a number that changes sign.
        for own in (n for n in sensors if len(wanted.sensors[n]) == 3 or n in options.signed):
            counts, key = rows.vectors[mask := sensors[rows.sensor] == own, :3], f"bits of {own}"
            if bits := known.get(key) or unsigned_bits(counts):
                rows.vectors[mask, :3] -= 2.0**bits * (counts >= 2.0 ** (bits - 1))
                known[key] = bits
                cause = f"signed numbers of {bits} bits that were logged as unsigned"
                notes.append(f"{name}: the counts of {own!r} are {cause}; they were unwrapped")
        copies, delay = delayed_copies(rows)
        if len(copies):
            cause = f"repeat others {delay:g} s later, as from a second ground station"
            notes.append(f"{name}: left out {len(copies)} readings that {cause}")
        rows = rows.without(copies)
    for own, names in wanted.sensors.items():
        # A minus inverts an axis, unless its column is named with it.
        inverted = [n.startswith("-") and n not in tables[0].layout.names for n in names]
        if len(names) in (3, 4) and any(inverted):
            rows.vectors[sensors[rows.sensor] == own, : len(names)] *= np.where(inverted, -1, 1)
    rows, repeated = _ordered(_unwrap_clocks(rows, tables, options, notes))
    if not (options.keep_strays or piece):
        _refuse_stray(rows, tables)
    if not piece and (unread := [own for own in wanted.sensors if own and own not in sensors]):
        notes.append(f"{name}: no row has a reading of {', '.join(map(repr, unread))}")
    if not piece and (short := [table for table in tables if table.skipped]):
        place = "" if short[0].name == name else f" of {short[0].name}"
        notes.append(
            f"{name}: skipped {sum(len(table.skipped) for table in short)} rows with an empty or "
            f"non-finite time or vector, the first at line {min(short[0].skipped)}{place}"
        )
    if repeated:
        notes.append(f"{name}: left out {repeated} repeated rows")
    return rows, sensors, repeated


def _complete(rows: Merged, tables: list[Table], name: str) -> Merged:
    """Return the rows with their axes joined. One that stays incomplete counts as skipped."""
    if not np.isnan(rows.vectors).any():
        return rows
    used = join_axes(rows)
    nonzero = np.asarray(rows.vectors.reshape(-1, 2, 3).any(axis=2)).all(axis=1)
    kept = np.asarray(~np.isnan(rows.vectors).any(axis=1) & nonzero)
    for index, table in enumerate(tables):
        lines = np.setdiff1d(rows.line[~kept & ~used & (rows.table == index)], table.skipped)
        table.skipped.extend(lines)
    if not kept.any():
        cause = "no time has every axis of a vector. Check the names of the columns or parameters."
        raise NoRows(f"{name}: it has no usable rows: {cause}")
    return rows.take(kept)


def _covered(rows: Merged, tables: list[Table], options: ReadOptions, notes: list[str]) -> Merged:
    """Return the rows without the stretches that lie outside the span of the orbit's elements."""
    if (span := options.covered) is None:
        return rows
    origin = parse_date("", tables[0].times.origin or "1970-01-01")
    span = span[0] - origin, span[1] - origin
    stretches = list(undated_stretches(rows, span, 1 if options.piece else _MIN_STRETCH))
    for first, last in (stretch[[0, -1]] for stretch in stretches):
        notes.append(
            f"{tables[rows.table[first]].name}: lines {rows.line[first]} to {rows.line[last]} are "
            f"left out: their times, from {rows.time_text[first]}, are over a year from the TLE, "
            "as after a reset of the clock"
        )
    return rows.without(np.concatenate(stretches)) if stretches else rows


def _unwrap_clocks(rows: Merged, tables: list[Table], how: ReadOptions, notes: list[str]) -> Merged:
    """Return the rows with each table's counter unwrapped, less those that cannot be dated."""
    edges = rows.table.searchsorted(np.arange(len(tables) + 1))
    for table, start, stop in zip(tables, edges, edges[1:], strict=False):
        own, times = rows.take(slice(start, stop)), table.times
        with naming(table.name):
            own.t[:], found = unwrapped(own, times.unit, times.label, how)
        notes += [f"{table.name}: {note}" for note in times.notes + found]
    return rows.without(np.flatnonzero(np.isnan(rows.t)))


def _unify(sensor: Array) -> tuple[Array, Array]:
    """Return one spelling for each sensor, in alphabetical order, and each row's index in that."""
    keys = {name: folded(name) for name in dict.fromkeys(sensor)}
    spelling = {key: name for name, key in reversed(keys.items())}
    places = {key: place for place, key in enumerate(sorted(spelling))}
    ranks = np.array([places[keys[name]] for name in sensor], int)
    return np.array([spelling[key] for key in places], object), ranks


def _ordered(rows: Merged) -> tuple[Merged, int]:
    """Return the rows by time, with ties by content, and how many repeated lines were left out."""
    order = np.lexsort((rows.sensor, rows.t))
    tied = (np.diff(rows.t[order]) == 0) & (np.diff(rows.sensor[order]) == 0)
    if tied.any():
        order = np.lexsort((*rows.vectors.T, rows.sensor, rows.t))
        tied &= (rows.vectors[order[1:]] == rows.vectors[order[:-1]]).all(axis=1)
    # A line of a wide table holds several sensors, and counts once.
    lines = np.unique(np.c_[rows.table, rows.line][order[1:][tied]], axis=0)
    return rows.take(order[np.append(True, ~tied)]), len(lines)


def _refuse_stray(rows: Merged, tables: list[Table]) -> None:
    """Refuse a time that is over 30 days from the rest, and over 100 times their span."""
    t, few = rows.t, max(1, len(rows.t) // 100)
    if len(t) < 4:
        return
    distances = np.maximum(t[few] - t, t - t[-1 - few])
    if distances.max() > max(_STRAY_GAP, 100 * (t[-1 - few] - t[few])):
        row, days = distances.argmax(), distances.max() / 86400
        far = f"{days / 365.25:.3g} years" if days > 730 else f"{days:.0f} days"
        cause = f"{rows.time_text[row]!r} is a stray timestamp, {far} away from the rest"
        with naming((table := tables[rows.table[row]]).name):
            raise Fault(rows.line[row], cause, table.times.label)
