"""GreatSPN's files. The values of formulas are those that its editor's own evaluator gave."""

import math
from xml.sax.saxutils import quoteattr

import pytest

import spn
from spn.model.binding import bind

from ..samples import CASES, first_value, greatspn, read


def means(net, **settings):
    return {id: place.tokens.value[-1] for id, place in spn.solve(net, **settings).places.items()}


def test_a_rate_that_is_a_formula_has_one_server():
    net = spn.load(CASES / "formula_rates.PNPRO")
    assert means(net, times=[1]) == pytest.approx({"PA": 10 / math.e, "PB": 9, "PC": 10 / math.e})
    assert "one server" in net.notes[0] and "'formula', 'massaction'" in net.notes[0]


@pytest.mark.parametrize(("rate", "servers"), [("1e-3", "3"), ("r", "3"), ("q", "3"), ("n", "1"), ("(r)", "1")])
def test_only_a_number_or_a_real_parameter_keeps_its_servers(rate, servers):
    extra = '<constant name="r" consttype="REAL" value="2"/><template name="q" type="REAL"/>'
    extra += '<constant name="n" consttype="INTEGER" value="2"/>'
    assert read(greatspn(f'type="EXP" delay="{rate}" nservers="3"', extra=extra)).transitions["go"].servers == servers


def test_arithmetic():
    net = spn.load(CASES / "arithmetic.PNPRO")
    wanted = {"N": 3, "a": -13, "b": 3, "c": 0.5, "d": 1.5, "e": -1, "f": -3, "g": math.exp(-3), "h": 2}
    assert bind(net).parameter_summary() == pytest.approx(wanted)
    assert "minus sign" in net.notes[0] and "'a', 'g'" in net.notes[0]


@pytest.mark.parametrize(
    ("kind", "formula", "value", "noted"),
    [
        ("REAL", "-1/2", -0.5, ""),
        ("REAL", "2-(-3)+4", 1, "joined first"),
        ("REAL", "2*-3+4", -14, "minus sign"),
        ("REAL", "Exp[-0.5]*2+1", 2.213061319425267, ""),
        ("REAL", "(1/2)", 0, "toward zero"),
        ("REAL", "Abs[7/2]+0.5", 3.5, "toward zero"),
        ("REAL", "Min[7/2,9.0]", 3.5, ""),
        ("REAL", "Floor[7/2]+7/2", 6, "toward zero"),
        ("REAL", "If[7/2>3,1,0]", 0, "toward zero"),
        ("REAL", "If[7/2>3.0,1,0]", 1, ""),
        ("REAL", "If[!1>2 && 1>2,1,0]", 0, ""),
        ("REAL", "when 1>0: 7/2; ever 1;", 3, "toward zero"),
        ("REAL", "Pow[2,0-1]", 0, "toward zero"),
        ("REAL", "Mod[7.5,2]", 1.5, ""),
        ("REAL", "Round[0-2.5]", -2, ""),
        ("REAL", "Binomial[5,0]", 0, "Binomial"),
        ("INTEGER", "7/-2*2", -1, "minus sign"),
        ("INTEGER", "Mod[7,0-2]", 1, ""),
        ("INTEGER", "Ceil[Abs[7/2]]", 3, "toward zero"),
        ("INTEGER", "Round[7/2]", 4, ""),
    ],
)
def test_constants(kind, formula, value, noted):
    net = read(greatspn(extra=f'<constant name="k" consttype="{kind}" value={quoteattr(formula)}/>'))
    assert bind(net).parameter_summary()["k"] == pytest.approx(value)
    assert noted in " ".join(net.notes) and bool(noted) == bool(net.notes)


@pytest.mark.parametrize(("rate", "value"), [("0.5 * #A + 1", 2.5), ("#A / 2", 1.5), ("Exp[-#A + 1]", math.exp(-4))])
def test_rates_are_read_as_the_solvers_get_them(rate, value):
    model = bind(read(greatspn(f'type="EXP" delay="{rate}"', "3")))
    assert first_value(model, model.transitions[0].formula) == pytest.approx(value)


@pytest.mark.parametrize("formula", ["-" * 500 + "1", "1" + "+-1" * 500, "e^" * 500 + "1", "(0-1)" + "/2" * 500])
def test_endless_formulas_are_given_up(formula):
    assert read(greatspn(marking=formula)).places["A"].tokens == f"{{{formula}}}"


def test_mass_action_is_noted():
    net = spn.load(CASES / "mass_action.PNPRO")
    assert means(net, times=[1])["B"] == pytest.approx(math.exp(-0.1))
    assert "epimod" in net.notes[0] and "mass action" in net.notes[0]


def test_the_first_page_with_nodes_is_read():
    assert list(spn.load(CASES / "empty_first_page.PNPRO").places) == ["Up"]
    assert spn.io.files.net_names(CASES / "empty_first_page.PNPRO") == ["model"]
    assert "no places" in spn.load(CASES / "empty_first_page.PNPRO", net="blank").notes[0]


@pytest.mark.parametrize(
    ("index", "value"),
    [
        ("P{#Up == 1}", 0.9),
        ("E{ #Down }", 0.1),
        ("100 P{#Up > 0 &amp;&amp; !(#Down > 0)} - lam E{2 * #Down}", 89.98),
        ("E{3 * #Up / 2}", 0.9),
        ("E{#Up + 1 / #Down == 1}", 0.1),
        ("X{fail} + 2.0e1 X{mend}", 21 * 0.09),
    ],
)
def test_measures_and_their_template_values(index, value):
    net = read((CASES / "measures.PNPRO").read_text().replace("P{#Up == 1}", index))
    assert net.parameters["lam"].value == "0.1"
    assert spn.solve(net, steady=True)["measure1"].value[-1] == pytest.approx(value)


def test_what_a_page_of_measures_has_besides():
    text = (CASES / "measures.PNPRO").read_text().replace("<greatspn/>", '<greatspn sol-time="TRANSIENT" time-T="7"/>')
    text = text.replace('"SINGLE_VALUE" single-val="0.1"', '"MULTIPLE_VALUES" multiple-vals="1/4, 2"')
    others = '<formula expr="EF deadlock" language="CTL"/><formula expr="P{#Up > 0} / P{#Nowhere > 0}"/>'
    net = read(text.replace("<formula ", f'{others}<formula comment="Up" '))
    assert (bind(net).parameter_summary(), net.measures, net.run.horizon) == ({"lam": 0.25}, {"Up_": "Up == 1"}, 7)
    assert all(said in " ".join(net.notes) for said in ("lam = 1/4, 2", "EF deadlock", "no translation"))


@pytest.mark.parametrize("name", ["classic.net", "classic.def"])
def test_either_file_of_the_classic_pair_opens_it(name):
    assert means(spn.load(CASES / name), times=[1]) == pytest.approx({"Up": math.exp(-2)})


NET = """|0|
A workshop
|
f   2   3   1   5   2   0   1
N 3 1.0 1.0 0
K -7134 1.0 1.5 0
Up|tag -1 1.0 2.0 1.2 2.2 0
Down 0 3.0 2.0 3.2 2.2 1 0
Up 0 5.0 2.0 5.2 2.2 0
mu 0.5 1.0 0.5 0
G1 0.0 0.0 2
G2 0.0 0.0 7
fail -1 0 0 1 1 2.0 1.0 2 1 2 1 0
   -1 1 2 0
1.5 0.5
1.0 0.5
   1
   1 2 0 0
   0
mend -5.100000e+02 0 0 1 0 2.0 3.0 2 3 2 3 0
   1 2 0 0
   1
   1 1 0 0
   0
check 2.5 0 127 0 0 4.0 1.0 4 1 4 1 0 4.0 4.0 [#Up>0 and #Down<>2]
   1
   1 3 0 0 0.0 0.0 #Up / 2
   1
   20001 3 0 0
drop -1 1 2 1 0 6.0 1.0 6 1 6 1 0
   2 3 0 0
   0
   0
pair 4 2 0 0 0 6.0 3.0 6 3 6 3 0
   0
   0
View1
"""
DEF = """|2
when #Down = 1 & ~(#Up /= 2) o #Down > N : mu;
ever -1.0 + 2 * #Down;
|256
%
|busy 1.0 2.0 : 2 p{#Down > 0}
  + E{#Up | #Down = 0} / N;
|
"""


def classic(folder, net=NET, definitions=DEF, names=("shop.net", "shop.def"), encoding="utf-8"):
    for name, text in zip(names, (net, definitions), strict=True):
        if text is not None:
            (folder / name).write_bytes(text.encode(encoding))
    return spn.load(folder / names[0 if net else 1])


def test_everything_in_a_classic_pair(tmp_path):
    net = classic(tmp_path)
    assert {name: each.value for name, each in net.parameters.items()} == {"N": "3", "K": "", "mu": "0.5"}
    assert {id: place.tokens for id, place in net.places.items()} == {"Up": "N", "Down": "0", "Up_4": "0"}
    assert {id: (t.timing, t.formula or t.weight, t.servers, t.priority) for id, t in net.transitions.items()} == {
        "fail": ("rate", "mu", "inf", "1"),
        "mend": ("rate", "mu if Down == 1 and not Up != 2 or Down > N else -1.0 + 2 * Down", "1", "1"),
        "check": ("delay", "2.5", "1", "1"),
        "drop": ("immediate", "mu", "1", "7"),
        "pair": ("rate", "4", "2", "1"),
    }
    arcs = [(arc.source, arc.target, arc.kind, arc.weight) for arc in net.arcs.values()]
    assert arcs[4:6] == [("check", "Up_4", "normal", "Up // 2"), ("Up_4", "check", "inhibitor", "K")]
    assert (net.transitions["check"].guard, arcs[0][3]) == ("Up > 0 and Down != 2", "1")
    assert (net.places["Up"].position, net.arcs["a1"].bends) == ((120, 240), ((120, 60), (180, 60)))
    assert net.measures == {"busy": "2 * (Down > 0) + Up * (Down == 0) / N"}
    assert [caption.text for caption in net.captions.values()] == ["A workshop"]
    assert bind(net.with_values({"K": 1})).transitions


def test_a_classic_pair_from_windows(tmp_path):
    texts = (text.replace("\n", "\r\n") for text in (NET, DEF))
    assert classic(tmp_path, *texts, ("shop.NET", "shop.DEF"), "utf-16") == classic(tmp_path)


def test_a_net_that_needs_no_partner_opens_without(tmp_path):
    assert "no 'shop.def'" in classic(tmp_path, (CASES / "classic.net").read_text(), None).notes[0]


@pytest.mark.parametrize(
    ("net", "definitions", "message"),
    [
        (NET, None, "'mend' belongs in 'shop.def', which is missing"),
        (None, DEF, "Put 'shop.net'"),
        (NET, "|256\n%\n|\n", "which lacks it"),
        (NET, "EXPORTS", "partner 'shop.def'"),
        (NET[:200], DEF, "ends where"),
        (NET.replace("-1 1 2 0", "-1 9 2 0"), DEF, "Line 14: there is no place number 9"),
        (NET.replace("tag -1", "tag -3"), DEF, "no marking parameter number 3"),
        (NET.replace("1.2 2.2 0", "1.2 2.2 0 1.0 1.0 Colour"), DEF, "Line 7: this is a coloured net"),
        (NET.replace("f   2   3", "f 2 99999999999"), DEF, "line ends where"),
    ],
    ids=range(9),
)
def test_a_broken_classic_pair_is_refused(tmp_path, net, definitions, message):
    with pytest.raises(spn.InputError, match=message):
        classic(tmp_path, net, definitions)
