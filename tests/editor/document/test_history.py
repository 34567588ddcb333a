"""Random edits through the window: undo and redo are exact, the scene mirrors the net, and files lose nothing."""

import random

import pytest
from PySide6.QtCore import QObject
from PySide6.QtWidgets import QGraphicsPathItem, QGraphicsSimpleTextItem

import spn
import spn_nets
from spn.drawing import geometry
from spn.errors import Where
from spn.net import ARC_KINDS, MEMORIES, edits
from spn.net.diff import TABLES
from spn_editor.canvas.items import OWNER
from spn_editor.canvas.scene import NetScene

TEXTS = [
    "1",
    "3",
    "P1 + 1",
    "x",
    "λ",
    "a <b> & 'c'",
    "weibull(2,",
    "",
    "fired(T1)",
    "x * age",
    "0.10",
    "Pump 1",
    "日本",
]
FIELDS = {
    "place": ["name", "id", "tokens", "capacity"],
    "transition": ["name", "id", "guard", "weight", "priority", "servers"],
    "arc": ["weight", "id"],
    "parameter": ["name", "value", "unit", "note"],
    "measure": ["name", "value"],
    "sensor": ["name", "value"],
}
COMMANDS = (
    "delete cut copy paste duplicate more fewer rotate unrotate align_row align_left space_across to_grid reset_label "
    "straighten reverse arrange tidy make_rate make_delay make_immediate "
    "make_normal make_read make_inhibitor make_reset"
)


class Monkey:
    def __init__(self, user, seed):
        self.user, self.random = user, random.Random(seed)

    def spot(self):
        box = self.user.canvas.visible_box().adjusted(30, 30, -30, -30)
        return self.random.uniform(box.left(), box.right()), self.random.uniform(box.top(), box.bottom())

    def node(self):
        return self.random.choice(list(geometry.nodes(self.user.net)))

    def add(self):
        self.user.hover(self.spot())
        self.user.press(self.random.choice("PPSDI"))

    def note(self):
        self.user.hover(self.spot())
        self.user.press("N")
        self.user.type("a <note>")

    def move(self):
        self.user.drag(self.node(), self.spot())

    def move_label(self):
        self.user.drag(self.user.canvas.net_scene.text_spot(self.node()), self.spot())

    def connect(self):
        self.user.canvas.set_tool(self.random.choice(["normal", *ARC_KINDS]))
        self.user.drag(self.node(), self.random.choice([self.node(), self.node(), self.spot()]))
        self.user.press("V")

    def bend(self):
        if figures := list(self.user.canvas.net_scene.arcs.values()):
            self.user.drag(geometry.point_along(self.random.choice(figures).route.path, 0.5), self.spot())

    def command(self):
        ids = [id for kind in edits.KINDS for id in edits.table(self.user.net, kind)]
        self.user.canvas.select(self.random.sample(ids, min(len(ids), self.random.randint(1, 5))))
        self.user.window.commands[self.random.choice(COMMANDS.split())].trigger()

    def add_entry(self):
        kind, name, value = self.random.choice(["parameter", "measure", "sensor"]), *self.random.sample(TEXTS, 2)
        self.user.document.attempt("Add", lambda net: edits.add_entry(net, kind, name, value))

    def set_field(self):
        kind = self.random.choice(list(FIELDS))
        if keys := list(edits.table(self.user.net, kind)):
            where = Where(kind, self.random.choice(keys), self.random.choice(FIELDS[kind]))
            text = self.random.choice(TEXTS) or "0"
            self.user.document.attempt("Set", lambda net: edits.set_field(net, where, text))

    def set_timing(self):
        if timed := [id for id, each in self.user.net.transitions.items() if each.timing != "immediate"]:
            values = {"formula": self.random.choice(TEXTS), "memory": self.random.choice(MEMORIES)}
            self.user.document.edit("Set", edits.update(self.user.net, [self.random.choice(timed)], **values))

    def act(self):
        acts = [self.add, self.note, self.move, self.move_label, self.bend, self.add_entry, self.set_timing]
        acts += 3 * [self.connect, self.set_field] + 5 * [self.command]
        (self.random.choice(acts) if geometry.nodes(self.user.net) else self.add)()


def contents(net):
    """Equal nets may differ in the order of their tables; these may not."""
    return net, [list(getattr(net, table)) for table in TABLES]


def picture(scene):
    """What is drawn for each element: every outline and text, with its place."""
    return sorted(
        (
            item.data(OWNER),
            item.text() if isinstance(item, QGraphicsSimpleTextItem) else "",
            item.sceneBoundingRect().getRect(),
        )
        for item in scene.items()
        if isinstance(item, QGraphicsSimpleTextItem | QGraphicsPathItem) and item.data(OWNER) is not None
    )


def assert_mirrors(canvas):
    net, scene, owner = canvas.document.net, canvas.net_scene, QObject()
    assert {id: figure.node for id, figure in scene.nodes.items()} == geometry.nodes(net)
    assert {id: figure.route for id, figure in scene.arcs.items()} == geometry.routes(net)
    assert {id: figure.caption for id, figure in scene.captions.items()} == net.captions
    fresh = NetScene(owner)
    fresh.set_selection(canvas.selection)
    fresh.set_errors({p.where.key: p.severity for p in canvas.document.problems if p.where.kind in edits.KINDS})
    fresh.show_net(net)
    assert picture(scene) == picture(fresh)


@pytest.mark.parametrize("seed", range(4))
def test_random_edits(user, tmp_path, seed):
    if seed % 2:
        user.open(spn_nets.examples()["weld"])
    monkey, states = Monkey(user, seed), [contents(user.net)]
    for _ in range(90):
        monkey.act()
        if contents(user.net) != states[-1]:
            states.append(contents(user.net))
            spn.save(user.net, tmp_path / "net.pnml")
            assert contents(spn.load(tmp_path / "net.pnml")) == states[-1]
        assert user.steps == len(states) - 1
        assert_mirrors(user.canvas)
    assert len(states) > 45
    for key, expected in (("Ctrl+Z", states[-2::-1]), ("Ctrl+Y", states[1:])):
        for state in expected:
            user.press(key)
            assert contents(user.net) == state
            assert_mirrors(user.canvas)
