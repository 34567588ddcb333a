import pytest

import spn
from spn.net import compose


def component():
    net = spn.Net()
    net.add_parameter("mttf", 4)
    net.add_parameter("lam", "1 / mttf")
    net.add_parameter("mu", 3)
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate="lam * Up")
    net.add_transition("repair", "Down", "Up", rate="mu")
    return net


def test_a_part_takes_its_inner_arcs_and_the_parameters_that_it_needs():
    part = compose.extract(component(), ["Up", "fail"])
    assert [(arc.source, arc.target) for arc in part.arcs.values()] == [("Up", "fail")]
    assert list(part.parameters) == ["mttf", "lam"]


def test_a_copy_is_independent_of_the_original_and_takes_the_nets_values():
    part = compose.extract(component(), ["Up", "Down", "fail", "repair"])
    net, ids = compose.insert(component().with_values({"mu": 1}), part)
    assert ids[:4] == ["Up2", "Down2", "fail2", "repair2"] and net.transitions["fail2"].formula == "lam * Up2"
    net.add_measure("both", "Up and Up2")
    assert spn.solve(net, steady=True)["both"].value[0] == pytest.approx((1 / 1.25) ** 2)
