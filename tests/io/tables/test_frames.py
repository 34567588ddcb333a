"""Python's own data, and pandas frames in their usual shapes."""

import datetime as dt

import numpy as np
import pytest

import spn
from spn.inference.data import read_readings
from tests.inference.test_field_data import CASES, CLEAN, PUMP, assert_same

pd = pytest.importorskip("pandas")
FRAME = pd.read_csv(CASES / "clean.csv")
AGES = pd.to_timedelta(FRAME.time * 365.25, unit="D")
INDEXED = FRAME.set_index(["unit", "time"])

SHAPES = {
    "plain": FRAME,
    "shuffled": FRAME.sample(frac=1, random_state=1),
    "index": FRAME.set_index("unit"),
    "index kept": FRAME.set_index("unit", drop=False),
    "levels": INDEXED,
    "series": INDEXED.heat,
    "nullable": FRAME.convert_dtypes(),
    "categorical": FRAME.astype("category"),
    "float32": FRAME.astype({"heat": "float32"}),
    "timedelta": FRAME.assign(time=AGES),
    "timedelta index": FRAME.drop(columns="time").set_index(AGES.rename(None)),
    "numpy timedelta": {**FRAME.to_dict("list"), "time": AGES.to_numpy()},
    "structured": FRAME.to_records(index=False),
    "named tuples": list(FRAME.itertuples(index=False)),
    "tight levels": INDEXED.to_dict("tight"),
    "series levels": INDEXED.to_dict("series"),
    **{name: FRAME.to_dict(name) for name in ("dict", "list", "series", "split", "tight", "records", "index")},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape):
    assert_same(read_readings(PUMP, SHAPES[shape]), CLEAN)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_datetimes(zone):
    start = pd.Timestamp("2020-01-01", tz=zone)
    assert_same(read_readings(PUMP, FRAME.assign(time=start + AGES), start=start), CLEAN)
    assert_same(read_readings(PUMP, FRAME.assign(time=start + AGES, new=start), start="new"), CLEAN)
    summer = read_readings(PUMP, FRAME.assign(time=start + AGES), start=dt.date(2020, 1, 1))  # in the first row's zone
    assert (summer.times - CLEAN.times) * 8766 == pytest.approx([1.0 if zone else 0.0] * 9, abs=1e-6)


@pytest.mark.parametrize("nothing", [None, np.nan, pd.NA, pd.NaT, np.datetime64("NaT", "s")], ids=repr)
def test_no_value(nothing):
    data = {"unit": ["A", "A"], "time": [1, 2], "heat": [nothing, np.float32(60.1)]}
    np.testing.assert_equal(read_readings(PUMP, pd.DataFrame(data, dtype=object)).sensors["heat"], [np.nan, 60.1])
    for name, message in (("unit", "its unit is empty"), ("time", "it needs a time")):
        with pytest.raises(spn.InputError, match=f"row 2: {message}"):
            read_readings(PUMP, data | {name: [data[name][0], nothing]})


def test_an_index_without_a_name_is_not_dropped():
    stacked = pd.concat({unit: rows.drop(columns="unit") for unit, rows in FRAME.groupby("unit")})
    with pytest.raises(spn.InputError, match="column 'level_0' seems to tell units apart"):
        read_readings(PUMP, stacked)
    assert_same(read_readings(PUMP, stacked, columns={"unit": "level_0"}), CLEAN)


@pytest.mark.parametrize("data", [None, 3, {}, [[1, 2]], {"time": 1, "heat": 2}, {"time": [1], "heat": []}])
def test_what_is_no_table(data):
    with pytest.raises(spn.InputError, match="must be columns of one length"):
        read_readings(PUMP, data)
