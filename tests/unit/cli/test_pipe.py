"""`spinfilter track -` on raw telemetry that is still arriving."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import pytest

from spinfilter import InputError, SpacecraftModel, SpinfilterWarning, TelemetryFilter
from spinfilter._io.layout import Wanted
from spinfilter._io.pieces import pieces
from spinfilter._io.reader import read_columns
from spinfilter._io.time_column import ReadOptions

TRACK = "track --tle raw.tle --magnetometer mag_x,mag_y,mag_z"


class Trickle(io.BytesIO):
    def read1(self, size):
        return super().read1(7)


def arrived(text, kind=Trickle):
    def read(piece):
        wanted = Wanted({}, {"mag": ["x", "y", "z"]}, is_raw=True)
        return read_columns(
            io.BytesIO(piece.data), wanted, ReadOptions(is_piece=not piece.is_whole)
        )

    data = text if isinstance(text, bytes) else text.encode()
    parts = pieces(kind(data), read)
    return [(t, *body) for each in parts for t, body in zip(each.t, each.body, strict=True)]


ROWS = [(float(t), t + 0.5, -2.0, 3.0) for t in range(40)]
WIDE = "t,x,y,z\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


@pytest.mark.parametrize("kind", [Trickle, io.BytesIO])
@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "# a remark\r\n" + WIDE.replace("\n", "\r\n").strip(),
        WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace("\n", "\r"),
        WIDE.encode("utf-16"),
        "".join(f'{{"t": {t}, "x": {x}, "y": {y}, "z": {z}}}\n' for t, x, y, z in ROWS),
        "[\n" + ",\n".join(f'{{"t": {t}, "x": {x}, "y": -2, "z": 3}}' for t, x, *_ in ROWS) + "]",
        "time,name,value\n"
        + "".join(f"{r[0]},{a},{v}\n" for r in ROWS for a, v in zip("xyz", r[1:], strict=True)),
    ],
    ids=["wide", "remark", "commas", "returns", "utf-16", "json lines", "json", "long"],
)
def test_each_row_comes_once_wherever_the_stream_is_cut(text, kind):
    assert arrived(text, kind) == ROWS


@pytest.mark.parametrize("kind", [Trickle, io.BytesIO])
def test_a_damaged_line_is_named_and_left_out(kind):
    with pytest.warns(SpinfilterWarning, match="line 38, column 'x'"):
        assert arrived(WIDE.replace("36.5", "3x.5"), kind) == ROWS[:36] + ROWS[37:]


def test_a_wrong_column_is_named_before_the_stream_ends():
    with pytest.warns(SpinfilterWarning, match="no row has been read"), pytest.raises(InputError):
        arrived(WIDE.replace("x", "a"))


def test_each_row_is_written_before_the_next_is_read(cli):
    cli(
        "simulate --raw --inertia 4,9,12 --angular-velocity 0.05,0.06,0.08 --period 2",
        "--duration 700 --sigma-deg 0.3 -o raw.csv",
    )
    assert cli(TRACK, "raw.csv -o whole.csv --save-model whole.json")[0] == 0
    header, *lines = Path("raw.csv").read_text().splitlines(keepends=True)
    command = [sys.executable, "-m", "spinfilter", *TRACK.split(), "-", "--save-model", "m.json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as process:
        process.stdin.write(header + lines[0])
        written = [process.stdout.readline(), process.stdout.readline()]
        for line in lines[1:]:
            process.stdin.write(line)
            written.append(process.stdout.readline())
    assert process.returncode == 0
    rows, expected = (
        csv.DictReader(written),
        csv.DictReader(Path("whole.csv").read_text().splitlines()),
    )
    for row, other in zip(rows, expected, strict=True):
        assert (row["t"], row["tracking"]) == (other["t"], other["tracking"])
        assert float(row["qw"] or 0) == pytest.approx(float(other["qw"] or 0), abs=1e-6)
    assert row["tracking"] == "1" and "mag" in repr(SpacecraftModel.load("m.json"))


def test_every_sensor_option_reaches_the_filter(cli, monkeypatch):
    cli("simulate --raw --period 2 --duration 40 -o raw.csv")
    given, step = [], TelemetryFilter.step

    def noted(self, *arguments, **named):
        given.append(named)
        return step(self, *arguments, **named)

    monkeypatch.setattr(TelemetryFilter, "step", noted)
    both = "--covariate diode_x --photodiode diode_x=1,0,0"
    cli(TRACK, "raw.csv --magnetometer mag_y,mag_z,mag_x", both)
    rows = list(csv.DictReader(Path("raw.csv").read_text().splitlines()))
    assert len(given) == len(rows)
    for named, row in zip(given, rows, strict=True):
        assert list(named["magnetometers"]["mag2"]) == [float(row[f"mag_{a}"]) for a in "yzx"]
        assert named["covariates"] == named["photodiodes"] == {"diode_x": float(row["diode_x"])}
