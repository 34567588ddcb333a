"""Readings as people save them."""

import numpy as np
import pytest

import spn
from spn.inference.data import read_readings

from .models import stages

NET = stages([1], "normal(S1, 1)", load=1)
PLAIN = "unit,time,y\nZürich,0.5,1.25\nZürich,2,\nB,1500,-0.5\n"


def read(tmp_path, data, **options):
    (path := tmp_path / "data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_readings(NET, path, **options)


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n,,\n")),
        *(PLAIN.replace(",", mark).replace(".", ",") for mark in ";\t|"),
        PLAIN.replace("y\n", "y\n,h,mm/s\n"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        'Readings over time, plant 4\n\n"Time",12:00\n' + PLAIN,
        ' UNIT , Time (h) ,"Y" \n Zürich , 5E-1 ,+1.25\nZürich,2.0,NA\nB,"1,500.0",−.5',
        "y;time;unit;remark\n-0,5;1.500,0;B;ok\n;2;Zürich;\ny;time;unit;remark\n1,25;0,5;Zürich;\n",
        'unit,time,y,load\nZürich,"0,5",,2\nZürich,"0,5","1,25",\nZürich,2,,\nB,1 500,"-0,5",\n',
    ],
)
def test_every_spelling_gives_the_same_readings(tmp_path, data):
    found = read(tmp_path, data)
    assert found.units == ("B", "Zürich") and found.times.tolist() == [1500, 0.5, 2]
    np.testing.assert_array_equal(found.sensors["y"], [-0.5, 1.25, np.nan])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "The file is empty"),
        ("time,y\n", "no rows under the header"),
        ("1,2\n3,4\n", "no row names a column 'time'"),
        ("time,z\n1,2\n", "no column is named after a sensor"),
        ("time,y,Y\n1,2,3\n", "two columns are called 'y'"),
        ("time;y\n1.500;2\n", "row 2: '1.500' in column 'time' may have three decimals"),
        ('time,y\n"1,500",2\n', "decimal='comma'"),
        ("time;y\n0,5;1\n1.500;2\n", "row 3: '1.500'"),
        ("time;y\n1,5;2\n2.5;1\n", "decimal comma, but row 3 has a decimal point"),
        ("time,y\n1,2,5\n", "row 2: it has more cells"),
        ("time,y\n\n2024-01-05,1\n", "row 3: .* looks like a date"),
        ("time,y\n1,2\nTotal,2\n", "row 3: 'Total' in column 'time' is not a number"),
        ("time,y\n1,<0.1\n", "not a number"),
        ("time,y\n1,1e999\n", "not a number"),
        ("time,y\n-1,2\n", "time of 0 or more"),
        ("time,y\n,2\n", "time of 0 or more"),
        ("machine,time,y\nA,1,2\nB,1,2\n", "row 3: row 2 already gives 'y' .* called 'unit'"),
        ("unit,time,y\nA,1,2\n,2,2\n", "row 3: its unit is empty"),
        ("unit,time,y\nA,1,2\na,2,2\n", "unit 'a' is nearly 'A'"),
        ('time,y,remark\n1,2,"open\n2,3,\n', "stray quotation mark"),
        ("unit,time,y\nA,1,2\nTotal,1,2\n", "row 3: 'Total' looks like a summary"),
        ("unit,time,y\nSüd,1,2\n".encode() + "Süd,2,2\n".encode("cp1252"), "line 3: a byte is not UTF-8"),
        (b"PK\x03\x04", "the workbook is damaged"),
        (b"\xd0\xcf\x11\xe0", "an old Excel workbook"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, data, message):
    with pytest.raises(spn.InputError, match=message):
        read(tmp_path, data)


def test_options_settle_what_the_file_cannot(tmp_path):
    assert read(tmp_path, "time;y\n1.500;2\n", decimal="comma").times.tolist() == [1500]
    assert read(tmp_path, "time;y\n1.500;2\n", decimal="point").times.tolist() == [1.5]
    assert read(tmp_path, "unit,time,y\n弁,1,2\n".encode("shift_jis"), encoding="shift_jis").units == ("弁",)


def test_a_misspelt_column_is_noted(tmp_path):
    assert "Did you mean 'load'" in read(tmp_path, "time,y,laod\n1,2,3\n").notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("3,0\n\n1,0\n2,1\n", "row 2: the net makes y = 0 impossible at time 3: .* after row 5"),
        ("1,0\n2,7\n", "row 3: the net makes y = 7 impossible in every marking"),
    ],
)
def test_an_impossible_reading_is_named_by_its_row(tmp_path, rows, message):
    (path := tmp_path / "data.csv").write_text("time,y\n" + rows)
    with pytest.raises(spn.InputError, match=message):
        spn.fit(stages([1], "S1"), path)
