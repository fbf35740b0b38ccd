"""Workbooks, column letters, and several files at once."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from spinfilter import InputError, LimitError, SpinfilterWarning, read_measurements, read_telemetry
from spinfilter._io import workbook

HEADER = ["t", "bx", "by", "bz", "rx", "ry", "rz"]
ROWS = [[t, 1.234, t + 1, 3, 4, 5.5, 6] for t in range(6)]
LETTERS = dict(zip(HEADER, "ABCDEFG", strict=True))


@pytest.fixture
def book(tmp_path):
    def write(*sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for rows in sheets:
            sheet = made.create_sheet()
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def assert_is_the_table(data):
    assert np.column_stack([data.t, data.body, data.reference]).tolist() == ROWS


def test_sheets_are_merged_with_a_header_or_without(book):
    path = book(
        ROWS[4:], [["A title"], [], HEADER, *ROWS[:2], [], ROWS[2]], [], [["notes"]], ROWS[2:4]
    )
    with pytest.warns(SpinfilterWarning) as warned:
        assert_is_the_table(read_measurements(path))
    assert [
        "sheets with no rows" in str(warned[0].message),
        "1 repeated" in str(warned[1].message),
    ] == [True] * 2


def test_a_long_table_lends_its_header_to_no_other_sheet(book):
    long = [["t", "name", "value"], *([t, "volts", 7.5] for t in range(3))]
    with pytest.warns(SpinfilterWarning, match="left out the sheets"):
        data = read_telemetry(book(long, [[t, 1, 2, 3, 4] for t in (5, 6)]), {"battery": "volts"})
    assert data.body[:, 0].tolist() == [7.5] * 3


def test_numbers_keep_their_point_beside_text_with_decimal_commas(book):
    rows = [[t, 1.234, t + 1, 3, 4, "5,5", 6] for t in range(6)]
    assert_is_the_table(read_measurements(book([HEADER, *rows])))


def test_letters_count_empty_columns_and_lose_to_names(book):
    shifted = book([[], *([None, *row] for row in ROWS)])
    assert_is_the_table(
        read_measurements(shifted, columns=dict(zip(HEADER, "BCDEFGH", strict=True)))
    )
    named = book([["C", "x", "A", *HEADER[3:]], *ROWS])
    assert_is_the_table(read_measurements(named, columns={"t": "C", "bx": "B", "by": "A"}))


def test_ods_dates_and_a_second_file(tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    frame["t"] = [datetime.datetime(1970, 1, 1, 0, 0, row[0]) for row in ROWS]
    date = '<table:table-cell office:value-type="date" office:date-value="{:%Y-%m-%dT%H:%M:%S}"/>'
    cells = date + '<table:table-cell office:value-type="float" office:value="{}"/>' * 6
    rows = "".join(
        f"<table:table-row>{cells.format(*row)}</table:table-row>" for row in frame[:3].values
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="One">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:spreadsheet>{table}</office:spreadsheet>")
    frame[3:].to_csv(tmp_path / "b.csv", index=False, header=False)
    assert_is_the_table(
        read_measurements([tmp_path / "b.csv", tmp_path / "a.ods"], columns=LETTERS)
    )


def test_raw_columns_need_no_references(book):
    data = read_telemetry(book([HEADER, *ROWS]), {"mag": ["bx", "C", "bz"], "diode": "ry"})
    assert data.body[data.sensor == "mag"].tolist() == [row[1:4] for row in ROWS]
    assert (data.body[data.sensor == "diode", 0] == 5.5).all()


def test_a_fault_names_its_sheet_and_row(book):
    with pytest.raises(InputError, match=r"sheet 'Sheet1': line 4, column 'by': 'x' is not"):
        read_measurements(book([HEADER, *ROWS], [[], HEADER, ROWS[0], [1, 1, "x", 1, 1, 1, 1]]))


def test_a_corrupt_workbook_is_refused(book):
    path = book([HEADER, *ROWS])
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="corrupt"):
        read_measurements(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.txt", "no workbook")
    with pytest.raises(InputError, match="corrupt workbook, or none"):
        read_measurements(path)


def test_a_workbook_that_unpacks_too_far_is_refused(book, monkeypatch):
    path = book([HEADER, *ROWS])
    made = openpyxl.load_workbook(path)
    made.active["XFD1048576"] = 1
    made.save(path)
    with pytest.raises(LimitError, match="cells"):
        read_measurements(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 10_000)
    with pytest.raises(LimitError, match="unpacks past the limit of 10000 bytes"):
        read_measurements(path)
