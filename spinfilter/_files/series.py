"""Which series of a long table each wanted name means."""

from collections.abc import Sequence
from typing import NamedTuple

from .layout import ends_in, folded, parts_of
from .text import Fault

_PLAIN_FIELDS = ("value", "val", "")  # a measurement with one field, which it does not name
_COMPARED = 1000  # rows of each set of tags


class Series(NamedTuple):
    field: str
    measurement: str = ""
    tags: tuple[str, ...] = ()

    def __str__(self) -> str:
        return ".".join(filter(None, (*self.tags, self.measurement, self.field)))

    def fits(self, name: str) -> bool:
        """By its field or the end of its path, after any of its measurement and its tags."""
        path = self.field
        if self.measurement and folded(path) in _PLAIN_FIELDS and not ends_in(name, path):
            path = self.measurement
        labels = {part for each in (self.measurement, *self.tags) for part in parts_of(each)}
        parts, own = parts_of(name), parts_of(path)
        is_qualified = parts[-len(own) :] == own and labels.issuperset(parts[: -len(own)])
        return bool(own) and (is_qualified or ends_in(path, name))


class SeriesChoice:
    """Refuses a name that fits two series. Tags alone part them only if their values clash."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._meant: dict[Series, list[str]] = {}
        self._first: dict[str, Series] = {}
        self._values: dict[tuple[str, str], tuple[Series, str]] = {}
        self._counts: dict[Series, int] = {}

    def names_for(self, series: Series, time: str, value: str, line: int) -> list[str]:
        if (names := self._meant.get(series)) is None:
            names = self._meant[series] = [each for each in self._names if series.fits(each)]
            for name in names:
                first = self._first.setdefault(name, series)
                if [parts_of(each) for each in first[:2]] != [
                    parts_of(each) for each in series[:2]
                ]:
                    raise _ambiguous(name, first._replace(tags=()), series._replace(tags=()), line)
        if names and series.tags and (count := self._counts.get(series, 0)) < _COMPARED:
            self._counts[series] = count + 1
            other, theirs = self._values.setdefault((names[0], time), (series, value))
            if other != series and theirs != value:
                raise _ambiguous(names[0], other, series, line)
        return names


def _ambiguous(name: str, one: Series, other: Series, line: int) -> Fault:
    return Fault(
        line, f"{name!r} fits two series, {str(one)!r} and {str(other)!r}; give one in full"
    )
