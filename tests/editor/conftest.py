import pytest

from spn_editor.shell.window import MainWindow
from spn_editor.widgets import theme

from .user import User


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    """Someone at a fresh window with one empty tab. A dialog that the test has not foreseen fails it."""
    monkeypatch.setenv("SPN_STUDIO_HOME", str(tmp_path / "home"))
    window = MainWindow()
    window.tabs.add_blank()
    window.resize(1400, 900)
    window.show()
    window.activateWindow()
    qtbot.waitUntil(window.isActiveWindow)
    user = User(window, qtbot)
    yield user
    user.leave()
    theme.apply("light")
