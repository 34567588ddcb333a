import sys
import tomllib
from pathlib import Path

import pytest
from PySide6.QtWidgets import QMessageBox

import spn
from spn_editor import app
from spn_editor.analysis.setup import Setup
from spn_editor.document.document import Document
from spn_nets import examples


def test_the_editor_opens_no_console():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert "spn-edit" in project["gui-scripts"] and "spn-edit" not in project["scripts"]


@pytest.mark.parametrize(("flag", "said"), [("--version", spn.__version__), ("--help", "usage"), ("--no", "no flag")])
def test_what_it_prints_is_shown_with_or_without_a_console(flag, said, qapp, capsys, monkeypatch):
    with pytest.raises(SystemExit):
        app.main([flag])
    shown = []
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(QMessageBox, "exec", lambda box: shown.append(box.text()))
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        app.main([flag])
    assert said in shown[0] and shown == ["".join(capsys.readouterr())]


def test_a_field_names_the_time_unit_and_takes_a_pasted_number(qapp):
    setup = Setup(document := Document(spn.load(examples()["standby"])))
    setup.set_text("horizon", "2 weeks")
    assert "time unit is 'day': write 14" in setup.error("horizon")
    setup.set_text("horizon", "1\u00a0000e−1")
    assert document.net.run.horizon == 100
