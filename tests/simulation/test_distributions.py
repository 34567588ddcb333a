import numpy as np
import pytest
from scipy import stats

import spn
from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.evaluate import Values, frozen_distribution
from spn.expr.parser import parse

from .helpers import assert_probability, one_shot

RUNS = 100_000
QUANTILES = [0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999]
CASES = {
    "exponential(rate=2)": stats.expon(scale=0.5),
    "exponential(mean=2)": stats.expon(scale=2),
    "weibull(2, 4)": stats.weibull_min(2, scale=4),
    "weibull(scale=3, shape=0.4)": stats.weibull_min(0.4, scale=3),
    "lognormal(-1, 0.5)": stats.lognorm(0.5, scale=np.exp(-1)),
    "normal(50, 2)": stats.norm(50, 2),
    "truncnormal(5, 2, 4, 9)": stats.truncnorm(-0.5, 2, 5, 2),
    "truncnormal(0, 1, 8, 9)": stats.truncnorm(8, 9),
    "truncnormal(20, 1, 3, 3.01)": stats.truncnorm(-17, -16.99, 20),
    "truncnormal(1, 1, 0.8, 1.5)": stats.truncnorm(-0.2, 0.5, 1),
    "uniform(1, 3)": stats.uniform(1, 2),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=3),
    "gamma(0.3, 2)": stats.gamma(0.3, scale=2),
    "erlang(3, 2)": stats.gamma(3, scale=0.5),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(0.3, 0.6)": stats.beta(0.3, 0.6),
    "pareto(3, 2)": stats.pareto(3, scale=2),
    "poisson(3)": stats.poisson(3),
    "poisson(12345)": stats.poisson(12345),
    "binomial(10, 0.3)": stats.binom(10, 0.3),
    "binomial(1e6, 0.01)": stats.binom(10**6, 0.01),
    "empirical([1, 5, 5, 2])": stats.rv_discrete(values=([1, 2, 5], [0.25, 0.25, 0.5])),
    "categorical([3, 1, 7, 2], [0.2, 0.7, 0, 0.1])": stats.rv_discrete(values=([1, 2, 3], [0.7, 0.1, 0.2])),
}


def check(delay, law, **parameters):
    times = np.unique(law.ppf(QUANTILES))
    result = spn.simulate(one_shot(parameters, delay=delay), times=times, runs=RUNS, seed=1)
    assert_probability(result["B"], law.cdf(times), RUNS)


def test_every_distribution_has_a_case():
    assert {text.split("(")[0] for text in CASES} == set(DISTRIBUTIONS)


@pytest.mark.parametrize("delay", CASES)
def test_delay_follows_its_law(delay):
    check(delay, CASES[delay])


@pytest.mark.parametrize("text", CASES)
def test_preview_is_the_same_law(text):
    points = CASES[text].ppf(QUANTILES)
    assert frozen_distribution(parse(text, None), Values()).cdf(points) == pytest.approx(CASES[text].cdf(points))


def test_bare_normal_delay_is_conditioned_on_being_positive():
    check("normal(0.5, 1)", stats.truncnorm(-0.5, np.inf, 0.5))


def test_exponential_with_a_clock_of_its_own():
    check("exponential(rate=2 * A)", stats.expon(scale=0.5))


def test_a_draw_as_an_argument_is_drawn_once():
    check("poisson(gamma(3, 2))", stats.nbinom(3, 1 / 3))


def test_two_draws_are_independent():
    check("uniform(0, 1) + uniform(0, 1)", stats.triang(0.5, 0, 2))


def test_conditional_picks_a_list():
    law = stats.rv_discrete(values=([1, 2], [0.3 * 0.9 + 0.7 * 0.2, 0.3 * 0.1 + 0.7 * 0.8]))
    check("categorical([1, 2], [0.9, 0.1] if wet else [0.2, 1 - 0.2 * A])", law, wet="binomial(1, 0.3)")


@pytest.mark.parametrize(
    ("delay", "law"), [("exponential(rate=A)", stats.expon()), ("10 + normal(0, 1)", stats.norm(10))]
)
def test_ziggurat_tails(delay, law):
    times, runs = law.ppf([1e-5, 1e-4, 0.01, 0.25, 0.6, 0.99, 0.9995, 0.9999, 0.99999]), 4 * 10**6
    assert_probability(spn.simulate(one_shot(delay=delay), times=times, runs=runs, seed=2)["B"], law.cdf(times), runs)
