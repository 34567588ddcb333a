"""A net with subnets means what its flattened form does, and what the same net built by loops does."""

import numpy as np
import pytest

import spn
from spn.expr.evaluate import Values, evaluate
from spn.io import pnml
from spn.model.binding import bind

from .random_nets import random_net


def meaning(net):
    """Evaluate every formula in one arbitrary marking. A draw stands for a number that tells its arguments."""
    model = bind(net)
    tokens = [sum(map(ord, place.id)) % 7 + place.id.count("1") for place in model.places]
    values = Values([], tokens, t=1.5, draw=lambda name, arguments: len(name) + sum(arguments))
    for parameter in model.parameters:
        values.parameter.append(evaluate(parameter.value, values))

    def number(node):
        return None if node is None else round(float(evaluate(node, values)), 9)

    def arcs(transition):
        weights = ((each, (each.consume, each.produce, each.read, each.inhibit)) for each in transition.arcs)
        return {model.places[each.place].id: list(map(number, nodes)) for each, nodes in weights}

    return (
        {place.id: (number(place.tokens), place.capacity) for place in model.places},
        {each.id: (each.timing, number(each.formula), number(each.guard), arcs(each)) for each in model.transitions},
        {measure.name: (measure.kind, number(measure.formula)) for measure in model.measures},
        sum(parameter.value.random for parameter in model.parameters),
    )


@pytest.mark.parametrize("seed", range(40))
def test_flattening_and_saving_keep_the_meaning(seed):
    net, by_loops = random_net(seed)
    flat, saved = net.flatten(), pnml.dumps(net)
    assert not flat.instances and not flat.subnets
    assert meaning(net) == meaning(by_loops) == meaning(flat)
    assert pnml.loads(saved) == net and pnml.dumps(pnml.loads(saved)) == saved
    assert pnml.loads(pnml.dumps(flat)) == flat
    assert b'version="2"' in saved and b'version="2"' not in pnml.dumps(flat)


@pytest.mark.parametrize("seed", range(6))
def test_the_flattened_net_has_the_same_runs(seed):
    net = random_net(seed)[0]
    nested, flat = (spn.simulate(each, horizon=3, points=4, runs=50, seed=seed) for each in (net, net.flatten()))
    for series, _, estimate in flat.series():
        np.testing.assert_allclose(nested[series].value, estimate.value, rtol=1e-9)
