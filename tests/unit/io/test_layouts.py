"""JSON, listings, arrays, names and units: each gives the right readings, or names the cause."""

import io
import json
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

from spinfilter import InputError, SpinfilterWarning, read_telemetry
from spinfilter._cli.config import load_config
from spinfilter._io.layout import Wanted
from spinfilter._io.reader import read_columns
from spinfilter._io.time_column import ReadOptions

AXES, ITEMS = ["mx", "my", "mz"], ["m[0]", "m[1]", "m[2]"]
T = 1741478400 + np.arange(1200)
FIELD = (40 * np.cos(np.arange(1200)[:, None] / 11 + [0, 1, 2.5])).round(3)
FRAME = pd.DataFrame({"t": T} | dict(zip(AXES, FIELD.T, strict=True)))
RECORDS = FRAME.to_dict("records")


def read(*texts, axes=AXES, **options):
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        return read_telemetry(list(map(io.StringIO, texts)), {"mag": axes}, **options)


def rows(form, own=slice(30), scale=1):
    pairs = zip(T[own], (scale * FIELD[own]).round(3).tolist(), strict=True)
    return "".join(form.format(t, *row) + "\n" for t, row in pairs)


def assert_is_the_field(found, count=30, scale=1):
    assert (found.t == T[:count]).all() and found.body == pytest.approx(scale * FIELD[:count])


NOTED = [{"note": ["#1", "a, b", "5%", '"', "t", "x\ny"][k % 6]} | r for k, r in enumerate(RECORDS)]
JSON = {
    "one line": json.dumps(NOTED),
    "indented": json.dumps(NOTED, indent=2),
    "lines": "\n".join(map(json.dumps, NOTED)),
    "wrapped": json.dumps({"next": "http://a/b", "rows": NOTED}, indent=1),
    "lists": json.dumps(FRAME.to_dict("list")),
    "texts": json.dumps([{k: str(v).replace(".", ",") for k, v in r.items()} for r in RECORDS]),
    **{form: FRAME.to_json(orient=form) for form in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("form", JSON)
def test_every_form_of_json_gives_every_row(form):
    assert_is_the_field(read(JSON[form]), len(T))


def test_records_on_one_line_are_told_apart():
    late = [record | {"t": record["t"] + 14.5} for record in RECORDS[:30:2]]
    assert_is_the_field(read(json.dumps(RECORDS[:30] + late)))
    assert read(json.dumps(RECORDS[:30] + RECORDS[:3])).repeated == 3
    with pytest.raises(InputError, match=r"each record as a line.*line 3, column 'my'"):
        read(json.dumps([*RECORDS[:2], RECORDS[2] | {"my": "?"}]))


def test_a_number_of_json_keeps_its_point_beside_decimal_commas():
    text = '[{"t": 1.125, "mx": 1.234, "my": "2,5", "mz": "1.234"}]'
    assert (list(read(text).t), read(text).body.tolist()) == ([1.125], [[1.234, 2.5, 1234]])


def test_a_parameter_may_be_called_as_the_time_is():
    form = '"{0}","time","7"\n"{0}","mx","{1}"\n"{0}","my","{2}"\n"{0}","mz","{3}"'
    assert_is_the_field(read('"time","name","value"\n' + rows(form)))


@pytest.mark.parametrize("absent", ["x,y,z", "X,Y,Z", "ax,ay,az", "AX,AY,AZ", "b,c,d"])
def test_an_absent_name_is_not_taken_for_letters(absent):
    text = "t,mx,my,mz" + "".join(f",h{k}" for k in range(60)) + "\n"
    text += rows("{},{},{},{}" + "".join(f",{k + 1}" for k in range(60)))
    with pytest.raises(InputError, match=f"no header has the columns {absent.replace(',', ', ')}"):
        read(text, axes=absent.split(","))
    assert_is_the_field(read(text, axes=["B", "C", "D"]))


@pytest.mark.parametrize(
    "text",
    [
        "t,m\n" + rows('{},"[{}, {}, {}]"'),
        "t,m\n" + rows("{},[{}, {}, {}]"),
        "t,m (nT)\n" + rows("{},[ {} {}  {}]"),
        "t;m\n" + rows("{};({},{},{})"),
        "t\tm\n" + rows("{}\t{};{};{}").replace(".", ","),
        "t m\n" + rows("{} [{}, {}, {}]"),
        "t,parameter,value\n" + rows('{0},/sat/m,"[{1}, {2}, {3}]"\n{0},/sat/volts,7'),
    ],
    ids=range(7),
)
def test_a_vector_in_one_cell(text):
    assert_is_the_field(read(text, axes=ITEMS))


def test_a_cell_with_the_wrong_count_of_numbers_is_named():
    with pytest.raises(InputError, match=r"line 2.* name its items, as m\[0\]"):
        read('t,m\n0,"[1, 2, 3]"', axes="m")
    with pytest.raises(InputError, match=r"line 3.* not an array of 3"):
        read('t,m\n0,"[1, 2, 3]"\n1,"[1, 2]"', axes=ITEMS)


def test_an_archives_listing_with_its_rows_of_units():
    head = (
        "# Level 2\nEPOCH   mx my mz\n   (@_x_) (@_y_) (@_z_)\ndd-mm-yyyy hh:mm:ss.ms  nT nT nT\n"
    )
    lines = [f"09-03-2025 00:00:{k:02}.000  {x} {y} {z}" for k, (x, y, z) in enumerate(FIELD[:30])]
    assert_is_the_field(read(head + "\n".join([*lines, "# The end"])))


MICRO = "t,mx (µT),my (µT),mz (µT)\n" + rows("{},{},{},{}", slice(15))
LATER = slice(15, 30)


@pytest.mark.parametrize(
    "other",
    [
        "t,mx,my,mz\n" + rows("{},{} uT,{} uT,{} uT", LATER),
        "t,mx [nT],my [nT],mz [nT]\n" + rows("{},{},{},{}", LATER, 1000),
        "t,mx,my,mz\ns,mG,mG,mG\n" + rows("{},{},{},{}", LATER, 10),
        "t,name,value,unit\n" + rows("{0},mx,{1},nT\n{0},my,{2},nT\n{0},mz,{3},nT", LATER, 1000),
    ],
    ids=["cells", "header", "row", "column"],
)
def test_files_in_two_units_are_merged_in_nanotesla(other):
    assert_is_the_field(read(MICRO, other), scale=1000)


def test_one_unit_throughout_is_kept_and_one_axis_in_another_is_not():
    assert_is_the_field(read(MICRO, "t,mx,my,mz\n" + rows("{},{},{},{}", LATER)))
    mixed = read("t,mx (uT),my (nT),mz (uT)\n0,1,2000,3\n")
    assert mixed.body.tolist() == [[1000, 2000, 3000]]


@pytest.mark.parametrize(
    "header, cause",
    [
        ("t,mx,my,mz", "not all have a known unit"),
        ("t,mx (V),my (V),mz (V)", "both in V and in nT"),
    ],
)
def test_units_that_cannot_be_converted_are_refused(header, cause):
    with pytest.raises(InputError, match=cause):
        read(MICRO, f"{header}\n" + rows("{},{},{},{}", LATER, 1000))


def test_a_gyros_unit_is_read_from_a_file_for_each_axis():
    files = [
        io.StringIO(f"t,{a} (rad/s)\n" + rows(f"{{0}},{{{k}}}")) for k, a in enumerate(AXES, 1)
    ]
    wanted = Wanted({}, {"gyro": AXES}, is_raw=True)
    assert_is_the_field(read_columns(files, wanted, ReadOptions(gyro="gyro")))


def wheel_speeds(logged):
    text = "t,w\n" + "".join(f"{k},{speed}\n" for k, speed in enumerate(logged))
    with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
        wanted = Wanted({}, {"w": "w"}, is_raw=True)
        return read_columns(io.StringIO(text), wanted, ReadOptions(signed=("w",))).body[:, 0]


@pytest.mark.parametrize("top, ramp", [(4000, 10), (4000, 1), (2000, 3), (250, 10)])
def test_a_wheel_that_is_spun_up_is_not_unwrapped(random, top, ramp):
    speeds = np.rint(top * ((np.arange(400) - 200) / ramp).clip(0, 1)) + random.integers(0, 5, 400)
    assert (wheel_speeds(speeds) == speeds).all()


@pytest.mark.parametrize("bits", [12, 16])
def test_a_wheel_that_reverses_is_unwrapped(bits):
    speeds = np.rint(300 * np.sin(np.arange(400) / 40))
    assert (wheel_speeds(speeds % 2**bits) == speeds).all()


def test_a_config_saves_its_model_where_it_reads_it(tmp_path):
    (tmp_path / "sat.json").write_text("{}")
    (tmp_path / "a.toml").write_bytes(b'# \xb5T\nmodel = "sat.json"\nsave_model = "sat.json"')
    command = click.Command(
        "run", params=[click.Option(["--model"]), click.Option(["--save-model"])]
    )
    context = click.Context(command, click.Context(click.Group(commands=[command])))
    load_config(context, None, str(tmp_path / "a.toml"))
    assert set(map(Path, context.default_map.values())) == {tmp_path / "sat.json"}
