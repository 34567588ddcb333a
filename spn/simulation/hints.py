"""Tells the user of a plain run when another method would serve better."""

from ..expr.tree import TIME
from ..model import Model
from ..notes import option
from ..results import Result

_FEW_HITS, _MANY_RUNS = 10, 1000


def few_hits(model: Model, result: Result) -> list[str]:
    """A note on the failures that hardly any run saw: ever measures, and places that tokens enter and never leave."""
    runs = result.runs or 0
    if runs < _MANY_RUNS or not result.times[-1]:
        return []
    links = [link for transition in model.transitions for link in transition.arcs]
    sinks = {link.place for link in links if link.produce} - {
        link.place for link in links if link.consume or link.reset
    }
    watched = [m.name for m in model.measures if m.kind == "ever" and TIME not in m.formula.variables]
    estimates = {name: result.measures[name] for name in watched} or {
        model.places[i].id: result.places[model.places[i].id].probability for i in sorted(sinks)
    }
    rare = {name: hits for name, e in estimates.items() if (hits := round(e.value[-1] * runs)) < _FEW_HITS}
    if not rare:
        return []
    name, hits = next(iter(rare.items()))
    label = name if watched else result.places[name].name
    others = f" (and {len(rare) - 1} more like it)" if len(rare) > 1 else ""
    return [
        f"'{label}'{others} was reached in {f'only {hits}' if hits else 'none'} of {runs:,} runs, too few for an "
        f"estimate. For a rare event, use {option('method', 'rare')} {option('target', name)}."
    ]
