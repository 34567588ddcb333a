"""Tables as engineers keep them: failure logs, their own headers and words, and what must not pass in silence."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spn
from spn.cli import fit as command
from spn.inference.data import read_readings
from spn.notes import warnings_among

CASES = Path(__file__).parent / "cases"
PUMP, LIFE = spn.load(CASES / "pump.pnml"), spn.load(CASES / "failure_log.pnml")
REPAIRED = spn.load(CASES / "failure_log.pnml")
REPAIRED.add_transition("repair", "Down", "Up", rate="1")
LOG = {"exact_times": ["failed"]}


@pytest.fixture
def read(tmp_path):
    def read(net, text, **settings):
        (path := tmp_path / "data.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_readings(net, path, **settings)

    return read


def warned(readings):
    return " ".join(warnings_among(readings.notes))


def assert_same(found, expected):
    assert (found.units, found.starts.tolist()) == (expected.units, expected.starts.tolist())
    np.testing.assert_allclose(found.times, expected.times, rtol=1e-12)
    np.testing.assert_equal(found.sensors, expected.sensors)


def in_unit(net, unit):
    return replace(net, run=replace(net.run, unit=unit))


CLEAN = read_readings(PUMP, CASES / "clean.csv")


def test_the_clean_case_has_the_released_fit_and_no_warning():
    fit = spn.fit(PUMP, CASES / "clean.csv", ["wear", "brk"])
    assert [each.value for each in fit.parameters.values()] == pytest.approx([0.4485, 0.3535], abs=5e-5)
    assert not warned(CLEAN)


def test_assets_are_not_one_history():
    with pytest.raises(spn.InputError, match=r"row 6: time starts again, and column 'asset'.*'unit': 'asset'"):
        read_readings(PUMP, CASES / "asset_column.csv")
    assert_same(read_readings(PUMP, CASES / "asset_column.csv", columns={"unit": "Asset"}), CLEAN)
    assert len(read_readings(PUMP, CASES / "asset_column.csv", columns={"unit": None}).units) == 1


def test_ditto_marks_swallow_no_rows():
    assert_same(read_readings(PUMP, CASES / "ditto.csv"), CLEAN)


def test_excel_dates_are_no_ages():
    path = CASES / "excel_serial.csv"
    assert "45182 (row 2) look like Excel's numbers for dates" in warned(read_readings(PUMP, path))
    assert not warned(ages := read_readings(PUMP, path, start=0)) and ages.times[0] == 45182
    assert read_readings(PUMP, path, start="2023-09-03").times[0] == pytest.approx(10 / 365.25)  # 45182 is the 13th.
    assert read_readings(PUMP, path, start="first").times[:2] == pytest.approx([0, 365 / 365.25])


def test_dates_need_a_start():
    with pytest.raises(spn.InputError, match=r"row 2: .* looks like a date\. Say when each unit was new"):
        read_readings(PUMP, CASES / "dates.csv")
    days = read_readings(PUMP, CASES / "dates.csv", start="first").times * 365.25
    assert days == pytest.approx([0, 31, 59, 90, 0, 31, 61, 0, 31])
    assert read_readings(in_unit(PUMP, "Hours"), CASES / "dates.csv", start="1 Jan 2023").times[0] == 14 * 24
    for unit in ("", "cycles"):
        with pytest.raises(spn.InputError, match="Set it to s, min, h, day"):
            read_readings(in_unit(PUMP, unit), CASES / "dates.csv", start="first")


def test_names_of_places_need_no_labels():
    assert read_readings(PUMP, CASES / "labels.csv").sensors["grade"].tolist() == [0, 0, 1, 2, 0, 1, 1, 0, 2]


def test_a_mark_for_no_reading():
    heat = read_readings(PUMP, CASES / "missing_999.csv", missing=[-999]).sensors["heat"]
    assert np.flatnonzero(np.isnan(heat)).tolist() == [1]


def test_a_failure_log_says_how_it_is_read():
    assert "exact_times=['failed']" in warned(read_readings(LIFE, CASES / "failure_log.csv"))
    log = read_readings(LIFE, CASES / "failure_log.csv", **LOG)
    assert not log.notes and log.times[log.starts[1:] - 1].sum() == pytest.approx(26.6)


def test_regular_inspections_have_only_a_note(read):
    found = read(LIFE, "unit,time,failed / a,1,0 / a,2,1 / b,1,0 / b,2,0 / c,1,1")
    assert "exact_times" in found.notes[0] and not warned(found)


@pytest.mark.parametrize(
    ("net", "rows", "units"),
    [
        (LIFE, "1,0 / 2,1 / 3,0 / 4,1", 4),  # The net has no repair.
        (LIFE, "1,1 / 2,1 / 3,1", 3),
        (LIFE, "1,0 / 2,1 / 3,1", 3),
        (LIFE, "5,1 / 5,1 / 5,0", 3),
        (LIFE, "5,1", 1),
        (REPAIRED, "1,1 / 2,0 / 7,1 / 8,0 / 9,0", 1),
        (REPAIRED, "7,1 / 2,0 / 9,1", 3),
    ],
)
def test_rows_without_a_unit_are_a_log_or_one_history(read, net, rows, units):
    found = read(net, "time,failed / " + rows, **LOG)
    assert len(found.units) == units and not warned(found)


def test_inspections_beside_an_exact_failure_are_one_history(read):
    assert len(read(PUMP, "time,heat,grade / 1,60,0 / 2,64, / 3,,2", exact_times="grade").units) == 1


def test_groups_and_late_entry(read):
    found = read(LIFE, "time,failed,Count,entry / 5,1,2, / 6,1,0,0 / 9,0,40,3", **LOG)
    assert (found.units, found.counts.tolist(), found.entry.tolist()) == (("1", "3"), [2, 40], [0, 3])
    assert found.starts.tolist() == [0, 1, 2] and found.part(1).counts.tolist() == [2]
    found = read(LIFE, "unit,time,failed,count / a,1,0,7 / a,2,1, / b,1,1,3")
    assert found.counts.tolist() == [7, 3]
    found = read(LIFE, "unit,time,failed,count / a,1,0,7 / a,2,1,8")
    assert found.counts.tolist() == [1] and "Column 'count' is ignored" in warned(found)


def test_a_parameter_keeps_its_name_from_a_role(read):
    net = spn.load(CASES / "failure_log.pnml")
    net.add_parameter("count", 1)
    found = read(net, "time,failed,count / 5,1,2.5", **LOG)
    assert found.covariates["count"].tolist() == [2.5] and found.counts.tolist() == [1]


def test_a_log_of_dates_with_its_own_headers_and_words(read):
    text = "S/N;Installed;Seen since;Removed;Why / 7;30.12.2019;01.01.2020;09.01.2020;Broke / 8;05.01.2020;01.01.2020;"
    columns = {"unit": "s/n", "time": "Removed", "failed": "column 5", "entry": "Seen since"}
    settings = {"columns": columns, "labels": {"BROKE": 1}, "start": "installed"}
    found = read(in_unit(LIFE, "d"), text + "25.01.2020;up", **settings, **LOG)
    assert (found.times.tolist(), found.entry.tolist(), found.sensors["failed"].tolist()) == ([10, 20], [2, 0], [1, 0])


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Date,Time,failed / 2024-01-01,06:00,0 / 2024-01-02,12:00 PM,1", {"start": "2024-01-01"}),
        ("timestamp,failed / 1704088800,0 / 1704196800,1", {"start": "2024-01-01T00:00Z"}),
        ("time,failed / 45292.25,0 / 2024-01-02 12:00,1", {"start": 45292}),
        ("time,failed / 6 h,0 / 1.5 days,1", {}),
        ("time,failed / 6:00:00,0 / 36:00:00,1", {}),
        ("time,failed / 0 days 06:00:00,no / 1 days 12:00:00,YES", {}),
        ("time,meter,failed / 1006,1000,0 / 1036,,1", {"start": "meter"}),
        ("time,failed / 6,2 / 36,1 / Taken from the logbook", {"labels": {2: 0, 1: 1}}),
        ("Time (hours),failed / 6,0 / 20,? / 30,-999.0 / 36,1", {"missing": ["?", -999]}),
    ],
)
def test_ways_to_give_the_same_ages(read, text, settings):
    found = read(in_unit(LIFE, "h"), text, **settings)
    given = ~np.isnan(found.sensors["failed"])
    assert (found.times[given].tolist(), found.sensors["failed"][given].tolist()) == ([6, 36], [0, 1])
    assert "Warning: Column" not in warned(found)


def test_places_give_the_usual_reading_of_a_sensor_that_errs(read):
    net = spn.load(CASES / "failure_log.pnml")
    net.add_sensor("seen", "categorical([10, 20], [0.9, 0.1] if Up else [0.2, 0.8])")
    assert read(net, "time,seen / 1,UP / 2,down").sensors["seen"].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("net", "text", "settings", "message"),
    [
        (PUMP, "unit,time,heat / A,1,60 / A,5,70 / A,2,60 / A,6,70", {}, "Row 4: time falls from 5 to 2"),
        (PUMP, "time,heat / 1,60 / 5,70 / 2,60 / 6,70", {}, "Row 4: time falls"),
        (PUMP, "Machine,time,heat / A,1,60 / B,2,70 / A,3,60", {}, "'Machine' seems to tell units apart"),
        (PUMP, 'time,heat,note / 1,60,"a / 2,61,b / 3,62,6" / 4,63,', {}, "Row 2: a quotation mark"),
        (PUMP, "unit,time,heat / A,1,60 / nan,2,60", {}, "Row 3: the unit 'nan'"),
        (PUMP, "unit,time,heat / 1.23E+11,1,60", {}, "Row 2: .* a spreadsheet has rounded"),
        (PUMP, "time,heat / 20230115,60 / 20230215,61", {}, "dates without separators"),
        (PUMP, "time,heat / 1700000001,60", {}, "Unix times"),
        (PUMP, "time,heat / 2019,60 / 2021,61", {}, "calendar years"),
        (PUMP, "time,heat / h,°C / 1,60", {}, "'time', in h, is not converted"),
        (PUMP, "time,heat,wear / 1,60,0.5 / 2,60,-999", {}, "Row 3: -999 in column 'wear'"),
        (PUMP, "what,time,heat / ,1,60 / ,2,60 / Total,3,120", {}, "Row 4 looks like a summary"),
        (REPAIRED, "unit,time,failed / A,10,1 / A,25,1 / A,40,0", LOG, "Row 3: 'failed' is 1 again"),
        (LIFE, "unit,time,failed / A,10,1 / A,25,1", LOG, "Row 3: 'failed' is 1 again"),
        (REPAIRED, "time,failed / 1,0 / 2,0 / 3,1 / 4,0 / 5,0", LOG, "If they are the history of one unit"),
        (LIFE, "time,failed / 5,1 / 3,", LOG, "Row 3: the unit has no value of 'failed'"),
        (LIFE, "time,censored / 5,1 / 3,0", {"columns": {"failed": "censored"}, **LOG}, "If 1 means that the unit"),
    ],
)
def test_what_may_be_misread_has_a_warning(read, net, text, settings, message):
    assert re.search(message, warned(read(net, text, **settings)))


@pytest.mark.parametrize(
    "text",
    [
        "unit,time,heat / A,3,60 / A,2,60 / A,1,60",
        "unit,time,heat / A,3,60 / B,2,60 / A,1,60 / B,4,60 / A,2,60",
        "time,heat,grade / 1,60, / 2,60, / 1,,0 / 2,,0",
        "unit,time,heat / =P1,1,60",
        "time,heat / 30000,60 / 40000,61",
        'time,heat,note / 1,60,"Noisy, hot, / and wet" / 2,61,6" pipe',
    ],
)
def test_ordinary_tables_have_no_warning(read, text):
    assert not warned(read(PUMP, text))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,failed / 1,F / 2,S", {}, r"row 2: 'F' .* labels=\{'f': 'N', 's': 'N'\}"),
        ("unit,time,failed / a,,Up / a,2,Down", {}, "row 2: it needs a time"),
        ("time,failed / 1,1 / 1,0", {}, r"row 3: .*exact_times=\['failed'\]"),
        ("time,failed / 1,1", {"exact_times": ["faild"]}, "Did you mean 'failed'"),
        ("time,failed / 1,1", {"columns": {"Hours": "time"}}, "The role comes first"),
        ("Hours,failed / 1,1", {"columns": {"time": "Huors"}}, "Did you mean 'Hours'"),
        ("Hours,Status / 1,1", {}, "The columns are: Hours, Status"),
        ("time,failed / 1,1", {"labels": {"a": 1, "A": 2}}, "two numbers"),
        ("time,failed,count / 1,1,2.5", LOG, "row 2: .* whole number"),
        ("unit,time,failed,count / a,1,1,2 / a,2,0,9", LOG, "row 3: column 'count' differs from row 2"),
        ("time,failed,entry / 1,1,2", LOG, "row 2: the age at entry"),
        ('unit,time,failed / a,1,0 / ",2,0 / ",3,0', {}, "row 3: its unit is a ditto mark"),
        ("time,failed / 08:00:00,0", {}, "row 2: .* looks like a time of day"),
        ("time,failed / 2 h,0 / 3,0", {}, "row 3: .* has no unit of time"),
        ("time,failed / 2024-01-05,1", {"start": "2024-02-01"}, "row 2: its time lies before"),
        ("time,failed / 2024-01-05,1 / 7,0", {"start": "2024-01-01"}, "row 3: '7' .* is no date"),
        ("time,failed / 2024-01-05,1 / 2024-01-07,0", {"start": "first", **LOG}, "each unit has one row"),
        ("time,failed / 2024-01-05,1", {"start": "frist"}, "Did you mean 'first'"),
        ("time,failed / 7,1", {"start": "2024-01-01"}, "must both be dates"),
        (
            "time,new,failed / 2024-01-05,2024-01-01,1 / ,2024-01-01,0",
            {"start": "new", **LOG},
            "row 3: it needs a date",
        ),
        ("time,new,failed / 2024-01-05,,1", {"start": "new"}, "row 2: column 'new' does not say"),
    ],
)
def test_what_is_unclear_is_refused(read, text, settings, message):
    with pytest.raises(spn.InputError, match=message):
        read(in_unit(LIFE, "h"), text, **settings)


def test_the_flags_reach_the_reader(tmp_path, capsys):
    rows = ["Pump,Seen,State", "A,01/02/2024,fine", "A,01/03/2024,?", "A,01/04/2024,bad"]
    (path := tmp_path / "data.csv").write_text("\n".join(rows))
    flags = ["--column", "unit=Pump,time=Seen", "--column", "grade=State", "--labels", "fine=0,bad=2", "--missing=?"]
    arguments = [str(CASES / "pump.pnml"), str(path), *flags, "--start", "first"]
    assert command.main(arguments) == 2
    assert "--date-order dmy or --date-order mdy" in " ".join(capsys.readouterr().err.split())
    assert command.main([*arguments, "--date-order", "dmy"]) == 0
    assert f"{60 / 365.25:g}" in capsys.readouterr().out
