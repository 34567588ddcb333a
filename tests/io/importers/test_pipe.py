"""PIPE 5's rules for empty places, and its files without timing or ids."""

import math

import pytest

import spn
from spn.cli.run import main

from ..samples import CASES, greatspn, pipe, read, stochastic


def test_an_empty_input_place_disables():
    result = spn.solve(spn.load(CASES / "flush.xml"), times=[10])
    assert result.places["Batches"].tokens.value[0] == pytest.approx(1 - math.exp(-10))


@pytest.mark.parametrize(
    ("marking", "weight", "more", "fires"),
    [
        (0, "0", {}, False),
        (1, "0", {}, True),
        (0, "#(B)", {}, False),
        (1, "#(B)", {"infiniteServer": "true"}, False),
        (1, "3 / 2", {}, False),
        (2, "3 / 2", {}, True),
    ],
)
def test_what_an_input_arc_asks(marking, weight, more, fires):
    net = read(pipe(marking=f"Default,{marking}", weight=f"Default,{weight}", **more))
    assert (spn.simulate(net, times=[9], runs=5, seed=1).transitions["go"].firings.value[0] > 0) == fires


@pytest.mark.parametrize("method", ["simulate", "exact"])
def test_a_zero_time_loop_suggests_untimed(method, capsys):
    assert main([str(CASES / "untimed.xml"), "--times", "1", "--runs", "1", "--method", method]) == 1
    assert "--untimed gives" in capsys.readouterr().err.partition("error:")[2]


def test_untimed(capsys):
    assert main([str(CASES / "untimed.xml"), "--times", "1", "--method", "exact", "--untimed"]) == 0
    assert f"{(1 - math.exp(-2)) / 2:.6f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text", [pipe("#(Z)", infiniteServer="true"), greatspn('type="GEN" delay="FN: f"'), stochastic("WEIBULL", "1;2")]
)
def test_untimed_drops_any_timing_and_the_notes_on_it(text):
    net = read(text, untimed=True)
    go = net.transitions["go"]
    assert (go.timing, go.formula, go.servers, len(net.notes)) == ("rate", "1", "1", 1)


def test_a_missing_id_is_made_up():
    net = spn.load(CASES / "empty_id.xml")
    assert spn.solve(net, times=[1]).places["place1"].tokens.value[0] == pytest.approx(math.exp(-2))
    assert "made up" in net.notes[0]


def test_missing_ids_are_refused_only_where_an_arc_is_ambiguous():
    text = (CASES / "empty_id.xml").read_text()
    assert list(read(text.replace("<arc", "<transition/><arc")).transitions) == ["T0", "transition1"]
    with pytest.raises(spn.InputError, match="several nodes have no id"):
        read(text.replace("<transition", "<place/><transition"))
