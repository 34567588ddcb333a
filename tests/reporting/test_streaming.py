"""Long tables are written piece by piece."""

import csv
import json
import tracemalloc

import numpy as np
import pytest

import spn
from spn.reporting.tables import save_result


def long_result(points, last_name="late"):
    times = np.arange(points) / 7
    curve = spn.Estimate(np.sqrt(times), times / 3, times, np.where(times > 1, times, np.nan))
    return spn.Result("exact", times, {}, {}, {"early": curve, last_name: curve})


def test_json_needs_less_memory_than_its_text(tmp_path):
    result = long_result(30_000)
    tracemalloc.start()
    save_result(result, path := tmp_path / "long.json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4
    data = json.loads(path.read_text())
    assert data["measures"]["late"]["value"] == result["late"].value.tolist()
    assert data["measures"]["late"]["high"][0] is None


@pytest.mark.parametrize("name", ["late", "spät"])
def test_csv_is_marked_even_if_only_its_end_is_beyond_ascii(tmp_path, name):
    save_result(long_result(5000, name), path := tmp_path / "long.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") != name.isascii()
    rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert len(rows) == 10_000 and (rows[-1]["name"], float(rows[-1]["time"])) == (name, 4999 / 7)
