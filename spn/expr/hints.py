"""Says how to spell what someone typed in a formula, the way a paper or another program has it."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from .._util.units import seconds_in
from .lexer import Token
from .tree import Node, Op, is_op

_SIGNS = {
    "=": "To compare, write ==.",
    ",": "Write decimals with a point, as in 0.5.",
    ";": "Put commas between arguments, and write decimals with a point.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x) for |x|.",
    "~": "Write 'not'.",
    "!": "For n!, write gammafn(n + 1).",
    "#": "A place's name alone stands for its tokens.",
    "{": "Braces mark an imported formula that has no translation: rewrite it.",
    "?": "Write 'a if condition else b'.",
    "then": "Write 'a if condition else b'.",
    "xor": "Write (not a) != (not b).",
    '"': "Close the quotes.",
    "'": "Close the quotes.",
    "√": "Write sqrt(x).",
    "∞": "Write inf.",
    "±": "For an uncertain value, write normal(mean, sd).",
}
_EQUIVALENTS = {
    word: spelling
    for words, spelling in {
        "log": "log10(x), or ln(x) for the natural logarithm",
        "lg": "log10(x)",
        "log1p": "log(1 + x)",
        "expm1": "exp(x) - 1",
        "power": "pow(x, y)",
        "rem fmod modulo": "mod(x, y)",
        "int trunc fix": "floor(x) or round(x)",
        "ceiling roundup": "ceil(x)",
        "sgn signum": "sign(x)",
        "fabs": "abs(x)",
        "sinh": "(exp(x) - exp(-x)) / 2",
        "cosh": "(exp(x) + exp(-x)) / 2",
        "cot": "1 / tan(x)",
        "erfc": "1 - erf(x)",
        "phi normcdf normsdist pnorm": "(1 + erf(x / sqrt(2))) / 2",
        "factorial fact": "gammafn(n + 1)",
        "tgamma γ": "gammafn(x)",
        "lgamma gammaln": "log(gammafn(x))",
        "avg": "mean(a, b, ...), or average(x) over time",
        "count countif": "sum(a, b, ...)",
        "prod product": "a * b * ...",
        "clip clamp": "min(max(x, low), high)",
        "ifelse iif ite where when cond ifs": "a if condition else b",
        "heaviside indicator": "a condition, such as (t >= 5), which is 1 or 0",
        "koon kofn k_of_n vote at_least": "atleast(k, a, b, ...)",
        "lookup vlookup table piecewise interp1 choose index": "step(x, xs, ys), interp(x, xs, ys) or [a, b, c][i]",
        "m mark marking": "the name of the place alone, or tokens(place)",
        "integral integrate cumulative": "total(x)",
        "p pr prob probability e": "the formula alone as a measure, which gives its mean or its probability",
        "mttf": "time_to(condition)",
        "det deterministic const constant fixed dirac": "the number alone, which is a fixed delay",
        "expo expon exprnd rexp negexp expovariate": "exponential(rate=...) or exponential(mean=...)",
        "wbl wblrnd weib wei rweibull": "weibull(shape, scale)",
        "logn lognorm lognrnd rlnorm log_normal": "lognormal(mu, sigma) or lognormal(mean=..., sd=...)",
        "n norm gauss gaussian normrnd rnorm randn": "normal(mean, sd)",
        "u unif rand random runif": "uniform(low, high)",
        "tri tria triang triangle": "triangular(low, mode, high)",
        "bernoulli": "binomial(1, p)",
        "rayleigh": "weibull(2, scale)",
        "discrete choice": "categorical([values], [probabilities])",
    }.items()
    for word in words.split()
}
_NUMBER = r"(?<![\w.])(?P<number>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_QUANTITY = re.compile(rf"{_NUMBER}\s*(?P<per>(?:1\s*)?/\s*|per\s+)?(?P<unit>[A-Za-z]+)(?P<inverse>\^?\(?-1\)?|⁻¹)?")
_GROUPED = re.compile(r"(?<![\w.])\d{1,3}(?:[,\s'’_]\d{3})+(?:\.\d+)?(?![\w,])")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?:[eE][-+]?\d+)?(?![\w.])")
_PERCENT = re.compile(rf"{_NUMBER}\s*(?P<sign>%(?=\s*(?:$|[)\],*/<>=!×]|[-+−]\s|(?:if|else|and|or)\b))|‰)")
# Copying from a paper flattens a raised exponent, and some journals raise the decimal point.
_LOST_EXPONENT = re.compile(r"(?<![\w.^])(?:10[−–]|(?<=[×·⋅])\s*10-)(?P<digits>\d+)(?![\w.])")
_LOOSE_POWER = re.compile(rf"{_NUMBER}(?:\s*[xX]\s*10\^|\s+[eE](?=[-+−])|D(?=[-+]))(?P<power>[-+−]?\d+)(?![\w.])")
_RAISED_POINT = re.compile(r"(?<![\w.])\d+·(?!10[\^⁻⁺⁰¹²³⁴-⁹−–-]|10\*\*)\d+")
_EXP = re.compile(r"\b(exp)\s*\(", re.IGNORECASE)
_MOST_BRANCHES = 1000
_NEARBY = 60  # characters before an error


def ambiguity(text: str) -> tuple[str, int] | None:
    """Find a number that would parse, but likely not as it was meant. Return the reason and its position."""
    if found := _in_code(_PERCENT, text) if "%" in text or "‰" in text else None:
        share = float(found["number"]) / (100 if found["sign"] == "%" else 1000)
        return f"a formula holds no percentages, since % gives a remainder. Write {share:.12g}.", found.start("sign")
    if text.isascii():
        return None
    if found := _in_code(_LOST_EXPONENT, text):
        digits = found["digits"]
        return f"'{found[0].strip()}' is ambiguous. Write 10^-{digits} for a power, or 10 - {digits}.", found.start()
    if found := _in_code(_RAISED_POINT, text):
        spellings = " or ".join(found[0].replace("·", sign) for sign in (".", " * "))
        return f"'{found[0]}' is ambiguous. Write {spellings}.", found.start()
    return None


def _in_code(pattern: re.Pattern[str], text: str) -> re.Match[str] | None:
    """Find the first match outside the quoted names."""
    if not pattern.search(text):
        return None
    return pattern.search(re.sub(r"\".*?\"|'.*?'|“[^“]*?”", lambda name: "_" * len(name[0]), text))


def for_token(text: str, token: Token, time_unit: str) -> str:
    """Advise on a token that cannot stand where it does."""
    if advice := for_quantity(text, token, time_unit) or for_commas(text, token.start, token.end):
        return advice
    if found := _around(_LOOSE_POWER, text, token.start, token.end):
        return f"Write {found['number']}e{found['power'].replace('−', '-')}."
    if (token.kind in ("name", "number") and token.text.lower() not in _SIGNS) or token.symbol == "(":
        return 'Write * to multiply, and tokens("a name") for a name with spaces.'
    return _SIGNS.get(token.text.lower(), "")


def for_commas(text: str, start: int, end: int) -> str:
    """Advise on a number with a decimal comma or grouped digits that reaches into this part of the text."""
    grouped, decimal = (_around(pattern, text, start, end) for pattern in (_GROUPED, _DECIMAL_COMMA))
    if grouped and not grouped[0].startswith("0"):
        other = f", or {decimal[0].replace(',', '.')} if that is a decimal comma" if decimal else ""
        ambiguous = decimal and decimal[0] == grouped[0]
        return f"Write {re.sub(r'[^0-9.]', '', grouped[0])} without separators{other if ambiguous else ''}."
    return f"Write decimals with a point, as in {decimal[0].replace(',', '.')}." if decimal else ""


def for_quantity(text: str, token: Token, time_unit: str) -> str:
    """Advise on a number with a unit of time, such as 5 h or 2e-6/h, of which the token is a part."""
    found = _around(_QUANTITY, text, token.start, token.end)
    if not found or found.end("number") > token.start:
        return ""
    number, unit, is_rate = float(found["number"]), found["unit"], bool(found["per"] or found["inverse"])
    if unit == "FIT":
        number, unit, is_rate = number * 1e-9, "h", True
    if (given := seconds_in(unit)) is None or (len(unit) == 1 and unit not in "hdsy"):
        return ""
    if (own := seconds_in(time_unit)) is None:
        known = f"the net's time unit is '{time_unit}'" if time_unit else "the net states no time unit"
        return f"A formula holds no units, and {known}: write {number:.12g} if all its times are in {unit}."
    value = number * (own / given if is_rate else given / own)
    return f"A formula holds no units, and the net's time unit is '{time_unit}': write {value:.10g}."


def for_name(text: str, token: Token, time_unit: str) -> str:
    """Advise on a word that names nothing, where it is likely not meant as a name."""
    if "·" in token.text:
        return f"To multiply, write {token.text.replace('·', ' * ')}."
    if token.text.lower() in ("and", "or", "not"):
        return f"Write '{token.text.lower()}'."
    if token.text == "e" and text[token.end :].lstrip().startswith(("^", "**", "⁻")):
        return "For e to the power x, write exp(x)."
    if token.text in ("of", "per") and text[: token.start].rstrip().endswith("%"):
        return "A formula holds no percentages: write 0.1 for 10 %."
    return for_quantity(text, token, time_unit)


def for_function(name: str, known: Iterable[str], is_value: bool) -> str:
    """Advise on a call of an unknown function. `is_value` says that a parameter or a place has its name."""
    word, functions = name.lower()[:100], list(known)
    product = f"For a product with '{name}', write {name} * (...)." if is_value else ""
    if word in _EQUIVALENTS:
        return f"Write {_EQUIVALENTS[word]}. {product}".rstrip()
    if near := get_close_matches(word, functions, n=3):
        return f"Did you mean {' or '.join(map(repr, near))}? {product}".rstrip()
    return product or f"The functions are {', '.join(sorted(functions))}."


def for_delay(text: str, delay: Node) -> str:
    """Warn of an exp() in a delay that was likely meant as the exponential distribution."""
    spellings = _EXP.findall(text)
    if not spellings or not ("Exp" in spellings or _is_fixed_power(delay)):
        return ""
    return (
        f"{spellings[0]}(x) is the number e to the power x, and not random. For the exponential distribution, write "
        "exponential(rate=...). If the number is meant, make it a parameter."
    )


def _is_fixed_power(delay: Node) -> bool:
    """Tell whether a delay, a term of it or a conditional's pick is exp() of something that is not random."""
    branches = [delay]
    for branch in branches:
        if isinstance(branch, Op) and branch.name in ("if", "+") and len(branches) < _MOST_BRANCHES:
            branches += branch.args[-2:]
    return any(is_op(branch, "exp") and not branch.random for branch in branches)


def _around(pattern: re.Pattern[str], text: str, start: int, end: int) -> re.Match[str] | None:
    matches = pattern.finditer(text, max(start - _NEARBY, 0), end + _NEARBY)
    return next((found for found in matches if found.start() < end and found.end() > start), None)
