"""Fixtures for the tests of spn-run."""

import json
from typing import NamedTuple

import pytest

from spn.cli.run import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Calls spn-run in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more):
        status = main([*line.split(), *more])
        return Ran(status, *capsys.readouterr())

    return call
