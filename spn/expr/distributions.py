"""The one table of distributions. The parser, every method and study, and the editor's forms and previews read it."""

from collections.abc import Callable
from typing import Any, NamedTuple


class CumulativeHazard(NamedTuple):
    """The cumulative hazard H(z, a, b), for every real z, and its inverse (h, a, b) -> z. Numba compiles both."""

    function: Callable[[float, float, float], float]
    inverse: Callable[[float, float, float], float]


class StandardForm(NamedTuple):
    """A draw as shift + scale * Z, where Z has the shape parameters a > 0 and b. All four are formulas.

    Rare-event simulation steers a delay by the `hazard` of Z: the name of one in the kernel, or a pair of functions.
    """

    hazard: str | CumulativeHazard = ""
    shift: str = "0"
    scale: str = "1"
    a: str = "1"
    b: str = "0"


class Distribution(NamedTuple):
    """An entry of the table. Its formulas are written in the expression language, and may name the arguments and `nan`.

    `sample` may call the kernel's primitive draws: _uniform() on (0, 1), _exponential(), _normal(), _gamma(shape),
    _beta(a, b), _poisson(mean), _binomial(n, p) and _truncnormal(low, high). A distribution over lists has no formulas.
    """

    name: str
    arguments: tuple[str, ...]
    summary: str
    defaults: tuple[str, ...]  # what a form starts with
    requirement: str  # `valid`, in words
    valid: str  # a formula: whether the arguments are possible
    sample: str  # a formula: one draw
    freeze: Callable[..., Any]  # (scipy.stats, *arguments) -> a frozen scipy distribution
    standard: StandardForm = StandardForm()
    degenerate: str = "nan"  # a formula: the only value, where the arguments leave no spread
    discrete: bool = False
    bounded: bool = False  # A continuous one has a finite support, whatever its arguments.
    kinks: Callable[[Any], Any] | None = None  # frozen -> where the density jumps or bends, if the arguments move that
    polynomials: str = ""  # those orthogonal under Z, or Stieltjes to construct some; by default a quantile transform
    log_density: Callable[..., Any] | None = None  # (numpy, x, *arguments), where scipy's is too slow
    as_delay: str = ""  # a formula that replaces it as a whole delay
    count_argument: str = ""  # It must be a whole number.
    probability_argument: str = ""  # It holds one probability, or a list of them.

    @property
    def over_lists(self) -> bool:
        return not self.sample

    def frozen(self, *arguments: Any) -> Any:
        from scipy import stats

        return self.freeze(stats, *arguments)


def finite_support(values: Any, weights: Any = None) -> tuple[Any, Any]:
    """Return the distinct values of a list in increasing order, and the total weight of each."""
    import numpy as np

    support, index = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    return support, np.bincount(index, weights).astype(float)


def _table(stats: Any, *lists: Any) -> Any:
    support, mass = finite_support(*lists)
    return stats.rv_discrete(values=(support, mass / mass.sum()))


def _lognormal(stats: Any, mu: Any, sigma: Any) -> Any:
    import numpy as np

    return stats.lognorm(sigma, scale=np.exp(mu))


# How far the probabilities of a categorical may be from adding up to 1; they are then rescaled.
PROBABILITY_SLACK = 1e-6

DISTRIBUTIONS = {
    entry.name: entry
    for entry in (
        Distribution(
            "exponential", ("rate",), "Memoryless; write `rate=` or `mean=`", ("1",),
            "the rate or mean must not be negative", "rate >= 0",
            "_exponential() / rate",
            lambda stats, rate: stats.expon(scale=1 / rate),
            StandardForm("weibull", scale="1 / rate"), degenerate="inf if rate == 0 else nan", polynomials="Laguerre",
        ),
        Distribution(
            "weibull", ("shape", "scale"), "Wear-out for a shape above 1, early failure below", ("2", "1"),
            "shape and scale must be positive", "shape > 0 and scale > 0",
            "scale * _exponential() ** (1 / shape)",
            lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
            StandardForm("weibull", scale="scale", a="shape"),
        ),
        Distribution(
            "lognormal", ("mu", "sigma"), "Its logarithm is normal with mean mu and sd sigma", ("0", "0.5"),
            "sigma and sd must not be negative, a mean or median must be positive, and an error factor at least 1",
            "sigma >= 0",
            "exp(mu + sigma * _normal())",
            _lognormal,
            StandardForm("lognormal", scale="exp(mu)", a="sigma"), degenerate="exp(mu) if sigma == 0 else nan",
        ),
        Distribution(
            "normal", ("mean", "sd"), "As a whole delay, conditioned on being positive", ("1", "0.2"),
            "sd must not be negative", "sd >= 0",
            "mean + sd * _normal()",
            lambda stats, mean, sd: stats.norm(mean, sd),
            StandardForm("normal", "mean", "sd", a="-inf", b="inf"), degenerate="mean if sd == 0 else nan",
            log_density=lambda np, x, mean, sd: -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)),
            as_delay="truncnormal(mean, sd, 0, inf)",
        ),
        Distribution(
            "truncnormal", ("mean", "sd", "low", "high"), "A normal conditioned on lying from low to high",
            ("1", "0.2", "0", "2"),
            "sd must be positive and low below high", "sd > 0 and low < high or sd == 0 and low <= mean <= high",
            "min(high, max(low, mean + sd * _truncnormal((low - mean) / sd, (high - mean) / sd))) if sd else mean",
            lambda stats, mean, sd, low, high: stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd),
            StandardForm("normal", "mean", "sd", a="(low - mean) / sd", b="(high - mean) / sd"),
            degenerate="mean if sd == 0 and low <= mean <= high else nan",
            kinks=lambda frozen: frozen.support(), polynomials="Stieltjes",
        ),
        Distribution(
            "uniform", ("low", "high"), "Equally likely from low to high", ("0", "1"),
            "low must not exceed high, and both must be finite", "0 <= high - low < inf",
            "low + (high - low) * _uniform()",
            lambda stats, low, high: stats.uniform(low, high - low),
            StandardForm("uniform", "low", "high - low"), degenerate="low if low == high else nan",
            bounded=True, kinks=lambda frozen: frozen.support(), polynomials="Legendre",
        ),
        Distribution(
            "triangular", ("low", "mode", "high"), "Rises from low to the mode, and falls to high", ("0", "1", "2"),
            "the mode must lie from low to high", "low <= mode <= high and high - low < inf",
            "low + (mode - low) * sqrt(_uniform()) if _uniform() * (high - low) < mode - low"
            " else high - (high - mode) * sqrt(_uniform())",
            lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
            StandardForm("triangular", "low", "high - low", a="(mode - low) / (high - low)"),
            degenerate="low if low == mode == high else nan",
            bounded=True, kinks=lambda frozen: [*frozen.support(), frozen.ppf(frozen.args[0])], polynomials="Stieltjes",
        ),
        Distribution(
            "gamma", ("shape", "scale"), "Its mean is shape times scale", ("2", "1"),
            "shape and scale must be positive", "0 < shape < inf and scale > 0",
            "scale * _gamma(shape)",
            lambda stats, shape, scale: stats.gamma(shape, scale=scale),
            StandardForm("gamma", scale="scale", a="shape"), polynomials="Laguerre",
        ),
        Distribution(
            "erlang", ("k", "rate"), "The sum of k exponential stages of this rate", ("2", "1"),
            "k must be a positive whole number and the rate positive", "1 <= k < inf and k == floor(k) and rate > 0",
            "_gamma(k) / rate",
            lambda stats, k, rate: stats.gamma(k, scale=1 / rate),
            StandardForm("gamma", scale="1 / rate", a="k"), polynomials="Laguerre", count_argument="k",
        ),
        Distribution(
            "beta", ("a", "b"), "From 0 to 1, with mean a / (a + b)", ("2", "2"),
            "a and b must be positive", "0 < a < inf and 0 < b < inf",
            "_beta(a, b)",
            lambda stats, a, b: stats.beta(a, b),
            StandardForm("beta", a="a", b="b"), bounded=True, polynomials="Jacobi",
        ),
        Distribution(
            "pareto", ("shape", "scale"), "Heavy-tailed, never below the scale", ("3", "1"),
            "shape and scale must be positive", "shape > 0 and scale > 0",
            "scale * exp(_exponential() / shape)",
            lambda stats, shape, scale: stats.pareto(shape, scale=scale),
            StandardForm("pareto", scale="scale", a="shape"), kinks=lambda frozen: frozen.support(),
        ),
        Distribution(
            "poisson", ("mean",), "A count of independent events", ("1",),
            "the mean must lie from 0 to 1e15", "0 <= mean <= 1e15",
            "_poisson(mean)",
            lambda stats, mean: stats.poisson(mean),
            StandardForm(a="mean"), degenerate="0 if mean == 0 else nan", discrete=True, polynomials="Charlier",
        ),
        Distribution(
            "binomial", ("n", "p"), "Successes in n trials of probability p", ("10", "0.5"),
            "n must be a whole number from 0 to 1e15, and p must lie from 0 to 1",
            "0 <= n <= 1e15 and n == floor(n) and 0 <= p <= 1",
            "_binomial(n, p)",
            lambda stats, n, p: stats.binom(n, p),
            StandardForm(a="n", b="p"), degenerate="n * p if n == 0 or p == 0 or p == 1 else nan",
            discrete=True, polynomials="Krawtchouk", count_argument="n", probability_argument="p",
        ),
        Distribution(
            "empirical", ("values",), "One of the listed values, each equally likely", ("[1, 2, 3]",),
            "the values must be numbers", "", "", _table, discrete=True,
        ),
        Distribution(
            "categorical", ("values", "probabilities"), "One of the listed values, with its probability",
            ("[1, 2]", "[0.5, 0.5]"),
            "the probabilities must not be negative and must add up to 1", "", "", _table,
            discrete=True, probability_argument="probabilities",
        ),
    )
}  # fmt: skip
