"""The one table of distributions. It drives parsing, sampling, previews and the docs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Distribution:
    """`valid` and `sample` are formulas of the arguments.

    `sample` may call the kernel's primitive draws: _uniform() on (0, 1), _exponential(), _normal(), _gamma(shape),
    _beta(a, b), _poisson(mean), _binomial(n, p) and _truncnormal(low, high). The two distributions over lists have
    neither formula.
    """

    name: str
    arguments: tuple[str, ...]
    summary: str
    defaults: tuple[str, ...]  # what a form starts with
    requirement: str  # `valid`, in words
    valid: str
    sample: str
    freeze: Callable[..., Any]  # (scipy.stats, *arguments) -> a frozen scipy distribution
    discrete: bool = False

    def frozen(self, *arguments: Any) -> Any:
        from scipy import stats

        return self.freeze(stats, *arguments)


def _table(stats: Any, values: Any, weights: Any = None) -> Any:
    import numpy as np

    support, index = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    mass = np.bincount(index, weights)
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
        ),
        Distribution(
            "weibull", ("shape", "scale"), "Wear-out for a shape above 1, early failure below", ("2", "1"),
            "shape and scale must be positive", "shape > 0 and scale > 0",
            "scale * _exponential() ** (1 / shape)",
            lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
        ),
        Distribution(
            "lognormal", ("mu", "sigma"), "Its logarithm is normal with mean mu and sd sigma", ("0", "0.5"),
            "sigma must not be negative", "sigma >= 0",
            "exp(mu + sigma * _normal())",
            _lognormal,
        ),
        Distribution(
            "normal", ("mean", "sd"), "As a whole delay, conditioned on being positive", ("1", "0.2"),
            "sd must not be negative", "sd >= 0",
            "mean + sd * _normal()",
            lambda stats, mean, sd: stats.norm(mean, sd),
        ),
        Distribution(
            "truncnormal", ("mean", "sd", "low", "high"), "A normal conditioned on lying from low to high",
            ("1", "0.2", "0", "2"),
            "sd must be positive and low below high", "sd > 0 and low < high or sd == 0 and low <= mean <= high",
            "min(high, max(low, mean + sd * _truncnormal((low - mean) / sd, (high - mean) / sd))) if sd else mean",
            lambda stats, mean, sd, low, high: stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd),
        ),
        Distribution(
            "uniform", ("low", "high"), "Equally likely from low to high", ("0", "1"),
            "low must not exceed high, and both must be finite", "0 <= high - low < inf",
            "low + (high - low) * _uniform()",
            lambda stats, low, high: stats.uniform(low, high - low),
        ),
        Distribution(
            "triangular", ("low", "mode", "high"), "Rises from low to the mode, and falls to high", ("0", "1", "2"),
            "the mode must lie from low to high", "low <= mode <= high and high - low < inf",
            "low + (mode - low) * sqrt(_uniform()) if _uniform() * (high - low) < mode - low"
            " else high - (high - mode) * sqrt(_uniform())",
            lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
        ),
        Distribution(
            "gamma", ("shape", "scale"), "Its mean is shape times scale", ("2", "1"),
            "shape and scale must be positive", "0 < shape < inf and scale > 0",
            "scale * _gamma(shape)",
            lambda stats, shape, scale: stats.gamma(shape, scale=scale),
        ),
        Distribution(
            "erlang", ("k", "rate"), "The sum of k exponential stages of this rate", ("2", "1"),
            "k must be a positive whole number and the rate positive", "1 <= k < inf and k == floor(k) and rate > 0",
            "_gamma(k) / rate",
            lambda stats, k, rate: stats.gamma(k, scale=1 / rate),
        ),
        Distribution(
            "beta", ("a", "b"), "From 0 to 1, with mean a / (a + b)", ("2", "2"),
            "a and b must be positive", "0 < a < inf and 0 < b < inf",
            "_beta(a, b)",
            lambda stats, a, b: stats.beta(a, b),
        ),
        Distribution(
            "pareto", ("shape", "scale"), "Heavy-tailed, never below the scale", ("3", "1"),
            "shape and scale must be positive", "shape > 0 and scale > 0",
            "scale * exp(_exponential() / shape)",
            lambda stats, shape, scale: stats.pareto(shape, scale=scale),
        ),
        Distribution(
            "poisson", ("mean",), "A count of independent events", ("1",),
            "the mean must lie from 0 to 1e15", "0 <= mean <= 1e15",
            "_poisson(mean)",
            lambda stats, mean: stats.poisson(mean), discrete=True,
        ),
        Distribution(
            "binomial", ("n", "p"), "Successes in n trials of probability p", ("10", "0.5"),
            "n must be a whole number from 0 to 1e15, and p must lie from 0 to 1",
            "0 <= n <= 1e15 and n == floor(n) and 0 <= p <= 1",
            "_binomial(n, p)",
            lambda stats, n, p: stats.binom(n, p), discrete=True,
        ),
        Distribution(
            "empirical", ("values",), "One of the listed values, each equally likely", ("[1, 2, 3]",),
            "the values must be numbers", "", "", _table, discrete=True,
        ),
        Distribution(
            "categorical", ("values", "probabilities"), "One of the listed values, with its probability",
            ("[1, 2]", "[0.5, 0.5]"),
            "the probabilities must not be negative and must add up to 1", "", "", _table, discrete=True,
        ),
    )
}  # fmt: skip
