"""The question about one server for several tokens, and its two answers."""

import numpy as np
import pytest

from spn import Net

from ..analyst import repairable, run, show


def test_six_tokens_get_a_clock_each_in_one_click_and_a_crew_stays_one(user):
    show(user, repairable())
    problems = user.window.inspector.problems
    user.click("Up")
    user.press("6")
    for name, answer in (("fail", problems.question.each), ("repair", problems.question.one)):
        user.wait_for_check()
        assert problems.isVisible() and f"'{name}'" in problems.question.text.text()
        user.click(answer)
    user.wait_for_check()
    assert not problems.isVisible()
    user.window.analysis.setup.choose("exact", True)
    weights = np.cumprod([1, *(np.arange(6, 0, -1) * 2 / 3)])  # of the machine repairman model
    assert run(user).result["Up"].value[0] == pytest.approx(1 - weights[-1] / weights.sum())


def test_one_answer_for_all_goes_into_the_subnet(user):
    train, plant = repairable(), Net()
    train.add_place("Spares", 3, position=(0, -100))
    train.add_transition("rust", "Spares", rate=1, position=(100, -100))
    train.add_transition("steal", "Spares", rate=1, position=(-100, -100))
    plant.add_instance("train", train, count=2, position=(0, 0))
    show(user, plant)
    user.wait_for_check()
    question = user.window.inspector.problems.question
    user.click(question.for_all)
    user.click(question.each)
    (subnet,) = user.net.subnets.values()
    assert [each.servers for each in subnet.transitions.values()] == ["1", "1", "inf", "inf"] and user.steps == 1
