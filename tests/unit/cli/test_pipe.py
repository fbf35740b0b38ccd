"""`spinfilter track -` on a feed that is still arriving."""

import csv
import io
import json
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from spinfilter import SpacecraftModel, SpinFilter, TelemetryFilter
from spinfilter._cli.pipe import track_log
from spinfilter._io import ephemeris, spool

TRACK = "track --tle raw.tle --magnetometer mag_x,mag_y,mag_z"
DATED = "--frame EME2000 --time-origin 2024-01-01T00:00:00Z"


class Feed(io.BytesIO):
    """Gives some lines at a time, and calls `waiting` with the count given before each read."""

    def __init__(self, data, size, waiting):
        super().__init__(data)
        self._count, self._size, self._waiting = 1, size, waiting

    def read1(self, _):
        self._waiting(self._count)
        size = self._size(self._count)
        self._count += size
        return b"".join(self.readline() for _ in range(size))


@pytest.fixture
def feed(monkeypatch):
    def give(data, size=lambda _: 7, waiting=lambda _: None):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Feed(data, size, waiting)))

    return give


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def assert_agrees_with_the_file(piped, whole):
    """Only the rows that hindsight withdraws from the file may differ. Return those."""
    withdrawn = []
    for row, other in zip(piped, whole, strict=True):
        if "withdrawn" in other["reason"]:
            withdrawn.append(row)
            continue
        for name in ("t", "sensor", "tracking", "segment", "doubted"):
            assert row[name] == other[name]
        assert abs(float(row["qw"] or 0)) == pytest.approx(abs(float(other["qw"] or 0)), abs=1e-6)
    return withdrawn


def test_each_raw_row_is_written_before_the_next_is_read(cli, feed):
    cli(
        "simulate --raw --inertia 4,9,12 --angular-velocity 0.05,0.06,0.08 --period 2",
        "--duration 670 --jump-at 640 --sigma-deg 0.3 -o raw.csv",
    )
    assert cli(TRACK, "raw.csv -o whole.csv")[0] == 0
    data, checked = Path("raw.csv").read_bytes(), []

    def waiting(count):
        if 1 < count <= data.count(b"\n"):
            checked.append(Path("piped.csv").read_text().count("\n") == count)

    feed(data, lambda count: 25 if 25 <= count < 300 else 1, waiting)
    assert cli(TRACK, "- -o piped.csv --save-model m.json")[0] == 0
    assert len(checked) > 60 and all(checked) and "mag" in repr(SpacecraftModel.load("m.json"))
    piped, whole = rows_of("piped.csv"), rows_of("whole.csv")
    assert_agrees_with_the_file(piped, whole)
    assert whole[310]["tracking"] == "1" and {row["tracking"] for row in whole[320:]} == {"0"}
    assert {(row["tracking"], row["doubted"]) for row in piped[320:]} == {("1", "1"), ("0", "0")}


def test_a_pipe_of_vectors_gives_what_the_file_gives(cli, feed, monkeypatch):
    cli("simulate --duration 150 --jump-at 60 -o run.csv")
    whole = cli("track run.csv --json -o whole.csv -o whole.aem -o whole.a", DATED)
    # So short a feed then takes every path of a long one.
    monkeypatch.setattr(track_log, "_HINDSIGHT", 20)
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY", 100)
    monkeypatch.setattr(ephemeris, "_BATCH", 16)
    feed(Path("run.csv").read_bytes())
    piped = cli("track - --json -o piped.csv -o piped.aem -o piped.a", DATED)
    found, expected = json.loads(piped[1]), json.loads(whole[1])
    for name in ("epochs", "tracked", "rejected", "events", "time"):
        assert found[name] == expected[name]
    rows = rows_of("piped.csv")
    withdrawn = assert_agrees_with_the_file(rows, rows_of("whole.csv"))
    assert withdrawn and all(row["doubted"] == "1" for row in withdrawn if float(row["t"]) >= 60)
    quaternions = np.array([[float(r[f"q{a}"]) for a in "xyzw"] for r in rows if r["qw"]])
    assert rows[-1]["segment"] == "1" and (np.vecdot(quaternions[1:], quaternions[:-1]) > 0).all()
    for ending in (".aem", ".a", "_lock2.a"):
        texts = (Path(name + ending).read_text().splitlines()[2:] for name in ("piped", "whole"))
        assert next(texts) == next(texts)


@pytest.mark.parametrize("form", ["returns", "utf-16", "json", "smooth"])
def test_what_cannot_be_followed_is_read_to_its_end(cli, feed, form):
    cli("simulate --duration 20 -o run.csv")
    text, options = Path("run.csv").read_text(), "-o - --smooth" if form == "smooth" else "-o -"
    forms = {"returns": text.replace("\n", "\r"), "json": json.dumps(rows_of("run.csv"), indent=1)}
    feed(forms.get(form, text).encode("utf-16" if form == "utf-16" else "utf-8"))
    assert cli("track -", options) == cli("track run.csv", options)


def test_a_redirected_file_of_vectors_may_be_in_any_order(cli, monkeypatch):
    cli("simulate --duration 60 -o run.csv")
    header, *lines = Path("run.csv").read_text().splitlines(keepends=True)
    Path("newest_first.csv").write_text(header + "".join(lines[::-1]))
    with open("newest_first.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert cli("track -") == cli("track run.csv")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("is_busy", [False, True], ids=["waiting", "tracking"])
def test_a_signal_ends_the_feed_with_every_output_written(cli, feed, monkeypatch, number, is_busy):
    cli("simulate --duration 40 -o run.csv")
    lines, run = Path("run.csv").read_bytes().splitlines(keepends=True), SpinFilter.run
    Path("part.csv").write_bytes(b"".join(lines[:-10]))
    expected = json.loads(cli("track part.csv --json -o part.aem", DATED)[1])

    def interrupt(is_due):
        if is_due:
            signal.getsignal(number)(number, None)

    def interrupted(self, t, *arguments, **named):
        interrupt(is_busy and len(t) > 10)
        return run(self, t, *arguments, **named)

    monkeypatch.setattr(SpinFilter, "run", interrupted)
    feed(b"".join(lines), lambda _: len(lines) - 11, lambda count: interrupt(count > 1))
    code, output, _ = cli("track - --json -o a.csv -o a.aem", DATED)
    assert code == 128 + number
    assert json.loads(output)["epochs"] == len(rows_of("a.csv")) == expected["epochs"]
    texts = (Path(name).read_text().splitlines()[2:] for name in ("a.aem", "part.aem"))
    assert next(texts) == next(texts)


def test_every_sensor_option_reaches_the_filter(cli, monkeypatch):
    cli("simulate --raw --period 2 --duration 40 -o raw.csv")
    given, run = {}, TelemetryFilter.run

    def noted(self, *arguments, **named):
        given.update(named)
        return run(self, *arguments, **named)

    monkeypatch.setattr(TelemetryFilter, "run", noted)
    both = "--covariate diode_x --photodiode diode_x=1,0,0"
    cli(TRACK, "raw.csv --magnetometer mag_y,mag_z,mag_x", both)
    table = np.loadtxt("raw.csv", delimiter=",", skiprows=1)
    assert np.array_equal(given["magnetometers"]["mag2"], table[:, [2, 3, 1]])
    for kind in ("covariates", "photodiodes"):
        assert np.array_equal(given[kind]["diode_x"], table[:, 4])
