import builtins
import os
import sys
from pathlib import Path

import pytest

import spn
from spn._util.atomic import check_writable, write_atomically


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "net.pnml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(spn.InputError, match="No space left"):
        write_atomically(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_write_keeps_links_and_permissions(tmp_path):
    (path := tmp_path / "a net.pnml").write_text("old")
    path.chmod(0o600)
    (link := tmp_path / "link.pnml").symlink_to(path)
    write_atomically(link, "né")
    assert (link.is_symlink(), path.read_bytes(), path.stat().st_mode & 0o777) == (True, "né".encode(), 0o600)


def test_a_forbidden_folder_is_tried_once(tmp_path, monkeypatch):
    """Windows denies the file, though `os.access` calls the folder writable."""
    tries = []

    def denied(path, *_):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", denied)
    with pytest.raises(spn.InputError, match="Permission denied"):
        check_writable(tmp_path / "out.csv")
    assert [Path(path).parent for path in tries] == [tmp_path]


def test_a_file_that_excel_holds_is_refused_beforehand(tmp_path, monkeypatch):
    def shared_for_reading(path, mode):
        raise PermissionError(13, "Permission denied")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(sys, "platform", "win32")
    check_writable(path)
    with monkeypatch.context() as patch, pytest.raises(spn.InputError, match="Excel"):
        patch.setattr(builtins, "open", shared_for_reading)
        check_writable(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
