"""Notes keep their meaning on the way to each front end."""

import csv
import json
import pickle
import re
from pathlib import Path

import pytest

import spn
from spn.cli.run import main
from spn.cli.terminal import as_flag
from spn.notes import Note, option, warning


def fixed_delay():
    net = spn.Net()
    net.add_parameter("d", 0.25)
    net.add_place("A", 1)
    net.add_place("B")
    net.add_transition("go", "A", "B", delay="d")
    return net


def test_each_front_end_spells_an_option_its_own_way():
    note = warning(f"Use {option('method', 'exact')}, {option('max_states')} or {option('set', 'x=beta(1, 2)')}.")
    assert note == "Warning: Use method='exact', `max_states` or with_values({'x': 'beta(1, 2)'})."
    copy = pickle.loads(pickle.dumps(note.within("At x: ")))
    assert copy.is_warning
    assert copy.spelled(as_flag) == "At x: Use --method exact, --max-states or --set 'x=beta(1, 2)'."


@pytest.mark.parametrize("text", ["--runs", "Warning: no", "\ufdd0a={\ufdd0", "{0} %s \\1"])
def test_users_text_stays_text(text):
    assert Note(text).spelled(as_flag) == text and not Note(text).is_warning


def test_an_error_speaks_of_keywords_in_python_and_of_flags_in_a_command(capsys):
    with pytest.raises(spn.InputError, match=r"step=0\.1"):
        spn.sweep(fixed_delay(), {"d": [1]}, method="enrich")
    assert main(["weld", "--method", "enrich"]) == 2
    assert "--step 0.1" in capsys.readouterr().err


def test_the_library_names_no_flag():
    root = Path(spn.__file__).parent
    sources = [path for path in root.rglob("*.py") if path.relative_to(root).parts[0] != "cli"]
    assert [path.name for path in sources if re.search(r"""[\s"'(]--[a-z]{2}""", path.read_text("utf-8"))] == []


def test_a_solvers_warning_reaches_sweeps_spreads_and_files(tmp_path):
    settings = {"method": "enrich", "step": 0.1, "times": [1]}
    result = spn.enrich(fixed_delay(), step=0.1, times=[1])
    assert len(result.warnings) == 1 and result.warnings[0] in result.notes
    assert not spn.enrich(fixed_delay(), step=0.05, times=[1]).warnings

    sweep = spn.sweep(fixed_delay(), {"d": [0.2, 0.25]}, checkpoint=tmp_path / "points", **settings)
    resumed = spn.sweep(fixed_delay(), {"d": [0.2, 0.25]}, checkpoint=tmp_path / "points", **settings)
    assert sweep.warnings == resumed.warnings and len(sweep.warnings) == 1 and "d = 0.25" in sweep.warnings[0]
    sweep.save(tmp_path / "sweep.json")
    assert [len(point["warnings"]) for point in json.loads((tmp_path / "sweep.json").read_text())] == [0, 1]
    sweep.save(tmp_path / "sweep.csv")
    with (tmp_path / "sweep.csv").open() as file:
        assert {(row["d"], bool(row["warnings"])) for row in csv.DictReader(file)} == {("0.2", False), ("0.25", True)}

    uncertain = fixed_delay().with_values({"d": "uniform(0.2, 0.3)"})
    assert spn.spread(uncertain, samples=16, seed=1, **settings).warnings
    assert spn.sensitivity(uncertain, degree=1, **settings).warnings
