"""A table that is read as it arrives gives the rows that were written into it."""

import io
import tracemalloc

import numpy as np
import pytest

from spinfilter import InputError, SpinfilterWarning
from spinfilter._cli.pipe import reader
from spinfilter._io.layout import Wanted
from spinfilter._io.reader import read_columns
from spinfilter._io.time_column import ReadOptions

RAW = Wanted({}, {"mag": ["x", "y", "z"]}, is_raw=True)
CUTS = pytest.mark.parametrize("size", [19, 1 << 14], ids=["trickle", "burst"])


def followed(blocks, wanted=RAW):
    def read(piece):
        return read_columns(io.BytesIO(piece.text), wanted, ReadOptions(piece=piece))

    return reader.Pipe(read).follow(blocks)


def arrivals(text, size, wanted=RAW):
    data = text.encode()
    return list(followed([*(data[i : i + size] for i in range(0, len(data), size)), b""], wanted))


def arrived(text, size):
    """The rows as a filter ends up having them: those that were read again replace the old."""
    rows = []
    for arrival in arrivals(text, size):
        if arrival.reread is not None:
            rows = np.c_[arrival.reread.t, arrival.reread.body].tolist()
        rows += np.c_[arrival.data.t, arrival.data.body].tolist()
    return list(map(tuple, rows))


def table(rows):
    return "t,x,y,z\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def rows_at(times):
    return [(t, k + 0.5, -2.0, 3.0) for k, t in enumerate(times)]


ROWS = rows_at(np.arange(5000.0, 5045).tolist())
WIDE = table(ROWS)


@CUTS
@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "# a remark\r\n" + WIDE.replace("\n", "\r\n").strip(),
        WIDE.replace(",", ";").replace(".", ","),
        "".join(f'{{"t": {t}, "x": {x}, "y": {y}, "z": {z}}}\n' for t, x, y, z in ROWS),
        "time,name,value\n"
        + "".join(f"{r[0]},{a},{v}\n" for r in ROWS for a, v in zip("xyz", r[1:], strict=True)),
        table(ROWS[:5]) + "t,z,y,x\n" + "".join(f"{t},{z},{y},{x}\n" for t, x, y, z in ROWS[5:]),
    ],
    ids=["wide", "remark", "commas", "json lines", "long", "second header"],
)
def test_each_row_comes_once_wherever_the_stream_is_cut(text, size):
    assert arrived(text, size) == ROWS


@CUTS
@pytest.mark.parametrize(
    "row, line",
    [
        (0, "5000.0,0."),
        (40, "5040.0,3x.5,-2,3"),
        (40, "0,40.5,-2,3"),
        (40, "5.0,-2,3"),
        (5, "6005.0,5.5,-2,3"),
        (40, "\0\0\xff\r\r,"),
    ],
    ids=["first", "letter", "time of zero", "lost start", "ahead", "noise"],
)
def test_a_damaged_line_is_named_and_left_out(row, line, size):
    with pytest.warns(SpinfilterWarning, match=rf"left out.*line {row + 2}\b") as said:
        found = arrived(table([*ROWS[:row], [line], *ROWS[row + 1 :]]), size)
    assert found == ROWS[:row] + ROWS[row + 1 :] and len(said) == 1


def test_a_line_with_no_end_is_left_out():
    with pytest.warns(SpinfilterWarning, match="line 7 is past the limit"):
        assert arrived(table([*ROWS[:5], ["9" * 200_000], *ROWS[5:]]), 1 << 14) == ROWS


def test_a_wrong_column_is_named_before_the_stream_ends():
    with pytest.warns(SpinfilterWarning, match="no row has been read"), pytest.raises(InputError):
        arrived(WIDE.replace("x", "a"), 19)


@CUTS
@pytest.mark.parametrize("modulus, first, count", [(86400, 86380, 70), (64, 20, 150)])
def test_a_clock_is_unwrapped(modulus, first, count, size):
    rows = rows_at(range(first, first + count))
    with pytest.warns(SpinfilterWarning, match=f"wraps every {modulus} s"):
        assert arrived(table((t % modulus, *rest) for t, *rest in rows), size) == rows


@CUTS
def test_unsigned_counts_are_unwrapped_from_the_first_row(size):
    rows = [(k, round(900 * np.sin(k / 7 - 2)), -200 - k, 300 + k) for k in range(100)]
    with pytest.warns(SpinfilterWarning, match="16 bits") as said:
        assert arrived(table(np.array(rows) % 65536), size) == rows
    assert len(said) == 1


@CUTS
def test_milliseconds_get_their_zeros_back_however_long_ago_that_showed(size):
    stamps = [(5000 + k, 7 + 3 * k) for k in range(100)]
    with pytest.warns(SpinfilterWarning, match="leading zeros"):
        found = arrived(table(rows_at(f"{s}.{ms}" for s, ms in stamps)), size)
    assert found == rows_at(float(f"{s}.{ms:03}") for s, ms in stamps)


@CUTS
def test_times_of_day_in_six_digits_are_found(size):
    rows = rows_at(range(64100, 64220))
    text = table((f"{t // 3600}{t // 60 % 60:02}{t % 60:02}", *rest) for t, *rest in rows)
    with pytest.warns(SpinfilterWarning, match="hhmmss"):
        assert arrived(text, size) == rows


@CUTS
def test_a_stretch_that_is_sent_twice_counts_once(size):
    rows = rows_at(range(5000, 5090))
    with pytest.warns(SpinfilterWarning, match="repeated"):
        assert arrived(table(rows[:80] + rows[:45] + rows[80:]), size) == rows


@CUTS
def test_the_feed_goes_on_after_its_clock_is_set_back(size):
    rows = rows_at([*range(5000, 5010), *range(300, 350)])
    with pytest.warns(SpinfilterWarning, match="line 12: the clock goes back") as said:
        found = arrivals(table(rows), size)
    assert [t for own in found for t in own.data.t] == [row[0] for row in rows] and len(said) == 1
    assert [own.data.t[0] for own in found if own.is_reset] == [300]


def vectors(times):
    lines = (f"{t},{name},1,2,{k},0,1,0\n" for k, (t, name) in enumerate(times))
    return [b"t,sensor,bx,by,bz,rx,ry,rz\n", *map(str.encode, lines)]


def test_an_epoch_comes_whole_and_as_soon_as_it_is():
    lines = iter(vectors((t, name) for t in range(40) for name in "ab"))
    for t, arrival in enumerate(followed(lines, Wanted({}, {}))):
        assert arrival.data.t.tolist() == [t, t]
        assert lines.__length_hint__() == 78 - 2 * t - (t == 0)
    assert t == 39


def test_a_sensor_that_lags_is_waited_for():
    lines = vectors(pair for t in range(10, 50) for pair in ((t, "a"), (t - 2.5, "b")))
    found = [t for own in followed([*lines, b""], Wanted({}, {})) for t in own.data.t]
    assert found == sorted([*range(10, 50), *np.arange(7.5, 47)])


def test_the_memory_does_not_grow_with_the_feed(monkeypatch):
    monkeypatch.setattr(reader, "_MAX_LINES", 200)
    rows = (table((t, t, 1.5, 2) for t in range(k, k + 200)).encode() for k in range(0, 4000, 200))
    tracemalloc.start()
    try:
        sizes = [tracemalloc.get_traced_memory()[0] for _ in followed(rows)]
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[5] < 10 * 3000  # bytes: a line that is kept takes over 100
