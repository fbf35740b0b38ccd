"""Dates, time scales, leap seconds, and clocks that misbehave."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from sims.scenes import spin
from spinfilter import (
    InputError,
    SpinFilter,
    SpinfilterWarning,
    SpinInitializer,
    read_measurements,
    solve_spin,
    write_aem,
)

NOON = datetime.datetime(2024, 2, 1, 12, tzinfo=datetime.UTC).timestamp()
NEW_YEAR = datetime.datetime(2017, 1, 1, tzinfo=datetime.UTC).timestamp()


def read(times, header="t", scene=None, **options):
    vectors = np.arange(1, 6 * len(times) + 1).reshape(-1, 6) if scene is None else np.hstack(scene)
    rows = [";".join(map(str, [t, *row])) for t, row in zip(times, vectors.tolist(), strict=True)]
    return read_measurements(
        io.StringIO("\n".join([f"{header};bx;by;bz;rx;ry;rz", *rows])), **options
    )


@pytest.fixture
def scene(random):
    t = np.arange(60.0)
    return spin(
        random,
        t,
        0.01,
        rate=0.5,
        reference=np.column_stack([np.cos(t / 50), np.sin(t / 50), t / 99]),
    )


@pytest.mark.parametrize(
    "stamp, seconds, options",
    [
        ("2024-02-01T12Z", 0, {}),
        ("2024-02-01 123015", 1815, {}),
        ("2024-02-01 12h30", 1800, {}),
        ("2024-02-01 12h30m15s", 1815, {}),
        ("Thu 01/02/2024 12:00", 0, {"day_first": True}),
        ("01 02 2024 12:00", 0, {"day_first": True}),
        ("Thursday, 1st February 2024 12:00", 0, {}),
    ],
)
def test_a_date_is_read_right(stamp, seconds, options):
    assert read([stamp], **options).t[0] == NOON + seconds


@pytest.mark.parametrize(
    "stamp",
    ["Thu 01/02/2024", "01 02 2024", "2024-02-01 12", "1 Feb 2024 3pm", "2024-02-01T23:59:60"],
)
def test_or_it_is_refused(stamp):
    with pytest.raises(InputError, match="line 2"):
        read([stamp])


@pytest.mark.parametrize("scale, ahead", [("GPS", 18), ("TAI", 37), ("TT", 69.184), ("UTC", 0)])
def test_a_time_scale_comes_from_the_header_or_the_option(scale, ahead):
    assert read(["2024-02-01T12:00"], f"time ({scale})").t[0] == pytest.approx(
        NOON - ahead, abs=1e-6
    )
    assert read(["2024-02-01T12:00"], "time (TT)", time_scale=scale).t[0] == pytest.approx(
        NOON - ahead, abs=1e-6
    )


def test_the_reader_counts_a_leap_second():
    data = read(["2016-12-31T23:59:59Z", "2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00Z"])
    assert list(data.t - NEW_YEAR) == [-1, 0.5, 1]


@pytest.mark.parametrize(
    "shift, options",
    [
        (0, {"time_origin": "2016-12-31T23:59:30Z"}),
        (0, {"time_origin": "2016-12-31T23:59:47", "time_scale": "gps"}),
        (NEW_YEAR - 30, {}),
        (NEW_YEAR - 30, {"time_origin": "1970-01-01"}),
    ],
)
def test_the_aem_counts_a_leap_second(random, shift, options):
    track = SpinFilter().run(*spin(random, shift + np.arange(60.0), 0.01, rate=0.5).samples())
    write_aem(text := io.StringIO(), track, frame="EME2000", **options)
    assert "STOP_TIME = 2017-01-01T00:00:28.000000" in text.getvalue()
    assert "\n2016-12-31T23:59:60.000000 " in text.getvalue()


@pytest.mark.parametrize("modulus, first", [(65536, 65510), (86400, 86380), (64, 30)])
def test_a_counter_that_wraps_is_unwrapped(random, modulus, first):
    t, *vectors = spin(random, np.arange(150.0), 0.01).samples()
    with pytest.warns(SpinfilterWarning, match=f"wraps every {modulus} s"):
        data = read((t + first) % modulus, scene=vectors)
    assert (data.t == t + first).all() and (data.body == vectors[0]).all()


def test_a_clock_that_resets_is_named(scene):
    t, *vectors = scene.samples()
    with pytest.raises(InputError, match=r"line 39.*reset"):
        read(np.where(t < 37, t, t - 37), scene=vectors)
    with pytest.warns(SpinfilterWarning, match="line 39.*reset"):
        read(np.where(t < 37, t + 7000, t - 37), scene=vectors)


@pytest.mark.parametrize(
    "order", [np.r_[20:40, :20, 40:60], np.r_[30:60, :30], np.r_[:60:2, 1:60:2], np.r_[59:-1:-1]]
)
def test_packets_out_of_order_are_only_sorted(scene, order):
    t, *vectors = scene.samples(order)
    assert (read(t, scene=vectors).body == scene.body).all()


def test_a_spreadsheets_day_counts_are_not_taken_for_seconds_in_silence():
    days = [45323.5 + i / 86400 for i in range(5)]
    with pytest.raises(InputError, match=r"--time-unit d.*1899-12-30.*1904-01-01"):
        read(days)
    assert np.diff(read(days, time_unit="d").t) == pytest.approx(1, abs=1e-5)
    assert list(read(days, time_unit="s").t) == days


def test_a_row_with_no_time_is_skipped():
    with pytest.warns(SpinfilterWarning, match="skipped 3 rows"):
        data = read([0, "", "NaN", "#N/A", 4])
    assert list(data.t) == [0, 4] and data.skipped == 3


def test_the_library_takes_dates_and_pandas(random):
    t, body, reference = spin(random, np.arange(12) / 4, 0.01, rate=0.5).samples()
    dates = pd.Timestamp("2024-02-01T12:00") + pd.to_timedelta(t, "s")
    for times in (
        dates,
        dates.to_numpy(),
        pd.Series(dates.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        list(dates),
    ):
        estimate = solve_spin(times, body, reference, solver="search")
        assert estimate.time == NOON + 2.75 and estimate.spin_rate == pytest.approx(0.5, abs=0.02)
    frame = pd.DataFrame(body).astype("Float64")
    frame.iloc[3, 1] = pd.NA
    spin_filter = SpinFilter()
    assert spin_filter.run(dates, frame, reference).tracking[-1] and spin_filter.skipped == 1
    assert spin_filter.step(dates[-1], body[-1], reference[-1]).time == NOON + 2.75


@pytest.mark.parametrize("restart", [False, True])
def test_a_stray_future_time_does_not_block_the_filter(random, restart):
    samples = list(zip(*spin(random, np.arange(40.0), 0.01).samples(), strict=True))
    spin_filter = SpinFilter(SpinInitializer(solver="search"))
    for row, sample in enumerate(samples):
        if row == 20:
            spin_filter.step(1e9, *sample[1:])
            if restart:
                spin_filter.restart()
        state = spin_filter.step(*sample)
    assert state.tracking
