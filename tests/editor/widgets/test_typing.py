"""What is typed reaches the net whole."""

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QFocusEvent
from PySide6.QtWidgets import QApplication, QListWidget

from ..analyst import click_row, decay, show


def begin_a_measure(user, text):
    show(user, decay())
    inspector = user.window.inspector
    inspector.tabs.setCurrentWidget(inspector.entry_tabs["measure"])
    inspector.entry_tabs["measure"].start_adding()
    user.type("m")
    user.type(text, end="")
    return QApplication.focusWidget()


def test_a_cell_keeps_its_text_while_the_window_loses_the_focus(user):
    box = begin_a_measure(user, "ever(Do")
    assert box.completing and QApplication.activePopupWidget() is None
    QApplication.sendEvent(box, QFocusEvent(QEvent.Type.FocusOut, Qt.FocusReason.ActiveWindowFocusReason))
    assert user.net.measures == {"m": ""} and not box.completing
    user.type("wn)")
    assert user.net.measures == {"m": "ever(Down)"}


def test_completions_follow_the_arrow_keys_and_the_mouse(user):
    box = begin_a_measure(user, "e")
    words = box.findChild(QListWidget)
    second = words.item(1).text()
    user.press("Down", "Return")
    assert box.text() == second and not box.completing
    user.type("U", end="")
    click_row(words, 0)
    assert box.text() == second + "Up" and box.hasFocus()
