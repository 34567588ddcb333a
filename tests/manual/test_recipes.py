"""The nets that are installed for the manual are those of their script, and open by name."""

import pytest

import spn
import spn_nets

from .recipes import RECIPES


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.__name__)
def test_a_recipe_is_installed_as_it_is_written(recipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = f"recipes/{recipe.__name__}"
    spn.save(recipe(), "written.pnml")
    assert spn.load(name) == spn.load("written.pnml")
    assert recipe.__name__ not in spn_nets.examples()  # The editor knows a tab by that name alone.


def test_a_slip_in_the_name_is_corrected():
    with pytest.raises(spn.InputError, match="Did you mean 'recipes/mttf'"):
        spn.load("recipes/mtf")


def test_a_reliability_that_ends_at_zero_is_zero_and_draws_no_warning():
    sweep = spn.sweep("recipes/mttf", {"lam": "1e-3:9e-3:9"}, method="exact", steady=True)
    assert not sweep.values("reliability").any() and not sweep.warnings
