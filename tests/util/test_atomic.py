import os

import pytest

import spn
from spn._util.atomic import write_atomically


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
