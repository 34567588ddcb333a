import pytest

from spn.errors import InputError
from spn.expr.tree import walk
from spn.model.binding import bind
from spn.net import Net
from tests.simulation.helpers import one_shot


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"a": "b + 1", "b": "2 * a"}}, "a -> b -> a"),
        ({"parameters": {"a": ""}}, "with_values({'a': '1'})"),
        ({"parameters": {"t": 1}}, "built-in"),
        ({"parameters": {"A": 1}, "rate": "A"}, "both a parameter and a place"),
        ({"parameters": {"a": "uniform(2, 1)"}}, "low must not exceed high"),
        ({"parameters": {"a": "t"}, "guard": "a > 1"}, "fixed delay"),
        ({"guard": "t > 1"}, "fixed delay"),
        ({"delay": "age"}, "only in a rate"),
        ({"rate": "uniform(0, 1)"}, "Make it a parameter"),
        ({"rate": "go"}, "fired(go)"),
        ({"servers": 0}, "positive whole number"),
        ({"memory": "sticky"}, "enabling, age, resample"),
        ({"assign": {"damage": 1}}, "no parameter 'damage'"),
        ({"tokens": 1.5}, "whole number"),
        ({"tokens": 1e20}, "whole number"),
    ],
)
def test_an_error_is_found_before_running(options, words):
    with pytest.raises(InputError) as caught:
        bind(one_shot(**options))
    assert words in str(caught.value) and caught.value.where is not None


def test_formulas_that_double_at_each_step_are_stored_once():
    parameters = {"p0": "A"} | {f"p{i + 1}": f"p{i} + p{i}" for i in range(60)}
    assert len(list(walk(bind(one_shot(parameters, rate="p60")).transitions[0].formula))) < 200


def test_parameters_may_come_in_any_order():
    model = bind(one_shot({"c": "b * 2", "b": "a + 1", "a": 1}))
    assert model.parameter_summary() == {"c": 4, "b": 2, "a": 1}


def test_a_place_serves_at_random_or_in_order():
    net = Net()
    net.add_place("Spares")
    net.add_place("Crew", order="fifo")
    assert [place.fifo for place in bind(net).places] == [False, True]
    net.add_place("Stack", order="lifo")
    with pytest.raises(InputError, match=r"Place 'Stack', order: 'lifo' is unknown.*random, fifo"):
        bind(net)
