"""Reads formulas at the end of each run. Unlike a measure, one may combine `ever`, `time_to`, `total` and `average`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..expr.evaluate import Values, evaluate
from ..expr.lexer import tokenize
from ..expr.vocabulary import MEASURES
from ..model.binding import bind
from ..net import Net
from ..net.names import Names
from ..results import Floats

Columns = dict[str, Floats]  # the value in each run, by formula


class Observations:
    """Each text is a measure's name or a formula, which may name measures. `model` has the measures that they need."""

    def __init__(self, net: Net, texts: Iterable[str]) -> None:
        self._formulas = {text: _written_out(net, text) for text in texts}
        self._combined: dict[str, Callable[[Columns], Floats]] = {}
        observed: list[str] = []
        for text, formula in self._formulas.items():
            spans = list(_operands(formula))
            parts = [formula[span] for span in spans]
            if parts != [formula.strip()] and any(part.partition("(")[0].strip() in MEASURES for part in parts):
                self._combined[text] = _combination(text, formula, spans)
            observed += parts if text in self._combined else [formula]
        self.model = bind(replace(net.copy(), measures={formula: formula for formula in observed}))
        self._kinds = {measure.name: measure.kind for measure in self.model.measures}

    def is_wait(self, text: str) -> bool:
        """Tell whether a text is a plain `time_to`."""
        return self._kinds.get(self._formulas[text]) == "time_to"

    def read(self, samples: Floats) -> Columns:
        """Work out the values of each text, from those of the measures [run, measure]."""
        columns = dict(zip(self._kinds, samples.T, strict=True))
        return {
            text: self._combined[text](columns) if text in self._combined else columns[formula]
            for text, formula in self._formulas.items()
        }


def _written_out(net: Net, text: str) -> str:
    """Return the formula, with the name of a measure replaced by that measure's own formula."""
    if text.strip() in net.measures:
        return net.measures[text.strip()]
    taken = {token.start for token, _, _ in Names(net).mentions(text)}
    for token in reversed(list(tokenize(text))):
        end = token.start + len(token.text)
        is_call = text[end:].lstrip().startswith("(")
        if token.kind == "name" and token.text in net.measures and token.start not in taken and not is_call:
            text = f"{text[: token.start]}({net.measures[token.text]}){text[end:]}"
    return text


def _operands(formula: str) -> Iterator[slice]:
    """Find the parts that the simulator must supply: names, and calls that read the run."""
    tokens, end = list(tokenize(formula)), 0
    for i, token in enumerate(tokens):
        if token.kind != "name" or token.start < end:
            continue
        if tokens[i + 1].text not in ("(", "="):
            yield slice(token.start, token.start + len(token.text))
        elif token.text in (*MEASURES, "tokens", "fired"):
            depth = 0
            for last in tokens[i + 1 :]:
                if not (depth := depth + (last.text == "(") - (last.text == ")")):
                    break
            yield slice(token.start, end := last.start + 1)


def _combination(text: str, formula: str, spans: list[slice]) -> Callable[[Columns], Floats]:
    """The rest of the formula is bound in a net of its own, with an unknown parameter for each operand."""
    outline, rest = Net(), formula
    operands = {f"x{i}": formula[span] for i, span in enumerate(spans)}
    for name, span in reversed(list(zip(operands, spans, strict=True))):
        outline.add_parameter(name, "normal(0, 1)")
        rest = f"{rest[: span.start]}({name}){rest[span.stop :]}"
    outline.add_measure(text, rest)
    try:
        model = bind(outline)
    except InputError as error:  # its further lines would point into the rewritten formula
        raise InputError(str(error).splitlines()[0]) from None

    def combine(columns: Columns) -> Floats:
        values = [columns[operands[parameter.name]] for parameter in model.parameters]
        return np.broadcast_to(evaluate(model.measures[0].formula, Values(values)), len(values[0])).astype(float)

    return combine
