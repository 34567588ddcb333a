"""A formula that is one call of a distribution, taken apart for a form and put together again."""

from typing import NamedTuple

from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.lexer import tokenize
from spn.expr.vocabulary import SIGNATURES


class CallForm(NamedTuple):
    title: str
    function: str
    arguments: tuple[str, ...]
    defaults: tuple[str, ...]
    summary: str

    def formula(self, values: list[str]) -> str:
        if self.function == "exponential":
            return f"exponential({self.arguments[0]}={values[0]})"
        return f"{self.function}({', '.join(values if values[-1] or self.function != 'every' else values[:1])})"


_TITLES = {"truncnormal": "Truncated normal"}
CALL_FORMS = {
    "exponential": CallForm("Exponential, by its rate", "exponential", ("rate",), ("1",), "Memoryless"),
    "exponential-mean": CallForm("Exponential, by its mean", "exponential", ("mean",), ("1",), "Memoryless"),
    **{
        name: CallForm(_TITLES.get(name, name.capitalize()), name, each.arguments, each.defaults, each.summary)
        for name, each in DISTRIBUTIONS.items()
        if name != "exponential"
    },
    "every": CallForm("Calendar", "every", SIGNATURES["every"], ("10", ""), "Waits for the next of first + k × period"),
}


def split_call(text: str) -> tuple[str, list[str]] | None:
    """Return the key in CALL_FORMS and the text of each argument, or None for any other formula."""
    tokens = list(tokenize(text))[:-1]
    if len(tokens) < 3 or tokens[0].text not in CALL_FORMS or (tokens[1].text, tokens[-1].text) != ("(", ")"):
        return None
    given: list[tuple[str, str]] = []
    depth, first = 0, 2
    for i, token in enumerate(tokens[2:], 2):
        if depth == 0 and (token.text == "," or token is tokens[-1]):
            keyword = tokens[first].text if i > first + 1 and tokens[first + 1].text == "=" else ""
            given.append((keyword, text[tokens[first + 2 * bool(keyword)].start : token.start].strip()))
            first = i + 1
        elif (depth := depth + (token.text in "([") - (token.text in ")]")) < 0:
            return None
    if first != len(tokens):
        return None
    key = "exponential-mean" if tokens[0].text == "exponential" and given[0][0] == "mean" else tokens[0].text
    names = CALL_FORMS[key].arguments
    values = {keyword or "".join(names[i : i + 1]): value for i, (keyword, value) in enumerate(given)}
    if len(values) < len(given) or not set(values) <= set(names) or (key == "exponential" and not given[0][0]):
        return None
    return key, [values.get(name, "") for name in names]
