import json

import pytest

from .outputs import COMMANDS, RECORD, output

RECORDED = json.loads(RECORD.read_text("utf-8"))


@pytest.mark.parametrize("command", COMMANDS)
def test_output_is_as_recorded(command):
    (found, every), recorded = output(command), RECORDED[command]
    assert found["status"] == recorded["status"]
    sample = {path: number for path, number in every if path in recorded["sample"]}
    assert sample == pytest.approx(recorded["sample"], rel=1e-6, abs=1e-12)
