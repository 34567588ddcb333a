"""Autosaves that each release wrote open whole."""

import shutil
from pathlib import Path

import pytest

import spn

RELEASED = Path(__file__).parents[2] / "released"


@pytest.mark.parametrize("sample", sorted(RELEASED.glob("*/autosave.json")), ids=lambda path: path.parent.name)
def test_an_autosave_is_restored(user, tmp_path, sample):
    (folder := tmp_path / "home" / "recovery" / "crashed").mkdir(parents=True)
    shutil.copy(sample, folder)
    user.window.restore_work()
    assert user.document.modified
    assert user.document.net == spn.load(max(sample.parent.glob("format*.pnml")))
