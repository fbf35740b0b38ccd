import datetime
import gzip
import io

import numpy as np
import pytest

from spinfilter import InputError, LimitError, SpinfilterWarning, read_measurements, read_telemetry
from spinfilter._io import cells, rows

HEADER = "t,sensor,bx,by,bz,rx,ry,rz"
ROWS = [
    "0.0,mag,0.5,-0.25,1e-3,1234.5,0,1",
    "0.5,sün,1,2,3,4,5,6",
    "1.25,mag,-7.5,8,9,10,11,12.125",
    "2.0,sün,1,0,0,0,1,0",
]
TABLE = "\n".join([HEADER, *ROWS]) + "\n"
VECTORS = np.array([[float(cell) for cell in row.split(",")[2:]] for row in ROWS])
NOON = datetime.datetime(2024, 2, 1, 12, tzinfo=datetime.UTC).timestamp()


def read(content, **options):
    return read_measurements(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


def each_line(change):
    return "\n".join(change(line) for line in TABLE.splitlines())


def with_times(*times, header="t"):
    lines = [f"{t};1;{row};0;0;1;0" for row, t in enumerate(times)]
    return "\n".join([f"{header};bx;by;bz;rx;ry;rz", *lines])


def assert_is_the_table(data):
    assert list(data.t) == [0, 0.5, 1.25, 2]
    assert [name.lower() for name in data.sensor] == ["mag", "sün"] * 2
    assert (np.hstack([data.body, data.reference]) == VECTORS).all()


FORMS = {
    **{
        name: TABLE.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "semicolons": TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", " | "),
    "spaces": each_line(lambda line: " ".join(cell.rjust(9) for cell in line.split(","))),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(
        lambda s: '"' + s.replace(",", '","').replace(".", ",") + '"'
    ),
    "thousands": TABLE.replace("1234.5", '"1,234.5"'),
    "european thousands": TABLE.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "unicode minus": TABLE.replace("-7", "−7"),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "upper case": TABLE.upper(),
    "reordered": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": each_line(lambda line: f'x,{line},"a, b\nc"'),
    "trailing commas": TABLE.replace("\n", ",,\n").replace("rz,,", "rz"),
    "comments": "# it's \"raw\n" + TABLE.replace("0.5,s", "% note\n  // more\n0.5,s"),
    "prose": "# the time of t is time t\nbx and bx again, at time t\n" + TABLE,
    "commented header": "# " + TABLE,
    "header after a commented one": "# t,sensor,rx,ry,rz,bx,by,bz\n" + TABLE,
    "blank rows": TABLE.replace("\n", "\n\n,,,,,,,\n  \n"),
    "title": "Pass 12, exported today\nsep=,\n\n" + TABLE,
    "units in names": TABLE.replace("t,sensor,bx", "Time (s),Sensor,B_x [nT]"),
    "row of units": TABLE.replace("rz\n", "rz\ns,,nT,nT,nT,nT,nT,nT\n"),
    "out of order": "\n".join([HEADER, *ROWS[::-1]]),
    "two files joined": "\n".join([HEADER, *ROWS[:2], "\ufeff" + HEADER, *ROWS[2:], "\x1a"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    assert_is_the_table(read(FORMS[form]))


def test_batches_may_end_anywhere(monkeypatch):
    monkeypatch.setattr(rows, "_BATCH", 1)
    monkeypatch.setattr(rows, "_CHUNK", 1)
    for form in ("utf-8", "utf-16", "crlf", "decimal commas", "row of units"):
        assert_is_the_table(read(FORMS[form]))


def test_a_code_page_is_guessed_aloud_or_given():
    with pytest.warns(SpinfilterWarning, match="cp1252"):
        assert_is_the_table(read(TABLE.encode("cp1252")))
    russian = TABLE.replace("sün", "Солнце").encode("cp1251")
    assert read(russian, encoding="cp1251").sensor[1] == "Солнце"


def test_paths_and_text_streams(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE, "utf-8")
    assert_is_the_table(read_measurements(tmp_path / "a.csv"))
    assert_is_the_table(read_measurements(io.StringIO(TABLE)))
    with pytest.raises(InputError, match=r"b\.csv: it cannot be read"):
        read_measurements(tmp_path / "b.csv")


@pytest.mark.parametrize(
    "stamp, options",
    [
        (f"{NOON + 1.5}", {}),
        (f"{NOON * 1000 + 1500:.0f}", {"time_unit": "ms"}),
        ("2024-02-01T12:00:01.5Z", {}),
        ("2024-02-01t12:00:01,500z", {}),
        ("2024-02-01 12:00:01.500000000", {}),
        ("2024-02-01T13:30:01.5+01:30", {}),
        ("2024-01-31T23:00:01.5-1300", {}),
        ("2024-032T12:00:01.5", {}),
        ("2024-032/12:00:01.5", {}),
        ("20240201T120001.5Z", {}),
        ("2024/02/01 12:00:01.5 UTC", {}),
        ("1 Feb 2024 12:00:01.500", {}),
        ("01.02.2024 12:00:01.5", {"day_first": True}),
        ("2/1/24 12:00:01.5 PM", {"day_first": False}),
    ],
)
def test_forms_of_time(stamp, options):
    data = read(with_times(stamp), **options)
    assert data.t[0] == NOON + 1.5 and data.time_text[0] == stamp


def test_dates_in_other_layouts():
    assert read(with_times("2024-02-01 12:00:00").replace(";", "  ")).t[0] == NOON
    assert read(with_times("2024-02-01;12:00:00", header="Date;Time")).t[0] == NOON
    assert read(with_times("31/01/2024 12:00", "01/02/2024 12:00")).t[1] == NOON
    assert read(with_times("1500", header="t (ms)")).t[0] == 1.5


def test_own_names_and_wide_tables():
    renamed = TABLE.replace("t,sensor,bx", "MET,Unit,Mag X")
    assert_is_the_table(read(renamed, columns={"t": "met", "sensor": "Unit", "bx": "Mag X"}))
    wide = "t,a,b,c,A,B,C,x,y,z\n0,1,2,3,4,5,6,7,8,9\n1,1,2,4,4,5,6,,,\n"
    sets = {"mag": list("abcABC"), "sun": list("xyzABC")}
    with pytest.warns(SpinfilterWarning, match="skipped 1 rows"):
        data = read(wide, sensor_columns=sets)
    assert list(data.sensor) == ["mag", "sun", "mag"] and list(data.body[:, 2]) == [3, 9, 4]
    assert list(data.sigma({"MAG": 0.5, "sun": 0.1})) == [0.5, 0.1, 0.5]
    with pytest.raises(InputError, match="no value for the sensor 'sun'"):
        data.sigma({"mag": 0.5})


def test_missing_vectors_are_skipped_and_counted():
    holes = [f"3,mag,{cell},1,1,1,1,1" for cell in ("", "NaN", "-inf", "N/A", "#DIV/0!", "1e999")]
    with pytest.warns(SpinfilterWarning, match="skipped 7 rows.* line 6"):
        data = read(TABLE + "\n".join([*holes, "4,mag,0,0,0,1,1,1"]), skip_zero=True)
    assert_is_the_table(data)
    assert data.skipped == 7


def test_repeated_rows_count_once():
    with pytest.warns(SpinfilterWarning, match="4 repeated"):
        assert_is_the_table(read(TABLE + TABLE.upper().replace(HEADER.upper(), "")))


def test_an_ambiguous_decimal_mark_needs_the_option():
    table = "t;bx;by;bz;rx;ry;rz\n1;1,234;5;6;7;8;9\n"
    with pytest.raises(InputError, match=r"line 2, column 'bx'.*two ways"):
        read(table)
    assert [read(table, decimal=mark).body[0, 0] for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "it is empty"),
        (HEADER, "no usable rows"),
        ("\n".join(ROWS), "no header has the columns t, bx"),
        (TABLE.replace("by", "q"), "line 1: no header has the columns by;"),
        (TABLE.replace("sensor", "bx"), "line 1: .*'bx' twice"),
        (ROWS[0] + "\n" + TABLE, "line 1: .*above the header"),
        (TABLE + "t,sensor,bx\n1,sun,2,3", "line 7: .*4 fields where its header has 3"),
        (TABLE.replace("-7.5", "abc"), "line 4, column 'bx': 'abc' is not a number"),
        (TABLE.replace("-7.5", "1_0"), "line 4, column 'bx'"),
        (TABLE.replace("1.25", "1.7e9"), "line 4, column 't'.* stray timestamp, 53.9 years"),
        (TABLE.replace("4,5,6", "0,0,0"), "line 3, column 'rx': a zero vector"),
        (TABLE.replace(".", ","), "line 2: it has 12 fields.*decimal commas"),
        (TABLE + "3,mag,1,2", "line 6, column 'bz': the row is cut short"),
        (TABLE.replace("mag", '"mag'), "line 2: a quotation mark"),
        (with_times("01/02/2024 10:00:00"), "line 2, column 't'.*two ways"),
        (with_times("2024-02-30T00:00:00"), "line 2, column 't'.*day"),
        (with_times("2024-02-01T25:00:00"), "not a time of day"),
        (with_times("2024-02-01 10:00:00 EST"), "as an offset"),
        (with_times("2017-12-31T23:59:60Z"), "leap second"),
        (with_times("12:00:01"), "no date"),
        (with_times("2024-02-01T10:00+01:00", "2024-02-01T10:01"), "line 3.*no time zone"),
        (with_times("1700000000000"), "--time-unit"),
        (gzip.compress(b"t", mtime=0), "gzip"),
        (bytes(range(256)), "not a text table"),
        (TABLE.encode("utf-16")[:-1], "it is damaged"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_fault_is_named_with_its_place(content, message):
    with pytest.raises(InputError, match=f"^the input: .*{message}"):
        read(content)


def test_a_limit_ends_an_endless_input(monkeypatch):
    class Endless:
        def read(self, size):
            return TABLE.encode()

    monkeypatch.setattr(cells, "MAX_BYTES", 10_000)
    with pytest.raises(LimitError, match="10000 bytes"):
        read_measurements(Endless())


def test_a_file_past_a_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(cells, "MAX_LINES", 1000)
    damaged = TABLE.replace("-7.5", "no number")
    with pytest.raises(LimitError, match="1000 lines"):
        read(damaged + TABLE * 300)
    with pytest.raises(LimitError, match=r"line 6 .* characters"):
        read(damaged + "x" * 100_001)


def test_a_repeated_line_counts_once_for_all_its_sensors():
    table = io.StringIO("t,x,y,z,a\n1,1,2,3,4\n2,2,3,4,5\n2,2,3,4,5\n")
    with pytest.warns(SpinfilterWarning, match="left out 1 repeated"):
        assert len(read_telemetry(table, {"mag": ["x", "y", "z"], "diode": "a"})) == 4
