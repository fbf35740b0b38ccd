"""Telemetry and element sets as ground systems export them."""

import io
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from sgp4 import exporter
from sgp4.api import Satrec

from spinfilter import InputError, Orbit, SpinfilterWarning, read_telemetry
from spinfilter._io.instants import origin_of
from spinfilter._simulation.telemetry import START, TLE

AXES = ["mx", "my", "mz"]
LEAP = 1483228800  # the first second of 2017, after a leap second
RECONSTRUCT = "reconstruct raw.csv --tle raw.tle --magnetometer mag_x,mag_y,mag_z"


def iso(t):
    return str(np.datetime64(int(t), "s"))


def read(text, **options):
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return read_telemetry(io.StringIO(text), {"mag": AXES}, **options)


def wide(header, stamps, rows):
    return f"{header},mx,my,mz\n" + "".join(
        f"{t},{x},{y},{z}\n" for t, (x, y, z) in zip(stamps, rows, strict=True)
    )


def long(header, stamps, rows):
    return f"{header},parameter,value\n" + "".join(
        f"{t},{name},{value}\n"
        for t, row in zip(stamps, rows, strict=True)
        for name, value in zip([*AXES, "battery"], [*row, 7.4], strict=True)
    )


def staggered(header, stamps, rows):
    return f"{header},mx,my,mz\n" + "".join(
        f"{t},{x},,\n{t},,{y},\n{t},,,{z}\n" for t, (x, y, z) in zip(stamps, rows, strict=True)
    )


def with_units(header, stamps, rows):
    return wide(header, stamps, [[f"{v} nT" for v in row] for row in rows])


TIME_FORMS = {
    "ISO": ("Date/Time", iso),
    "zone": ("time", lambda t: iso(t + 3600) + "+01:00"),
    "MJD": ("time (MJD)", lambda t: f"{t / 86400 + 40587:.10f}"),
    "JD": ("time (JD)", lambda t: f"{t / 86400 + 2440587.5:.10f}"),
}


@pytest.mark.parametrize("form", TIME_FORMS)
@pytest.mark.parametrize("layout", [wide, long, staggered, with_units])
def test_a_random_table_reads_back_in_every_layout_and_time_form(layout, form):
    header, spelled = TIME_FORMS[form]
    for random in map(np.random.default_rng, range(4)):
        start = random.choice([LEAP - 100, random.integers(1.5e9, 1.8e9)])
        t = start + random.integers(1, 20, 40).cumsum()
        rows = random.integers(-30000, 30000, (40, 3))
        found = read(layout(header, map(spelled, t), rows))
        instants = origin_of(found.t, found.time_origin).unix(found.t)
        assert (found.body == rows).all()
        # Unix time at the first row, and then every second counts, a leap second too.
        assert instants == pytest.approx(t + (t >= LEAP) - (t[0] >= LEAP), abs=2e-4)


def test_prefixes_in_cells_may_be_mixed():
    found = read("t,mx,my,mz\n0,1.5 µT,900 nT,2 µT\n1,800 nT,1.25 µT,0.002 mT\n")
    assert found.body / found.body[0, 0] * 1500 == pytest.approx(
        np.array([[1500, 900, 2000], [800, 1250, 2000]])
    )


@pytest.mark.parametrize("bits", [12, 16, 24])
def test_signed_counts_that_were_logged_as_unsigned(bits):
    counts = np.rint(2 ** (bits - 3) * np.sin(np.arange(200)[:, None] / 9 + [0, 2, 4])).astype(int)
    with pytest.warns(SpinfilterWarning, match="unsigned"):
        found = read_telemetry(io.StringIO(wide("t", range(200), counts % 2**bits)), {"mag": AXES})
    assert (found.body == counts).all()


@pytest.mark.parametrize("lit", [455, 492, 1004])
def test_a_photodiode_that_is_dark_or_lit_is_not_unwrapped(lit, random):
    counts = np.where(np.arange(400) // 50 % 2, lit, 0) + random.integers(0, 20, 400)
    text = "t,d\n" + "".join(f"{k},{count}\n" for k, count in enumerate(counts))
    assert (read_telemetry(io.StringIO(text), {"d": "d"}).body[:, 0] == counts).all()


def test_a_second_stations_copies_count_once(random):
    t, rows = 10 * np.arange(100), random.integers(-3000, 3000, (100, 3))
    heard = random.random(100) < 0.6
    stamps, copies = np.r_[t, t[heard] + 14], np.r_[rows, rows[heard]]
    found = read(wide("t", np.sort(stamps), copies[stamps.argsort()]))
    assert (found.t == t).all() and (found.body == rows).all()


def omm(**changes):
    fields = exporter.export_omm(Satrec.twoline2rv(*TLE.strip().splitlines()[-2:]), "TEST")
    return {key: str(value) for key, value in (fields | changes).items()}


def as_kvn(fields):
    return "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in fields.items())


def as_xml(fields):
    cells = "".join(f"<{k}>{v}</{k}>" for k, v in fields.items())
    return f"<?xml version='1.0'?><ndm><omm><body><segment>{cells}</segment></body></omm></ndm>"


def as_csv(fields):
    return ";".join(fields) + "\n" + ";".join(fields.values()) + "\n"


@pytest.mark.parametrize("form", [as_kvn, as_xml, as_csv])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"EPOCH": "2024-06-01T02:00:00+02:00"},
        {"EPOCH": "2024-153T00:00:00"},
        {"NORAD_CAT_ID": 799500001},
    ],
)
def test_an_omm_gives_the_position_of_its_tle(form, changes):
    found = Orbit.from_tle(io.StringIO(form(omm(**changes)))).position([START + 999])
    assert found == pytest.approx(Orbit.from_tle(TLE).position([START + 999]), abs=1e-3)


@pytest.mark.parametrize(
    "key, value",
    [("MEAN_ELEMENT_THEORY", "SGP4-XP"), ("REF_FRAME", "GCRF"), ("TIME_SYSTEM", "TAI")],
)
def test_elements_that_sgp4_cannot_use_are_refused(key, value):
    with pytest.raises(InputError, match=value):
        Orbit.from_tle(io.StringIO(as_kvn(omm(**{key: value}))))


def test_xml_entities_are_not_expanded():
    text = as_xml(omm()).replace("<ndm>", "<!DOCTYPE ndm [<!ENTITY a 'TEST'>]><ndm>")
    with pytest.raises(InputError, match=r"(?i)entit|DOCTYPE"):
        Orbit.from_tle(io.StringIO(text))


def test_a_decayed_satellite_stays_decayed():
    orbit = Orbit.from_tle(io.StringIO(as_kvn(omm(BSTAR=0.5))))
    for days in range(10, 100, 10):
        with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="decay"):
            orbit.position([START + 86400 * days])


def test_a_clock_reset_loses_only_its_own_rows_and_milliseconds_are_recognised(cli):
    cli("simulate --raw --duration 700 --sigma-deg 0.3 -o raw.csv")
    header, *lines = Path("raw.csv").read_text().splitlines()
    cells = [line.split(",", 1) for line in lines]
    times = [float(t) if i < 600 else 946684800 + i for i, (t, _) in enumerate(cells)]
    for unit in (1, 1000):
        rows = (f"{t * unit:.0f},{rest}\n" for t, (_, rest) in zip(times, cells, strict=True))
        Path("raw.csv").write_text(header + "\n" + "".join(rows))
        code, _, errors = cli(RECONSTRUCT, "-o out.csv")
        assert code == 0 and "602" in errors and "raw.csv" in errors
        found = np.genfromtxt("out.csv", delimiter=",", skip_header=1, usecols=2)
        assert found.sum() == 600


@pytest.mark.parametrize(
    "option, words",
    [
        ("-o out.xlsx", "workbook"),
        ("--config list.toml", "reconstruct"),
    ],
)
def test_a_mistake_in_a_files_name_or_form_is_explained(cli, option, words):
    cli("simulate --raw --duration 20 -o raw.csv")
    Path("list.toml").write_text("[[reconstruct]]\njson = true\n")
    code, _, errors = cli(RECONSTRUCT, option)
    assert code == 2 and words in errors and not Path("out.xlsx").exists()


def test_a_config_file_may_be_in_utf_16(cli):
    cli("simulate --raw --duration 20 -o raw.csv")
    Path("wide.toml").write_text("json = true\n", encoding="utf-16")
    assert cli(RECONSTRUCT, "--config wide.toml")[1].startswith("{")


STAMPS = [f"2024-06-01T00:00:{second:02}Z" for second in range(0, 40, 2)]
COUNTS = np.rint(9000 * np.sin(np.arange(20)[:, None] / 7 + [0.3, 2, 4])).astype(int)


def field_in(source, axes=("mx", "my", "mz"), **options):
    texts = [source] if isinstance(source, str) else source
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return read_telemetry(list(map(io.StringIO, texts)), {"mag": axes}, **options).body


def lines(form):
    return "".join(form.format(t, *row) + "\n" for t, row in zip(STAMPS, COUNTS, strict=True))


def influx(*series, tags=""):
    """Each is the cells that follow the value, and the values."""
    rows = (
        f",0,{t},{v},{name}\n" for name, own in series for t, v in zip(STAMPS, own, strict=True)
    )
    return f"result,table,_time,_value,_field,_measurement{tags}\n" + "".join(rows)


def axes_of(label, values=COUNTS):
    return [(label.format(axis), own) for axis, own in zip("xyz", values.T, strict=True)]


TWO_SERIES = {
    "measurements": (influx(*axes_of("{},gyro", COUNTS // 9), *axes_of("{},mag")), "mag.{}"),
    "tags": (influx(*axes_of("{},m,a", COUNTS // 9), *axes_of("{},m,b"), tags=",unit"), "b.{}"),
    "paths": (
        "time,parameter,value\n"
        + lines("{0},/s/gyro/x,1\n{0},/s/mag/x,{1}\n{0},/s/mag/y,{2}\n{0},/s/mag/z,{3}"),
        "mag/{}",
    ),
    "columns": ("time,/s/gyro/x,/s/mag/x,/s/mag/y,/s/mag/z\n" + lines("{},1,{},{},{}"), "mag/{}"),
}


@pytest.mark.parametrize("name", TWO_SERIES)
def test_a_name_that_fits_two_series_needs_to_be_qualified(name):
    text, qualified = TWO_SERIES[name]
    with pytest.raises(InputError, match=r"fits two .*x' and '.*x'"):
        field_in(text, ["x", "y", "z"])
    assert (field_in(text, [qualified.format(axis) for axis in "xyz"]) == COUNTS).all()


RECORD = '{{"t": "{}", "mx": {}, "my": {}, "mz": {}}}'
ORDINARY = {
    "a measurement for each axis": influx(*axes_of("value,m{}")),
    "a second table": "time,mx,my,mz\n" + lines("{},{},{},{}") + "\nname,time,volts\neps,9,7.4\n",
    "a second table in another order": "time,mx,my,mz\ntime,mz,my,mx\n" + lines("{0},{3},{2},{1}"),
    "packets": "TIME,PACKET,VOLTS,MX,MY,MZ\n" + lines("{0},EPS,7.4\n{0},ADCS,,{1},{2},{3}"),
    "full paths": "Time\t/sat/mx\t/sat/my\t/sat/mz\n" + lines("{}\t{}\t{}\t{}"),
    "JSON Lines": "# exported\n" + lines(RECORD),
    "JSON": "[\n" + lines(RECORD + ",")[:-2] + "]",
    "JSON in a wrapper": '{"count": 20, "results": [' + lines(RECORD + ",")[:-2] + "]}",
    "nested JSON": lines('{{"t": "{}", "adcs": {{"mx": {}, "my": {}, "mz": {}}}}}'),
    "lux": "time,mx,my,mz\n" + lines("{},{} lux,{} lux,{} lux"),
    "thousands": "time,mx,my,mz\n"
    + re.sub(r"(?<=,)(-?\d)(\d{3})\b", r"\1.\2 K", lines("{},{},{},{}")),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_export(name):
    assert field_in(ORDINARY[name]) == pytest.approx(COUNTS)


@pytest.mark.parametrize("names", [["m[0]", "m[1]", "m[2]"], ["Mag (X)", "Mag (Y)", "Mag (Z)"]])
def test_a_file_for_each_item(names):
    files = [f'Time,"{name}"\n' + lines(f"{{0}},{{{n}}}") for n, name in enumerate(names, 1)]
    assert (field_in(files, names) == COUNTS).all()


@pytest.mark.parametrize("text", ["[" + lines(RECORD + ","), lines(RECORD)[:-5], '[{"t": 1}, 3]'])
def test_damaged_json_is_refused_with_its_line(text):
    with pytest.raises(InputError, match=r"line \d+: .*JSON"):
        field_in(text)


def test_a_minus_sign_inverts_a_column_unless_it_is_in_the_name():
    text = lines("{},{},{},{}")
    assert (
        field_in("t,x,y,z\n" + text, ["y", "-x", "z"]) == COUNTS[:, [1, 0, 2]] * [1, -1, 1]
    ).all()
    assert (field_in("t,-x,y,z\n" + text, ["-x", "y", "z"]) == COUNTS).all()


@pytest.mark.parametrize(
    "header, ahead",
    [
        ("time (TDB)", 69.184),
        ("Time (TAIG)", 37),
        ("Time (GPSG)", 18),
        ("Time (UTCG)", 0),
        ("time (UTC+2)", 7200),
        ("time (GMT-03:30)", -12600),
        ("time (CET)", None),
        ("time (UT1)", None),
    ],
)
def test_the_scale_in_a_header_is_read_or_refused(header, ahead):
    source = io.StringIO(f"{header},x,y,z\n" + lines("{},{},{},{}").replace("Z", ""))
    if ahead is None:
        with pytest.raises(InputError, match="--time-scale"):
            read_telemetry(source, {"mag": ["x", "y", "z"]})
    else:
        t = read_telemetry(source, {"mag": ["x", "y", "z"]}).t
        assert t[0] == pytest.approx(1717200000 - ahead, abs=1e-3)


@pytest.mark.parametrize("form", ["json", "csv", "xml"])
def test_joined_omm_downloads_and_an_open_orbit(form):
    record = exporter.export_omm(Satrec.twoline2rv(*TLE.splitlines()), "SAT")

    def download(**changes):
        fields = record | changes
        tags = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        return {
            "json": json.dumps([fields]),
            "csv": "\n".join(",".join(map(str, row)) for row in (fields, fields.values())),
            "xml": f'<?xml version="1.0"?>\n<omm><segment>{tags}</segment></omm>',
        }[form] + "\n"

    joined = Orbit.from_tle(download(EPOCH="2024-05-20T00:00:00.0") + download())
    assert joined.position(START) == pytest.approx(Orbit.from_tle(TLE).position(START), abs=1e-3)
    with pytest.raises(InputError, match=r"eccentricity is 1\.2"):
        Orbit.from_tle(download(ECCENTRICITY=1.2))
