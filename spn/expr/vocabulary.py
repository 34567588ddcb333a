"""The words of the expression language, other than the distributions."""

from .distributions import DISTRIBUTIONS

KEYWORDS = ("and", "or", "not", "if", "else")
BUILT_IN_NAMES = ("t", "age", "deadlock", "pi", "inf")
MEASURES = ("ever", "time_to", "total", "average")
UNARY_FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "gammafn")
LIST_ARGUMENTS = ("xs", "ys", "values", "probabilities")

# The argument names of everything that can be called. min and max take any number of arguments.
SIGNATURES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*UNARY_FUNCTIONS, *MEASURES), ("x",)),
    "min": ("a", "b"),
    "max": ("a", "b"),
    "interp": ("x", "xs", "ys"),
    "every": ("period", "first"),
    "tokens": ("place",),
    "fired": ("transition",),
    **{name: distribution.arguments for name, distribution in DISTRIBUTIONS.items()},
}
