"""What each tool's numbers mean. Delays are simulated, and compared with scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

import spn
from spn.io import files
from spn.model.binding import bind
from spn.net import Caption
from tests.simulation.helpers import assert_mean, assert_probability

from ..samples import first_value, greatspn, gspn, labels, pipe, pnml, properties, read, stochastic, tapaal

RUNS = 20_000
TIMES = np.array([0.3, 1.1, 2.4, 3.2, 4.7])
CORE = "pnmlcoremodel"


def run(net):
    return spn.simulate(net, times=TIMES, runs=RUNS, seed=1)


def general(density):
    return greatspn(f'type="GEN" delay="{density}"')


DELAYS = {
    "prom exponential": (stochastic("EXPONENTIAL", "2"), stats.expon(scale=2).cdf),
    "prom uniform": (stochastic("UNIFORM", "1;3"), stats.uniform(1, 2).cdf),
    "prom normal": (stochastic("NORMAL", "3;0,5"), stats.norm(3, 0.5).cdf),
    "prom lognormal": (stochastic("LOGNORMAL", "0.5;0.8"), stats.lognorm(0.8, 0, np.exp(0.5)).cdf),
    "prom gamma": (stochastic("GAMMA", "3;0.5"), stats.gamma(3, 0, 0.5).cdf),
    "prom beta": (stochastic("BETA", "2;5"), stats.beta(2, 5).cdf),
    "prom fixed": (stochastic("DETERMINISTIC", "2"), lambda t: t >= 2),
    "prom observed": (stochastic("GAUSSIAN_KERNEL", "1;1;3;4"), stats.ecdf([1, 1, 3, 4]).cdf.evaluate),
    "pm4py exponential": (stochastic("EXPONENTIAL", "2", CORE), stats.expon(scale=0.5).cdf),
    "pm4py uniform": (stochastic("UNIFORM", "1;3", CORE), stats.uniform(1, 3).cdf),
    "pm4py lognormal": (stochastic("LOGNORMAL", "0.8;1;2"), stats.lognorm(0.8, 1, 2).cdf),
    "pm4py gamma": (stochastic("GAMMA", "3;-1;0.5"), stats.gamma(3, -1, 0.5).cdf),
    "pipe rate": (pipe("0,5", "1"), stats.expon(scale=2).cdf),
    "greatspn rate": (greatspn('type="EXP" delay="1/2"'), stats.expon(scale=2).cdf),
    "greatspn fixed": (general("I[2]"), lambda t: t >= 2),
    "greatspn bare": (general("2.35"), lambda t: t >= 2.35),
    "greatspn uniform": (general("Uniform[1, 3]"), stats.uniform(1, 2).cdf),
    "greatspn triangular": (general("Triangular[1, 2+2]"), stats.triang(0.5, 1, 3).cdf),
    "greatspn erlang": (general("Erlang[2, 3]"), stats.gamma(3, 0, 0.5).cdf),
    "greatspn pareto": (general("Pareto[2, 3]"), stats.pareto(3, 0, 2).cdf),
    "greatspn truncated": (general("TruncatedExp[0.5, 3]"), lambda t: np.where(t < 3, 1 - np.exp(-t / 2), 1)),
    "tapaal untimed": (tapaal('timed="false"'), stats.expon().cdf),
    "tapaal gamma": (tapaal('distribution="gamma" shape="3" scale="0.5"'), stats.gamma(3, 0, 0.5).cdf),
    "tapaal exponential": (tapaal('distribution="exponential" rate="2"'), stats.expon(scale=0.5).cdf),
}


@pytest.mark.parametrize("case", DELAYS)
def test_delays(case):
    text, cdf = DELAYS[case]
    net = read(text)
    assert net.dialect == case.split()[0]
    assert_probability(run(net).places["B"].probability, cdf(TIMES), RUNS)


@pytest.mark.parametrize(
    ("text", "servers"),
    [
        (pipe("0.5"), 1),
        (pipe("0.5", infiniteServer="true"), 3),
        (greatspn('type="EXP" delay="0.5"', "3"), 3),
        (greatspn('type="EXP" delay="0.5" nservers="1"', "3"), 1),
        (greatspn('type="EXP" delay="0.5" nservers="5/2"', "3"), 2),
    ],
)
def test_servers(text, servers):
    from scipy.linalg import expm

    rates = 0.5 * np.minimum(servers, np.arange(4))
    generator = np.diag(rates[1:], -1) - np.diag(rates)
    assert_mean(run(read(text)).places["A"].tokens, [expm(generator * t)[3] @ np.arange(4) for t in TIMES])


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (pipe("#(A) * 2 - 1"), 5),
        (pipe("#(firstONE@Default) / 2"), 1.5),
        (pipe("floor(cap(A) / 2) + ceil(0.2)"), 4),
        (greatspn('type="EXP" delay="Min[#A, 2] + Pow[2, 1 + 2] * Max[1, #B]"', "3"), 10),
        (greatspn('type="EXP" delay="8 - (4 - 1) - 12 / (2 * 3)"'), 3),
        (greatspn('type="EXP" delay="1 + If[#A &gt; 1 &amp;&amp; !(#B == 1), 5, 7]"', "3"), 6),
        (greatspn('type="EXP" delay="when #A &lt; 2 : 1; when #A == 3 : 2; ever 4;"', "3"), 2),
        (greatspn('type="EXP" delay="Mod[7, 4] * Factorial[3] + Binomial[5, 2] + Round[1.6]"'), 30),
        (greatspn('type="EXP" delay="#A"', "7/2 + Floor[7/2 + 0.5]"), 7),
        (
            greatspn(
                'type="EXP" delay="t * pi"', extra='<constant name="t" value="2"/><constant name="pi" value="3"/>'
            ),
            6,
        ),
    ],
)
def test_formulas(text, rate):
    model = bind(read(text))
    assert first_value(model, model.transitions[0].formula) == rate


@pytest.mark.parametrize(
    "text", [general("2 * Exp[-2 * x]"), general("FN: f()"), pipe("#(Z)"), pipe("t"), stochastic("WEIBULL", "1;2")]
)
def test_what_has_no_translation_opens_but_does_not_run(text):
    net = read(text)
    assert any("no translation" in note and "'go'" in note for note in net.notes)
    with pytest.raises(spn.InputError, match="no translation"):
        bind(net)


def test_pipe_labels():
    caption = '<labels x="1" y="2"><text>#A</text></labels>'
    net = read(pipe("3", timed="false", priority=4, orientation=90, weight="Default,#(A,Default) / 2", extra=caption))
    go, first = net.transitions["go"], net.places["A"]
    assert (go.timing, go.weight, go.priority, go.angle) == ("immediate", "3", "4", 90)
    assert (first.name, first.capacity, first.position, net.places["B"].capacity) == ("First one", "7", (25, 35), "")
    assert net.arcs["A to go"].weight == 'floor(tokens("First one") / 2)'
    assert list(net.captions.values()) == [Caption("note1", "#A", (1, 2))]


@pytest.mark.parametrize("name", ["mu", "my rate", "A", "age"])
def test_a_named_rate_overrides_the_label(name):
    link = f'<toolspecific tool="PIPE" version="2.5" rateDefinition="{name}"/></transition>'
    net = read(pipe(extra=f'<definition name="{name}" expression="6"/>').replace("</transition>", link))
    (parameter,) = net.parameters
    model = bind(net.with_values({parameter: f"7 * ({net.parameters[parameter].value})"}))
    assert first_value(model, model.transitions[0].formula) == 42


@pytest.mark.parametrize(("text", "capacity"), [("Default,3", "3"), ("Default,0", "0"), ("0", ""), ("", "")])
def test_storm_capacities(text, capacity):
    place = f'<place id="p">{labels(initialMarking="", capacity=text)}</place>'
    assert read(pnml(place)).places["p"].capacity == capacity


def test_value_labels_alone_say_nothing_of_timing():
    untimed = f'<transition id="t">{labels(name="go")}</transition>'
    assert read(pnml(untimed)).transitions["t"].timing == ""
    assert read(pipe(extra=untimed)).transitions["t"].timing == "immediate"


def test_the_guess_is_shown_and_can_be_overridden():
    text = stochastic("EXPONENTIAL", "4", CORE)
    assert "Guessed that pm4py" in read(text).notes[0]
    assert "dialect='prom'" in read(text).notes[0]
    model = bind(read(text, dialect="ProM"))
    assert model.number(model.transitions[0].formula) == 0.25
    with pytest.raises(spn.InputError, match="cannot be read as prom"):
        read(pipe(), dialect="prom")
    with pytest.raises(spn.InputError, match="dialect='pm4py'"):
        read(stochastic("GAMMA", "1;2;3"), dialect="prom")


def test_prom_settings():
    net = read(stochastic("UNIFORM", "1;2", CORE, properties(timeUnit="hours", executionPolicy="race (age memory)")))
    assert (net.dialect, net.run.unit, net.transitions["go"].memory) == ("prom", "hours", "age")
    net = read(
        stochastic("IMMEDIATE", "", settings=properties(executionPolicy="global preselection"), weight=3, priority=0)
    )
    go = net.transitions["go"]
    assert (go.timing, go.weight, go.priority) == ("immediate", "3", "0")
    assert not go.guard


def preselecting(count, places):
    """Transition k has weight and delay k + 1. The transitions share out the places, which hold a token each."""
    body = properties(executionPolicy="global preselection")
    body += "".join(f'<place id="p{k}"><initialMarking><text>1</text></initialMarking></place>' for k in range(places))
    for k in range(count):
        block = properties(distributionType="DETERMINISTIC", distributionParameters=k + 1, weight=k + 1)
        body += f'<transition id="t{k}">{block}</transition><arc id="a{k}" source="p{k % places}" target="t{k}"/>'
    return read(pnml(body))


@pytest.mark.parametrize("places", [1, 2, 4])
def test_preselection_picks_by_weight_and_not_by_speed(places):
    net = preselecting(4, places)
    assert_probability(spn.simulate(net, times=[1], runs=RUNS, seed=1).transitions["t0"].firings, 1 / 10, RUNS)
    race = spn.simulate(net.with_values({"by_weight": 0}), times=[1], runs=100, seed=1)
    assert race.transitions["t0"].firings.value[0] == 1


def test_preselection_has_a_limit():
    assert bind(preselecting(100, 100)).parameters
    assert "could not be carried over" in " ".join(preselecting(101, 1).notes)


def test_nets_are_picked_and_missing_values_supplied(tmp_path):
    template = '<template name="K" type="INTEGER"/>'
    path = tmp_path / "two nets.xml"
    path.write_text(f"<project>{gspn(name='one')}{gspn(marking='K+1', extra=template, name='two')}</project>")
    assert files.net_names(path) == ["one", "two"]
    assert "'two'" in spn.load(path).notes[0]
    with pytest.raises(spn.InputError, match=r"with_values..'K'"):
        bind(spn.load(path, net="2"))
    assert bind(spn.load(path, net="two", values={"K": 4})).initial_marking()[0] == 5
    with pytest.raises(spn.InputError, match="Did you mean 'two'"):
        spn.load(path, net="twoo")


def test_tapaal_components_are_one_model():
    def component(name, arcs, active="true"):
        nodes = '<place id="S" name="S" initialMarking="0"/><place id="P" initialMarking="1"/><transition id="T"/>'
        return f'<net id="{name}" active="{active}">{nodes}{arcs}</net>'

    first = component("one", '<arc source="S" target="T" inscription="[0,inf)" weight="k"/>')
    second = component("two", '<transportArc source="P" transition="T" target="S" inscription="[0,inf)"/>')
    head = '<shared-place name="S" initialMarking="4"/><constant name="k" value="2"/>'
    net = read(f"<pnml>{head}{first}{second}{component('off', '', 'false')}</pnml>")
    assert {id: place.tokens for id, place in net.places.items()} == {"S": "4", "one.P": "1", "two.P": "1"}
    arcs = [(arc.source, arc.target, arc.weight) for arc in net.arcs.values()]
    assert arcs == [("S", "one.T", "k"), ("two.P", "two.T", "1"), ("two.T", "S", "1")]
    assert "'off'" in net.notes[0]


def test_a_woped_subprocess_replaces_its_transition():
    def step(id):
        return f'<transition id="{id}"/><arc id="a" source="A" target="{id}"/><arc id="b" source="{id}" target="B"/>'

    page = f'<page id="sub"><net><place id="A"/><place id="B"/>{step("inner")}</net></page>'
    places = '<place id="A"><initialMarking><text>1</text></initialMarking></place><place id="B"/>'
    result = run(read(pnml(f'{places}{step("sub")}<toolspecific tool="WoPeD" version="1.0"/>{page}')))
    assert_probability(result.places["B"].probability, stats.expon().cdf(TIMES), RUNS)


def test_a_borrowed_token_is_noted():
    loop = '<arc tail="A" head="peek" kind="INPUT"/><arc tail="peek" head="A" kind="OUTPUT"/></edges>'
    text = greatspn('type="GEN" delay="I[1]"', extra='<transition name="peek" type="EXP"/>').replace("</edges>", loop)
    assert "restart" in read(text).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pipe(extra='<token id="Red"/>'), "coloured"),
        (pipe(weight="Default,0,Red,1"), "coloured"),
        (pipe("1,250"), "may mean 1.25 or 1250"),
        (greatspn(extra='<place name="C" domain="Colour"/>'), "coloured"),
        (greatspn('type="CONT"'), "fluid"),
        (greatspn().replace("INPUT", "OUTPUT"), "wrong way"),
        (tapaal(interval="[2,5]"), "timed-arc"),
        (tapaal(invariant="&lt;= 3"), "timed-arc"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(spn.InputError, match=message):
        read(text)
