def test_the_window_follows_the_current_tab(user):
    window = user.window
    user.hover((0, 0))
    user.press("P", "Ctrl+N")
    assert window.windowTitle().startswith("Untitled 2") and not window.isWindowModified()
    assert not window.commands["undo"].isEnabled() and window.inspector.form.kind == "net"
    user.press("Ctrl+PgUp")
    assert window.tabs.tabText(window.tabs.currentIndex()) == "Untitled •" and window.isWindowModified()
    assert window.commands["undo"].isEnabled() and window.inspector.form.kind == "place" and user.canvas.hasFocus()
