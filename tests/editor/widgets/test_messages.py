import pytest

import spn
from spn.cli.terminal import as_flag
from spn.model.binding import diagnose
from spn.notes import option
from spn_editor.inspector.problems import ProblemList
from spn_editor.widgets.messages import for_editor

from ..analyst import decay


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (option("set", "x=uniform(1, 2)"), "“x = uniform(1, 2)” in the Parameters tab"),
        (f"{option('method', 'rare')} {option('target', 'leak')}", "the method “Rare event” with the target “leak”"),
        (f"{option('decimal', 'comma')}, {option('step', 0.1)}", "“Decimal: Comma”, “Step: 0.1”"),
    ],
)
def test_an_option_is_spelled_as_the_editor_shows_it(message, shown):
    assert for_editor(message) == shown


def test_each_front_end_points_to_its_own_list_of_problems():
    (net := decay("2 *")).add_measure("m", "1 +")
    with pytest.raises(spn.InputError, match="1 more to fix: spn-check lists them") as caught:
        spn.solve(net)
    assert for_editor(caught.value.message).endswith("1 more to fix: the inspector lists them.")


def test_a_caret_in_a_terminal_is_a_column_in_the_editor():
    with pytest.raises(spn.InputError) as caught:
        spn.solve(decay("2 * * 3"))
    message = caught.value.message
    assert message.endswith("\n    2 * * 3\n        ^ column 5") and message.spelled(as_flag) == message
    assert for_editor(message).endswith(". At column 5 of: 2 * * 3")


def test_a_problem_names_its_element_whatever_that_is_called(qtbot):
    net = decay("")
    net.add_measure("a: b", "1 +")
    qtbot.addWidget(problems := ProblemList())
    problems.show_problems(diagnose(net))
    first, second = (problems.list.item(row).text() for row in range(2))
    assert first == "Parameter 'lam', value: It has no value yet." and second.startswith("Measure 'a: b': ")
    assert "column" not in second
