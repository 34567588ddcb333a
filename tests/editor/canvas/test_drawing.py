"""Gestures on the canvas, by real mouse, key and drop events."""

import math

import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QContextMenuEvent, QWheelEvent
from PySide6.QtWidgets import QApplication

from spn import Net
from spn.net import Caption
from spn_editor.canvas.palette import tool_data
from spn_editor.document.document import Document
from spn_editor.widgets import theme

from ..user import ALT, SHIFT


@pytest.fixture
def user(user):
    """With Up -> fail -> Down in a row, at 100%."""
    net = Net()
    net.add_parameter("lam", 2)
    net.add_place("Up", 1, position=(-200, 0))
    net.add_place("Down", position=(200, 0))
    net.add_transition("fail", "Up", "Down", rate="lam * Up", position=(0, 0))
    user.window.tabs.add(Document(net))
    QApplication.processEvents()
    user.press("Ctrl+0")
    return user


def ends(net):
    return {(arc.source, arc.target, arc.kind) for arc in net.arcs.values()}


@pytest.mark.parametrize("tool", ["place", "rate", "delay", "immediate"])
def test_a_node_dropped_from_the_palette_lands_on_the_grid(user, tool):
    user.drop(tool_data(tool), (103, 157))
    node = user.net.places["P1"] if tool == "place" else user.net.transitions["T1"]
    assert (node.position, getattr(node, "timing", "place")) == ((100, 160), tool)
    assert (user.steps, user.canvas.selection) == (1, [node.id])


def test_nodes_by_key_by_tool_and_by_double_click(user):
    user.hover((0, 160))
    user.press("I")
    user.click(user.window.tools.buttons["delay"])
    user.click((100, 160))
    user.double_click((-100, 160))
    assert [(t.timing, t.position) for t in user.net.transitions.values()][1:] == [
        ("immediate", (0, 160)),
        ("delay", (100, 160)),
    ]
    assert (user.net.places["P1"].position, user.canvas.tool, user.steps) == ((-100, 160), "select", 3)


def test_an_arc_dropped_on_empty_space_makes_the_next_node(user):
    user.drag(user.rim("Down"), (200, -160))
    user.drag((200, -174), (0, -160))
    assert {("Down", "T1", "normal"), ("T1", "P1", "normal")} < ends(user.net)
    assert (user.net.transitions["T1"].angle, user.net.places["P1"].position, user.steps) == (90, (0, -160), 2)


def test_joining_two_places_puts_a_transition_between_them(user):
    user.drag(user.rim("Down"), "Up")
    assert {("Down", "T1", "normal"), ("T1", "Up", "normal")} < ends(user.net)
    assert math.dist(user.net.transitions["T1"].position, (0, 0)) >= 50


def test_a_repeated_arc_raises_the_weight_and_opposite_arcs_stay_apart(user):
    user.drag(user.rim("Up"), "fail")
    user.drag(user.rim("fail"), "Up")
    assert [arc.weight for arc in user.net.arcs.values()] == ["2", "1", "1"]
    there, back = (user.canvas.net_scene.arcs[id].route.path for id in ("a1", "a3"))
    assert max(y for _, y in there) + 8 < min(y for _, y in back)


@pytest.mark.parametrize(("key", "kind"), [("Shift+A", "read"), ("Shift+I", "inhibitor"), ("Shift+X", "reset")])
def test_a_special_arc_runs_from_its_place_whichever_way_it_is_drawn(user, key, kind):
    user.press(key)
    user.drag("fail", "Down")
    assert ("Down", "fail", kind) in ends(user.net)


def test_a_refused_cancelled_or_empty_gesture_leaves_no_step(user):
    before = user.net
    user.press("Shift+I")
    user.drag("Up", "Down")
    assert "place and a transition" in user.canvas.toast.text()
    user.press("Escape")
    user.drag("Up", (0, 200), meanwhile=lambda: user.press("Escape"))
    user.drag(user.rim("Up"), (0, 200), meanwhile=lambda: user.press("Escape"))
    user.drag("Up", (-194, 3))
    assert (user.document.undo_stack.count(), user.canvas.net_scene.net) == (0, before)


def test_moving_snaps_unless_alt_is_down(user):
    user.drag("Up", (-143, 87))
    assert user.net.places["Up"].position == (-140, 80)
    user.drag("Up", (-123, 47), ALT)
    assert user.net.places["Up"].position == (-123, 47)
    user.press("Down", "Shift+Right")
    assert (user.net.places["Up"].position, user.steps) == ((-122, 67), 4)


def test_a_rubber_band_selects_and_the_selection_moves_as_one_step(user):
    user.drag((-260, -80), (40, 80))
    assert set(user.canvas.selection) == {"Up", "fail", "a1"}
    user.drag("Up", (-200, 100))
    assert (user.net.transitions["fail"].position, user.net.places["Down"].position) == ((0, 100), (200, 0))
    user.click("fail", SHIFT)
    assert (set(user.canvas.selection), user.steps) == ({"Up", "a1"}, 1)


def test_a_large_selection_moves_too(user):
    net = Net()
    for i in range(150):
        net.add_place(f"p{i}", position=(i % 15 * 60, i // 15 * 60))
    user.window.tabs.add(Document(net))
    user.press("Ctrl+A")
    user.drag("p16", (100, 100), meanwhile=QApplication.processEvents)
    assert (user.net.places["p149"].position, user.steps) == ((880, 580), 1)


def test_bends_are_pulled_out_moved_and_removed(user):
    user.drag((-100, 0), (-100, -80))
    user.drag((-100, -80), (-120, -100))
    assert user.net.arcs["a1"].bends == ((-120, -100),)
    user.double_click((-120, -100))
    assert (user.net.arcs["a1"].bends, user.steps) == ((), 3)


def test_a_label_moves_and_goes_back(user):
    scene = user.canvas.net_scene
    x, y = scene.text_spot("Down")
    user.drag((x, y + 3), (x + 50, y - 77))
    assert scene.text_spot("Down") == pytest.approx((x + 50, y - 80), abs=1)
    user.choose("reset_label")
    assert scene.text_spot("Down") == (x, y)


def test_renaming_in_place_rewords_formulas_and_a_taken_name_is_refused(user):
    user.double_click("Up")
    user.type("Pump 1")
    assert user.net.transitions["fail"].formula == 'lam * tokens("Pump 1")'
    user.press("F2")
    user.type("Down")
    assert (user.net.places["Up"].name, user.steps) == ("Pump 1", 1)
    assert "Another place" in user.canvas.toast.text()


def test_a_rate_a_weight_and_a_note_are_typed_on_the_canvas(user):
    user.double_click((0, user.canvas.net_scene.nodes["fail"].label_box.bottom() - 5))
    user.type("3*t")
    user.double_click((100, 0))
    user.type("4")
    user.hover((-100, -140))
    user.press("N")
    user.type("<b>one", end="Shift+Return")
    user.type("two")
    assert (user.net.transitions["fail"].formula, user.net.arcs["a2"].weight) == ("3*t", "4")
    assert list(user.net.captions.values()) == [Caption("note1", "<b>one\ntwo", (-100, -140))]


def test_tokens_by_key(user):
    user.click("Down")
    user.press("7", "+", "+", "-")
    assert user.net.places["Down"].tokens == "8"


def test_a_copy_keeps_its_arcs_and_names_its_own_places(user):
    user.drag((-260, -80), (40, 80))
    user.press("Ctrl+C")
    user.hover((-100, 160))
    user.press("Ctrl+V")
    assert user.net.transitions["fail2"].formula == "lam * Up2"
    assert ends(user.net) - {("Up", "fail", "normal"), ("fail", "Down", "normal")} == {
        ("Up2", "fail2", "normal"),
        ("fail2", "Down", "normal"),
    }
    user.press("Ctrl+D")
    assert user.net.transitions["fail3"].formula == "lam * Up3"
    user.press("Ctrl+N", "Ctrl+V")
    assert (user.net.transitions["fail"].formula, user.net.parameters["lam"].value) == ("lam * Up", "2")


def test_a_duplicate_lies_clear_of_the_rest_and_in_view(user):
    user.hover((0, 0))
    for _ in range(2):
        user.press("Ctrl+A")
        box_of = user.canvas.net_scene.box_of
        before = box_of(None)
        user.press("Ctrl+D")
        copy = box_of(user.canvas.selection)
        assert not copy.intersects(before) and user.canvas.visible_box().contains(copy)
    assert len(user.net.places) == 8


def test_a_refusal_goes_with_the_next_edit(user):
    user.double_click("Down")
    user.type("Up")
    assert user.canvas.toast.isVisible()
    user.double_click("Down")
    user.type("Broken")
    assert not user.canvas.toast.isVisible()


def test_deleting_takes_the_arcs_and_undo_brings_all_back(user):
    before = user.net
    user.click("fail")
    user.press("Del")
    assert not user.net.arcs and not user.canvas.net_scene.arcs
    user.press("Ctrl+Z")
    assert user.net == before
    user.press("Ctrl+Shift+Z")
    assert not user.net.transitions


def test_align_rotate_and_lay_out(user):
    user.drag("Down", (200, 100))
    user.press("Ctrl+A", "H")
    assert user.net.places["Down"].position == (200, 0)
    user.press("R")
    assert (user.net.places["Down"].position, user.net.transitions["fail"].angle) == ((0, 200), 90)
    user.press("Ctrl+L")
    assert user.net.places["Up"].position[0] < user.net.places["Down"].position[0]


def test_the_wheel_zooms_at_the_cursor_the_middle_button_pans_and_f_fits(user):
    canvas, pixel = user.canvas, user.canvas.pixel_at((200, 0))
    turn = (QPoint(), QPoint(0, 840), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(
        canvas.viewport(), QWheelEvent(QPointF(pixel), QPointF(), *turn, Qt.ScrollPhase.NoScrollPhase, False)
    )
    assert canvas.zoom > 3 and (canvas.pixel_at((200, 0)) - pixel).manhattanLength() <= 2
    user.drag("Down", (180, 20), button=Qt.MouseButton.MiddleButton)
    assert canvas.pixel_at((200, 0)).y() > pixel.y() + 50 and user.steps == 0
    user.press("F")
    assert canvas.visible_box().contains(canvas.net_scene.box_of(None))


def test_find_goes_through_names_then_formulas(user):
    user.press("Ctrl+F")
    user.type("up", end="")
    assert (user.canvas.selection, user.canvas.find_bar.count.text()) == (["Up"], "1 of 2")
    user.press("Return")
    assert user.canvas.selection == ["fail"]


def test_the_context_menu_changes_an_arcs_kind(user):
    pixel = user.canvas.pixel_at((-100, 0))
    QApplication.sendEvent(user.canvas.viewport(), QContextMenuEvent(QContextMenuEvent.Reason.Mouse, pixel, pixel))
    menu = user.window.menus.context
    spot = menu.actionGeometry(user.window.commands["make_inhibitor"]).center()
    user.qtbot.mouseClick(menu, Qt.MouseButton.LeftButton, pos=spot)
    assert user.net.arcs["a1"].kind == "inhibitor"


def test_the_token_game_shows_its_own_marking_and_suspends_editing(user):
    canvas, before, clicked = user.canvas, user.net, []
    canvas.transition_clicked.connect(clicked.append)
    canvas.set_game({"Up": 1, "Down": 0}, ["fail"])
    user.click("fail")
    user.drag("Up", (0, 200))
    user.press("P", "Ctrl+A", "Del")
    canvas.set_game({"Up": 0, "Down": 1})
    canvas.animation.play("fail", 50)
    shown = [canvas.net_scene.nodes[id] for id in ("Up", "Down")]
    assert [figure.look.tokens for figure in shown] == [0, 0]
    user.qtbot.waitUntil(lambda: [figure.look.tokens for figure in shown] == [0, 1])
    assert (clicked, user.net) == (["fail"], before)


def test_a_letter_in_an_open_menu_picks_its_entry_and_draws_nothing(user):
    user.press("Alt+V")
    user.type("td", end="")
    assert theme.current().dark and user.steps == 0


def test_naming_a_node_at_the_edge_moves_the_view_only_a_little(user):
    before = user.canvas.middle()
    user.hover((before[0], user.canvas.visible_box().bottom() - 15))
    user.press("P", "F2")
    assert 0 < user.canvas.middle()[1] - before[1] < 80
