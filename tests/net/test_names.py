from dataclasses import replace

import pytest

from spn import Net
from spn.net.names import Names, formulas_of, map_formulas, parameters_used
from tests.simulation.helpers import one_shot


def test_reading_and_rewording_reach_the_same_formulas():
    net = Net()
    net.add_parameter("x", "f1")
    net.add_place("P", "f2", capacity="f3")
    net.add_transition("T", {"P": "f4"}, rate="f5", guard="f6", weight="f7", priority="f8", servers="f9")
    net.transitions["T"] = replace(net.transitions["T"], assign=(("x", "f10"),))
    loud = map_formulas(net, str.upper)
    elements = [*loud.parameters.values(), *loud.places.values(), *loud.transitions.values(), *loud.arcs.values()]
    assert {text for element in elements for text in formulas_of(element)} == {"x", *(f"F{i}" for i in range(1, 11))}


@pytest.mark.parametrize(
    ("formula", "known", "with_unknown"),
    [
        ("b * A", ["b", "a"], ["b", "a"]),
        ("weibull(shape=new, scale=a) if t > 1 and true else age", ["a"], ["new", "a"]),
        ("fired(nothing) + tokens(a) + go", [], []),
        ("exp(b + (", ["b", "a"], ["b", "a"]),
    ],
)
def test_the_parameters_that_a_formula_uses(formula, known, with_unknown):
    net = one_shot({"a": 1, "b": "2 * a", "shape": 3})
    assert parameters_used(net, [formula]) == known
    assert parameters_used(net, [formula], unknown=True) == with_unknown


def test_a_rename_rewords_even_a_broken_formula():
    net = one_shot({"shape": 2}, delay="weibull(shape=shape, scale=Old) + (")
    net.places["A"] = replace(net.places["A"], name="Old")
    after = net.copy()
    after.places["A"] = replace(net.places["A"], name="New name")
    after.parameters = {"k": replace(net.parameters["shape"], name="k")}
    reworded = map_formulas(after, lambda text: Names(net).translate(text, Names(after), {("parameter", "shape"): "k"}))
    assert reworded.transitions["go"].formula == 'weibull(shape=k, scale=tokens("New name")) + ('
