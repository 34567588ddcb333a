"""Workbooks."""

import csv
import datetime as dt
import io
import zipfile

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH

import spn
from spn.inference.data import read_readings
from spn.io.tables import xlsx
from tests.inference.test_field_data import CASES, CLEAN, PUMP, assert_same, warned

HEADER, *_TEXT = csv.reader((CASES / "clean.csv").read_text().splitlines())
ROWS = [[unit, float(time), float(heat), comment] for unit, time, heat, comment in _TEXT]


def workbook(rows=(HEADER, *ROWS)):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def read(book, change=(b"", b""), **settings):
        book.save(saved := io.BytesIO())
        with zipfile.ZipFile(saved) as before, zipfile.ZipFile(path := tmp_path / "data.xlsx", "w") as after:
            for name in before.namelist():
                after.writestr(name, before.read(name).replace(*change))
        return read_readings(PUMP, path, **settings)

    return read


def test_a_sheet_with_titles_merged_cells_and_numbers_as_text(read):
    book = workbook([["Pumps over time"], [], [None, *HEADER], *([None, *row] for row in ROWS)])
    sheet = book.active
    sheet.merge_cells("A1:E1")
    sheet.merge_cells("B4:B7")
    sheet["D5"], sheet["XFD1048576"] = "61,5", "stray"
    book.create_sheet("Cover", 0)["A1"] = "Plant 4"
    found = read(book)
    assert_same(found, CLEAN)
    assert found.rows[0] == 4 and not warned(found)


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
def test_date_and_duration_cells(read, epoch):
    new = dt.datetime(2020, 1, 1)
    book = workbook(
        [["unit", "time", "heat", "new"], *([u, new + dt.timedelta(t * 365.25), y, new] for u, t, y, _ in ROWS)]
    )
    book.epoch = epoch or book.epoch
    assert_same(read(book, start="new"), CLEAN)
    assert_same(read(workbook([HEADER, *([u, dt.timedelta(t * 365.25), y] for u, t, y, _ in ROWS)])), CLEAN)


def test_a_formula_gives_its_saved_value(read):
    book = workbook()
    book.active["C2"] = "=60+0.25"
    with pytest.raises(spn.InputError, match=r"row 2: '=…' in column 'heat' is a formula without a saved value"):
        read(book)
    assert_same(read(book, (b"</f><v></v>", b"</f><v>60.25</v>")), CLEAN)


def test_an_error_cell_is_refused(read):
    book = workbook()
    book.active["C3"] = "#DIV/0!"
    with pytest.raises(spn.InputError, match="row 3: '#DIV/0!'"):
        read(book)


def test_hidden_rows_are_read_with_a_warning(read):
    book = workbook()
    book.active.row_dimensions[4].hidden = True
    assert_same(found := read(book), CLEAN)
    assert "Row 4: hidden" in warned(found)


def test_one_of_several_sheets_is_chosen_by_name(read):
    book = workbook()
    book.copy_worksheet(book.active).title = "Old"
    book["Old"].delete_rows(2, 4)
    with pytest.raises(spn.InputError, match="the sheets Sheet, Old"):
        read(book)
    with pytest.raises(spn.InputError, match="Did you mean 'Old'"):
        read(book, sheet="Olde")
    assert read(book, sheet="old").units == ("Pump B", "Pump C")
    book["Old"].sheet_state = "hidden"
    assert_same(read(book), CLEAN)


def test_damaged_and_huge_workbooks_are_refused(read, monkeypatch):
    with pytest.raises(spn.InputError, match="damaged"):
        read(workbook(), (b"</sheetData>", b""))
    with pytest.raises(spn.InputError, match="The sheet is empty"):
        read(Workbook())
    monkeypatch.setattr(xlsx, "MAX_BYTES", 10_000)
    with pytest.raises(spn.InputError, match="unpacks to more than"):
        read(workbook())


@pytest.mark.parametrize(("entry", "kind"), [("content.xml", ".ods"), ("xl/workbook.bin", ".xlsb"), ("a.csv", "zip")])
def test_other_archives_are_named(tmp_path, entry, kind):
    with zipfile.ZipFile(path := tmp_path / "data", "w") as archive:
        archive.writestr(entry, "")
    with pytest.raises(spn.InputError, match=kind):
        read_readings(PUMP, path)
