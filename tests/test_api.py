"""The code keeps what docs/python.md promises."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import spn

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
BLOCK = PAGE.split("```text")[1].split("```")[0]
SIGNATURES = dict(re.findall(r"^(\w+\.\w+)(\(.*\))$", re.sub(r"\n +", " ", BLOCK), re.M))
ATTRIBUTES = dict(re.findall(r"^\| `([A-Z]\w+)` \| (.*?) \|", PAGE, re.M))
HOMES = (
    "net results simulation.token_game structural.results inference.results studies.histograms "
    "studies.sensitivity.results studies.propagation studies.sweeps studies.importance_results"
)


def plain_signature(function):
    parameters = inspect.signature(inspect.unwrap(function)).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"]))


@pytest.mark.parametrize("name", spn.__all__)
def test_every_public_name_is_described(name):
    assert re.search(rf"(`|spn\.){name}\b", PAGE)
    assert not inspect.isfunction(getattr(spn, name)) or f"spn.{name}" in SIGNATURES


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    owner, attribute = name.split(".")
    function = getattr({"spn": spn, "net": spn.Net, "game": spn.TokenGame}[owner], attribute)
    assert plain_signature(function) == SIGNATURES[name].replace('"', "'")


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(name):
    kind = next(filter(None, (getattr(import_module(f"spn.{home}"), name, None) for home in HOMES.split())))
    present = {*dir(kind(spn.Net()) if kind is spn.TokenGame else kind), *inspect.get_annotations(kind)}
    assert set(re.findall(r"\w+", ATTRIBUTES[name])) <= present
