import pytest

import spn
from spn.cli.terminal import as_flag
from spn.model.binding import diagnose
from spn_editor.inspector.problems import ProblemList
from spn_editor.widgets.messages import for_editor

from ..analyst import decay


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
