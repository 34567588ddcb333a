"""What an import assumed often explains a failure, so the commands print it then too."""

import pytest

from spn.cli import run, sensitivity
from tests.io.samples import stochastic


@pytest.mark.parametrize("command", [run, sensitivity])
@pytest.mark.parametrize("flags", [["--measure", "m=nothing"], ["--set", "nothing=1"]])
def test_notes_come_before_the_error(command, flags, tmp_path, capsys):
    path = tmp_path / "mined.pnml"
    path.write_text(stochastic("EXPONENTIAL", "4", "pnmlcoremodel"))
    assert command.main([str(path), *flags]) == 2
    before, _, after = capsys.readouterr().err.partition("error:")
    assert before.count("Guessed that pm4py") == 1
    assert "nothing" in after
