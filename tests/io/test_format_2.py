"""Format 2 holds subnets, reference places and queues. A net that needs none of it is still written as format 1."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from lxml import etree

import spn
from spn.drawing.layout import arrange
from spn.io import pnml as own
from spn.net import Reference, edits
from spn.net.diff import Change
from tests.subnets.plants import plant, unit

from .samples import pnml, read

FROZEN = Path(__file__).parents[1] / "released" / "0.2.0" / "format2.pnml"
TEXT = FROZEN.read_text(encoding="utf-8")


def version(net):
    return {*re.findall(rb'tool="spn" version="(\d)"', own.dumps(net))}.pop().decode()


def test_version_2_is_read_for_ever():
    net = spn.load(FROZEN)
    assert own.loads(own.dumps(net)) == net and net.notes == ()
    assert (net.places["Fitters"].order, net.instances["train"].label_offset) == ("fifo", (0, -40))
    assert net.references == {
        "again": Reference("again", "Fitters", (40, 200)),
        "inner": Reference("inner", "train[0].unit[0].Up"),
    }
    assert [arc.via for arc in net.arcs.values()] == ["again", "inner", ""]
    assert [arc.source for arc in net.arcs.values()] == ["Fitters", "train[0].unit[0].Up", "spare.Down"]
    assert net.subnets["Unit"] is net.subnets["Train"].subnets["Unit"]
    result = spn.solve(net, steady=True)
    found = [result[name].value[0] for name in ("units", "spare[0].up", "spare[1].up", "other.up", "watch")]
    assert found == pytest.approx([2 / 3 + 1 / 4 + 2 / 3, 1 / 2, 0, 1 / 10, 2 / 3])


def test_it_is_valid_pnml_but_for_special_arcs(grammar):
    grammar.assertValid(etree.fromstring(re.sub("<arctype>.*</arctype>", "", TEXT).encode()))


def test_a_subnet_is_stored_once():
    assert len(own.dumps(plant(10_000))) == len(own.dumps(plant(6))) + len("0000")
    net = spn.Net()
    for name in "ab":
        shell = spn.Net(name=name)
        shell.add_instance("x", unit())
        net.add_instance(name, shell)
    assert own.dumps(net).count(b'id="Down"') == 1 and own.loads(own.dumps(net)) == net


def test_subnets_of_one_name_stay_apart_and_unused_ones_are_kept():
    net, shell = spn.Net(), spn.Net(name="Shell <1>\x07")
    shell.add_instance("x", unit().with_values({"lam": 2}), "0", values={"lam": [], "what ever": ' "<&\n'})
    net.add_instance("shell", shell)
    net.add_instance("x", unit())
    net.add_instance("gone", "weld")
    del net.instances["gone"]
    assert own.loads(own.dumps(net)) == net and "Weld" in net.subnets


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *((old, "1") for old in ("average(A > 0)", "(ever(A))", "1. if A else 2", "sum + tanh", "oops(", "m + A")),
        *((old, "1") for old in ("lognormal(mu=1, sigma=2)", "interp(t, [1], [2])", 'tokens("a.b")', "not (A) or A")),
        *((new, "2") for new in ("tanh(A)", "EXP(A)", "sum(A, 1)", "[1, 2][A]", "A && A", "A²", "a.b", "π", "1 − A")),
        *((new, "2") for new in ("lognormal(mean=1, sd=2)", "1 - ever(A)", "2 * other", "max([A, 1])", "if(A, 1, 2)")),
    ],
)
def test_only_new_words_in_formulas_need_format_2(formula, expected):
    net = spn.Net()
    net.add_place("A")
    net.add_parameter("m", 1)
    net.measures = {"m": formula, "other": "A"}
    assert version(net) == expected


def test_a_queue_needs_format_2():
    net = spn.Net()
    net.add_place("Crew", order="fifo")
    assert version(net) == "2" and own.loads(own.dumps(net)) == net


def test_reference_places_of_other_tools_are_kept():
    at = '<graphics><position x="{}" y="9"/></graphics>'.format
    nodes = f'<place id="p">{at(1)}</place><referencePlace id="r" ref="p">{at(300)}</referencePlace>'
    net = read(pnml(f'{nodes}<transition id="t">{at(400)}</transition><arc id="a" source="r" target="t"/>'))
    assert list(net.places) == ["p"] and (net.arcs["a"].source, net.arcs["a"].via) == ("p", "r")
    assert own.loads(own.dumps(net)) == net and b'<arc id="a" source="r"' in own.dumps(net)
    assert not net.flatten().references and not edits.delete(net, ["p"]).references
    assert not edits.delete(net, ["r"]).arcs


def test_laying_out_places_every_part_and_changes_no_result():
    net = spn.load(FROZEN)
    placed = arrange(net)
    inner = placed.subnets["Train"].subnets["Unit"]
    assert all(each.position for each in (placed.instances | placed.references | inner.places).values())
    change = Change.between(net, placed)
    assert not change.affects_results and change.reversed().applied_to(placed) == net
    inner.transitions["fail"] = replace(inner.transitions["fail"], formula="2")
    assert Change.between(net, placed).affects_results


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<instance id="unit" subnet="Unit"', '<instance id="unit" subnet="Train"', "contains itself: Train -> Train"),
        ('subnet="Train"', 'subnet="Trian"', "no subnet 'Trian'. Did you mean 'Train'"),
        ('<subnet id="Train"', '<subnet id="Unit"', "defined twice"),
        ('<instance id="other"', '<instance id="spare"', "defined twice"),
        ('<instance id="other"', '<instance id="Nobody"', "used twice"),
        ('<bind port="Crew" place="Crew"', '<bnd port="Crew" place="Crew"', "Did you mean 'bind'"),
        ('<bind port="Crew" place="Crew"', '<bind port="Crew"', "needs the attribute 'place'"),
        ('<bind port="Crew">', '<bind port="Crew" place="A">', "not both"),
        ('<set name="lam">', '<set name="lam" value="1"/><set name="lam">', "two values"),
        ('source="spare.Down"', 'source="spare.Dwn"', "Did you mean 'Down'"),
        ('ref="train[0].unit[0].Up"', 'ref="train[0].unit"', "leads to no place"),
        ('count="2"', 'cont="2"', "Did you mean 'count'"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(old, new, message):
    assert old in TEXT
    with pytest.raises(spn.InputError, match=rf"Line \d+: .*{re.escape(message)}"):
        own.loads(TEXT.replace(old, new, 1).encode())


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [("share", "average(works)", 2), ("deadlock", "ever(deadlock)", 1), ("t", "t * Up", 1), ("n", "tokens(Up)", 1)],
)
def test_only_a_measure_that_names_another_needs_format_2(name, formula, expected, tmp_path):
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_measure("works", "Up > 0")
    net.add_measure(name, formula)
    spn.save(net, tmp_path / "net.pnml")
    assert f'tool="spn" version="{expected}"' in (tmp_path / "net.pnml").read_text()
