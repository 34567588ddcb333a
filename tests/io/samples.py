"""Small files in each dialect, built from their parts."""

from pathlib import Path

from spn.expr.evaluate import Values, evaluate
from spn.io.importers import detect

CASES = Path(__file__).parent / "cases"
FROZEN = Path(__file__).parents[1] / "released" / "0.1.0" / "format1.pnml"


def read(text, **options):
    return detect.read(text.encode(), **options)


def pnml(body, attributes='id="n"'):
    return f"<pnml><net {attributes}>{body}</net></pnml>"


def ours(content):
    return f'<toolspecific tool="spn" version="1">{content}</toolspecific>'


def labels(**values):
    return "".join(f"<{name}><value>{value}</value></{name}>" for name, value in values.items())


def pipe(rate="2", marking="Default,3", weight="Default,1", extra="", timed="true", **more):
    """Tokens move from A to B."""
    return pnml(
        f'<token id="Default"/>{extra}<place id="A">{labels(name="First one", initialMarking=marking, capacity=7)}'
        f'<graphics><position x="10" y="20"/></graphics></place><place id="B">{labels(capacity=0)}</place>'
        f'<transition id="go">{labels(rate=rate, timed=timed, **more)}</transition>'
        f'<arc id="A to go" source="A" target="go">{labels(inscription=weight)}</arc><arc source="go" target="B"/>'
    )


def properties(**values):
    entries = "".join(f'<property key="{key}">{value}</property>' for key, value in values.items())
    return f'<toolspecific tool="StochasticPetriNet" version="0.2">{entries}</toolspecific>'


def stochastic(kind, parameters, type="ptnet", settings="", **more):
    block = properties(distributionType=kind, distributionParameters=parameters, **more)
    return pnml(
        f'{settings}<place id="A"><initialMarking><text>1</text></initialMarking></place><place id="B"/>'
        f'<transition id="go">{block}</transition><arc source="A" target="go"/><arc source="go" target="B"/>',
        f'id="n" type="http://www.pnml.org/version-2009/grammar/{type}"',
    )


def gspn(transition='type="EXP"', marking="1", arc="", extra="", name="page"):
    return (
        f'<gspn name="{name}"><nodes>{extra}<place name="A" marking="{marking}" x="1" y="2"/><place name="B"/>'
        f'<transition name="go" {transition}/></nodes><edges><arc tail="A" head="go" kind="INPUT" {arc}/>'
        '<arc tail="go" head="B" type="OUTPUT"/></edges></gspn>'
    )


def greatspn(*args, **parts):
    return f'<project version="121">{gspn(*args, **parts)}</project>'


def tapaal(transition="", interval="[0,inf)", invariant="&lt; inf"):
    return pnml(
        f'<place id="A" name="A" initialMarking="1" invariant="{invariant}"/><place id="B" initialMarking="0"/>'
        f'<transition id="go" {transition}/><arc source="A" target="go" type="timed" inscription="{interval}"/>'
        '<arc source="go" target="B" type="normal" inscription="1" weight="1"/>'
    )


def first_value(model, node):
    return float(evaluate(node, Values(model.values, model.initial_marking())))
