"""From the cells of a table to arrays, in the file's order."""

import sys
from array import array
from collections.abc import Iterator
from itertools import compress

import numpy as np

from .._data.errors import InputError
from .._math.types import Array
from .cells import Fault, Number
from .layout import NUMERIC, Layout, Wanted
from .numbers import NumberReader, array_item, is_missing
from .rows import Batch
from .time_column import ReadOptions, TimeColumn
from .units import Unit, angle_unit, header_unit, length_unit, rate_unit


class NoRows(InputError):
    """A table has a header, and nothing usable below it."""


class Table:
    """A row for each reading of each sensor."""

    def __init__(self, layout: Layout, rows: Iterator[Batch], wanted: Wanted, options: ReadOptions):
        """Read the rows into arrays, with their times and their units."""
        self.layout, self._wanted, self._options = layout, wanted, options
        self._numbers = NumberReader(options.decimal, layout.delimiter)
        self.times = TimeColumn(layout, options, self._numbers)
        self.name, self.skipped = "", array("q")  # the lines whose readings are unusable
        self.unitless = set[str]()  # the sensors whose heights name no unit
        self._is_shared = np.zeros(len(layout.names), bool)  # the columns filled beside a reading
        self._empty: list[tuple[Array, Array]] = []  # lines with no reading, and their numbers
        parts = [part for batch in rows for part in self._convert(batch)]
        for lines, filled in self._empty:
            # A line that fills other columns than any reading's is another sensor's, and no fault.
            is_other = filled[:, ~self._is_shared].any(axis=1) & self._is_shared.any()
            self.skipped.extend(lines[~is_other])
        if not any(len(part[0]) for part in parts):
            cause = f": all {len(self.skipped)} have an empty or non-finite time or vector"
            raise NoRows(f"it has no usable rows{cause if self.skipped else ''}")
        joined = map(np.concatenate, zip(*parts, strict=True))
        # The vectors have six columns. Those of a narrower sensor are filled out with ones.
        self.lines, self.sensor, self.vectors, texts, days = joined
        lines, firsts, index = np.unique(self.lines, return_index=True, return_inverse=True)
        beside = [] if layout.date is None else [day.strip() for day in days[firsts]]
        self.times.read(lines.tolist(), texts[firsts].tolist(), beside, "date" in wanted.roles)
        self.t, self.time_text = self.times.t[index], np.fromiter(self.times.texts, object)[index]
        self.leap = np.broadcast_to(self.times.leap, len(lines))[index]
        self.units = {sensor: self._units_of(sensor) for sensor in wanted.sensors}

    def rows_of(self, sensor: str) -> Array:
        return np.asarray(self.sensor == sensor if sensor else np.ones(len(self.lines), bool))

    def _units_of(self, sensor: str) -> dict[int, Unit]:
        """Return the unit of each axis that the table holds. Rates and angles are converted."""
        names, layout = enumerate(self._wanted.sensors[sensor]), self.layout
        own = {a: layout.labels[layout.columns[n]] for a, n in names if n in layout.columns}
        in_cells = {axis: self._numbers.units.get(label) for axis, label in own.items()}
        if sensor == self._options.gyro:
            factor = rate_unit(" ".join(in_cells[axis] or own[axis] for axis in own))
            self.vectors[self.rows_of(sensor), :3] *= factor
            return {}
        if sensor in self._options.angles:
            for axis, label in own.items():
                size = (length_unit if axis == 2 else angle_unit)(in_cells[axis] or label)
                self.vectors[self.rows_of(sensor), axis] *= size or 1.0
                self.unitless |= set() if size else {sensor}
            return {}
        return {a: Unit(u, 1.0) if (u := in_cells[a]) else header_unit(own[a]) for a in own}

    def _convert(self, batch: Batch) -> Iterator[tuple[Array, ...]]:
        """Yield each sensor's usable rows: lines, names, vectors, and cells of time and date."""
        (lines, cells), layout, numbers = batch, self.layout, np.array(batch[0])
        times = [cell if type(cell) is Number else cell.strip() for cell in cells[layout.time]]
        days = [None] * len(lines) if layout.date is None else cells[layout.date]
        texts = np.fromiter(times, object), np.fromiter(days, object)
        own = {name: cells[index] for name, index in layout.columns.items()}
        labels = {name: layout.labels[index] for name, index in layout.columns.items()}
        for name in own.keys() & layout.items.keys():
            pairs = zip(own[name], lines, strict=True)
            own[name] = [array_item(c, layout.items[name], n, labels[name]) for c, n in pairs]
        self._numbers.learn([times, *own.values()])
        timed = np.array([time[:1].isdigit() or not is_missing(time) for time in times])
        is_read, is_damaged, is_filled = np.zeros((3, len(lines)), bool)
        for sensor, names in self._wanted.sensors.items():
            vectors, is_vector = np.ones((len(lines), 6)), len(names) > 1
            for axis, name in enumerate(names):
                column = own.get(name, [""] * len(lines)), lines, labels.get(name, name)
                vectors[:, axis] = self._numbers.read(*column, is_vector)
            kept = np.isfinite(vectors).all(axis=1) & timed
            zero = ~vectors.reshape(-1, 2, 3).any(axis=2) & kept[:, None]
            if zero.any() and not self._options.skip_zero:
                row, part = np.argwhere(zero)[0]
                cause = "a zero vector has no direction; if it marks no reading, give --skip-zero"
                raise Fault(lines[row], cause, labels[names[3 * part]])
            held = len(names) - np.isnan(vectors).sum(axis=1)
            # One axis alone may be completed by other rows.
            alone = (held == 1) & timed & ~np.isinf(vectors).any(axis=1) & is_vector
            kept = kept & ~zero.any(axis=1) | alone
            is_read, is_filled = is_read | kept, is_filled | (held > 0)
            is_damaged |= ~kept & (held > 0) & ~(zero.any(axis=1) & self._wanted.is_raw)
            sensors = np.full(len(lines), sensor, object)
            if layout.sensor is not None:
                sensors[:] = [sys.intern(cell.strip()) for cell in cells[layout.sensor]]
            yield tuple(part[kept] for part in (numbers, sensors, vectors, *texts))
        self.skipped.extend(numbers[is_damaged])
        for index in np.flatnonzero(~self._is_shared).tolist():
            self._is_shared[index] = not all(map(is_missing, compress(cells[index], is_read)))
        if (is_empty := ~is_read & ~is_damaged & (is_filled | (not layout.is_sparse))).any():
            filled = [
                [bool(NUMERIC.match(c.strip())) for c in compress(own, is_empty)] for own in cells
            ]
            self._empty.append((numbers[is_empty], np.transpose(filled)))
