"""The words of the expression language, other than the distributions."""

from .distributions import DISTRIBUTIONS

KEYWORDS = ("and", "or", "not", "if", "else")
BUILT_IN_NAMES = ("t", "age", "deadlock", "pi", "inf")
MEASURES = ("ever", "time_to", "total", "average", "occurrences")
UNARY_FUNCTIONS = (
    *("exp", "log", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "tanh", "erf", "gammafn"),
)
AGGREGATES = ("sum", "mean", "min", "max", "any", "all", "atleast")  # These take any number of arguments.
LIST_ARGUMENTS = ("xs", "ys", "values", "probabilities")

# The argument names of everything that can be called.
SIGNATURES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*UNARY_FUNCTIONS, "ln", *MEASURES), ("x",)),
    **dict.fromkeys(AGGREGATES, ("a", "b", "...")),
    "atleast": ("k", "a", "b", "..."),
    "pow": ("x", "y"),
    "mod": ("x", "y"),
    "round": ("x", "digits"),
    "interp": ("x", "xs", "ys"),
    "step": ("x", "xs", "ys"),
    "every": ("period", "first"),
    "tokens": ("place",),
    "fired": ("transition",),
    **{name: distribution.arguments for name, distribution in DISTRIBUTIONS.items()},
}
