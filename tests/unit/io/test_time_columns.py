"""Columns of times that can be misread: each gives the right time, or names the cause."""

import io
import warnings

import numpy as np
import pytest

from spinfilter import InputError, SpinfilterWarning, read_telemetry

MARCH_9 = 1741478400  # 2025, at midnight


def read(header, *files, **options):
    """Each file is a list of its times, and each row's reading is its place among all."""
    texts, count = [], iter(range(1, 10**6))
    for cells in files:
        texts.append(f"{header};v\n" + "".join(f"{cell};{next(count)}\n" for cell in cells))
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return read_telemetry(list(map(io.StringIO, texts)), {"diode": "v"}, **options)


def iso(t):
    return str(np.datetime64(int(t), "s"))


def clock(seconds):
    return iso(seconds)[11:].replace(":", "")


@pytest.mark.parametrize(
    "whole, mark, digits", [(int, ".", 3), (int, ",", 3), (int, ".", 6), (iso, ".", 3)]
)
def test_fractions_without_their_leading_zeros(random, whole, mark, digits):
    seconds, ticks = MARCH_9 + 3 * np.arange(300), random.integers(0, 10**digits, 300)
    cells = [f"{whole(s)}{mark}{tick}" for s, tick in zip(seconds, ticks, strict=True)]
    found = read("t", cells)
    assert found.t == pytest.approx(seconds + ticks / 10**digits, abs=1e-6, rel=0)
    assert [text[-digits:] for text in found.time_text] == [f"{k:0{digits}}" for k in ticks]


def test_fractions_that_are_in_order_only_as_whole_numbers_are_refused():
    cells = [f"{second}.{ms}" for second in range(20) for ms in (9, 259, 509, 759)]
    with pytest.raises(InputError, match=r"line 2.*'0\.9' may lack its leading zeros"):
        read("t", cells)


@pytest.mark.parametrize("written", [repr, "{:.3f}".format])
@pytest.mark.parametrize(
    "phases", [(0, 0.25, 0.5, 0.75), (0.5, 0.625), np.arange(100, 999, 7) / 1e3]
)
def test_fractions_that_are_only_trimmed_stay(written, phases):
    t = (np.arange(95, 105)[:, None] + phases).ravel().round(3)
    assert read("t", map(written, t.tolist()), decimal=".").t == pytest.approx(t, abs=1e-9)


@pytest.mark.parametrize("start", [300, 5 * 3600 + 11, 17 * 3600, 86400 - 200])
@pytest.mark.parametrize("padded", [str, int])
def test_a_time_of_day_as_hhmmss_beside_its_date(start, padded):
    t = MARCH_9 + start + 7 * np.arange(90)
    found = read("date;time", [f"{iso(s)[:10].replace('-', '')};{padded(clock(s))}" for s in t])
    origin = np.datetime64(found.time_origin or "1970", "s").astype(int)
    assert (found.t + origin == t).all()


def test_hhmmss_alone_is_known_by_its_steps_or_its_header():
    t = 61000 + 4 * np.arange(40)
    assert (read("time", map(clock, t)).t == t).all()
    assert (read("time (hhmmss)", map(clock, t[:3])).t == t[:3]).all()
    assert read("time", map(clock, t), time_unit="s").t[0] == 165640
    with pytest.raises(InputError, match=r"line 42.*'169999' is no time of day"):
        read("time", [*map(clock, t), 169999])
    for seconds in (t, np.arange(64), np.r_[:60, 100:160], 120000 + 100 * np.arange(30)):
        assert (read("time", seconds).t == seconds).all()


def test_five_digits_beside_a_date_may_be_either():
    cells = [f"2025-03-09;{54811 + k}" for k in range(20)]
    with pytest.raises(InputError, match="seconds or a time of day as hhmmss"):
        read("date;time", cells)
    assert read("date;time (s)", cells).t[0] == 54811


@pytest.mark.parametrize("one_file", [True, False])
@pytest.mark.parametrize("second_start", [5, 7085, 9000])
def test_seconds_of_the_day_count_from_their_date(one_file, second_start):
    first, second = 7070 + 10 * np.arange(5), second_start + 10 * np.arange(5)
    files = [f"2025-03-09;{s}" for s in first], [f"2025-03-11;{s}" for s in second]
    found = read("Date;Seconds", *([files[0] + files[1]] if one_file else files))
    assert found.dated and list(found.t - MARCH_9) == [*first, *(second + 2 * 86400)]
    assert list(found.body[:, 0]) == list(range(1, 11))


def test_two_days_that_count_from_zero_may_be_elapsed_times():
    files = [[f"2025-03-{day};{s}" for s in (0, 70)] for day in ("09", "10")]
    with pytest.raises(InputError, match="If 0 is midnight"):
        read("date;t", *files)
    found = read("date;t", *files, columns={"date": "date"})
    assert list(found.t - MARCH_9) == [0, 70, 86400, 86470]


def test_a_named_date_is_the_origin_of_one_days_seconds():
    found = read("day;t", ["9 Mar 2025;0", "9 Mar 2025;5"], columns={"date": "day"})
    assert list(found.t) == [0, 5] and found.time_origin == iso(MARCH_9)


@pytest.mark.parametrize(
    "header, cells",
    [
        ("date;t", ["2025-03-09;0", "2025-03-09;70", "2025-03-09;140"]),
        ("date;t", ["2025-03-09;570", "2025-03-09;580", "2025-03-10;590"]),
        ("date;t", [f"2025-03-09;{MARCH_9 + k}" for k in range(3)]),
        ("date;t", [f"2025-03-09 12:00:0{k};{70 + k}" for k in range(3)]),
        ("date;time;t", [f"2025-03-09;12:00:0{k};{70 + k}" for k in range(3)]),
    ],
)
def test_an_elapsed_time_does_not_count_from_the_date_beside_it(header, cells):
    found = read(header, cells)
    assert list(found.t) == [float(cell.split(";")[-1]) for cell in cells]
    assert found.time_origin is None and not found.dated


@pytest.mark.parametrize(
    "header, stamp, behind",
    [
        ("gps_time", "2025-03-09T00:00:00Z", 0),
        ("time (GPS)", "2025-03-09T01:00:00+01:00", 0),
        ("GPS time (UTC)", "2025-03-09 00:00:00", 0),
        ("time (GPS)", "2025-03-09 00:00:00", 18),
        ("Time (UTC-5)", "2025-03-08 19:00:00", 0),
    ],
)
def test_a_receivers_utc_is_not_gps_time(header, stamp, behind):
    assert read(header, [stamp]).t[0] == MARCH_9 - behind


def test_a_stamp_that_contradicts_its_header_needs_the_scale():
    with pytest.raises(InputError, match="is in UTC, and its header says TAI"):
        read("time (TAI)", ["2025-03-09T00:00:37Z"])
    assert read("time (TAI)", ["2025-03-09T00:00:37Z"], time_scale="tai").t[0] == MARCH_9


def test_a_header_settles_the_order_of_day_and_month():
    assert read("time (dd/mm/yyyy)", ["09/03/2025 00:00"]).t[0] == MARCH_9
    assert read("Date (MM-DD-YYYY);time", ["03-09-2025;00:00"]).t[0] == MARCH_9
