"""A formula from a paper, a spreadsheet or another language works, or its error shows the spelling that does."""

import math
from dataclasses import replace

import pytest

import spn
from spn.model.binding import bind, diagnose
from spn.net.names import bare_names

from .test_language import net_with


def value_of(text, **parameters):
    net = net_with(text)
    for name, value in parameters.items():
        net.add_parameter(name, value)
    model = bind(net)
    return model.number(model.measures[0].formula)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("\u2212z \u2013 1 \u00d7 x \u00f7 2 \u22c5 z", "-z - 1 * x / 2 * z"),
        ("2E\u22126 + 2\u00a0\u00d7\u200910⁻⁶ + 2·10^\u22126 + z²\u200b", "6e-6 + 9"),
        ("(x ≤ z) + 2 * (x ≥ z) + 4 * (x ≠ z) + 8 * (x <> x)", "5"),
        ("x > 0 AND NOT y > 0 Or 0", "1"),
        ("x>0&&!(y>0)||0", "1"),
        ("!0 * z + NOT(0) * z + !!y", "7"),
        ("IF(AND(x > 0, OR(y > 0, z)), 5, 6) + if(0, 1, 2) + and(1, 0)", "7"),
        ("1 IF y > 0 ELSE 7 MOD z", "1"),
        ("z if (x > 0) else 1", "3"),
        ("EXP(1) + Ln(z) + SQRT(4) + π + TRUE", "exp(1) + log(z) + 3 + pi"),
        ("7 % -3 + 7%3", "-1"),
    ],
)
def test_other_spellings_work(typed, plain):
    assert value_of(typed) == pytest.approx(value_of(plain), rel=1e-14)


def test_a_new_word_takes_no_name():
    assert value_of("AND AND NOT NOT + sum(sum, mod mod 4)", AND=1, NOT=-5, sum=2, mod=7) == 1
    assert value_of("NOT - OR if NOT and OR else 0", NOT=5, OR=2) == 3
    assert list(bare_names("a AND NOT b Or SUM(c)")) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("10 %", "", "Write 0.1."),
        ("2.5% * x", "", "Write 0.025."),
        ("5% + x", "", "Write 0.05."),
        ("2E-6/h", "yr", "time unit is 'yr': write 0.017532."),
        ("2e-6 per hour", "h", "time unit is 'h': write 2e-06."),
        ("3 h⁻¹", "d", "write 72."),
        ("50 FIT", "hours", "write 5e-08."),
        ("weibull(2, 36 h)", "days", "time unit is 'days': write 1.5."),
        ("5 min", "", "states no time unit"),
        ("5h", "cycles", "time unit is 'cycles'"),
        ("1,5", "", "as in 1.5."),
        ("weibull(1,5, 100)", "", "as in 1.5."),
        ("exponential(rate=0,25)", "", "as in 0.25."),
        ("1,000", "", "Write 1000 without separators, or 1.000"),
        ("1\u2009000\u2009000", "", "Write 1000000 without separators."),
        ("2 × 10\u22126", "", "Write 10^-6"),
        ("2 x 10^-6", "", "Write 2e-6."),
        ("1.5 E\u22123", "", "Write 1.5e-3."),
        ("1.0D-3", "", "Write 1.0e-3."),
        ("3 * e^(-x)", "", "write exp(x)"),
        ("IF(AND(x > 0, y = 0), 1, 2)", "", "To compare, write =="),
        ("0·5", "", "Write 0.5 or 0 * 5"),
        ("x·z", "", "write x * z"),
        ("!x > 2", "", "not (a > b) or (not a) > b"),
        ("LOG(x)", "", "log10(x), or ln(x)"),
        ("gauss(0, 1)", "", "normal(mean, sd)"),
        ("weibul(1, 2)", "", "Did you mean 'weibull'"),
        ("besselj(1, 2)", "", "The functions are abs, all,"),
        ("x(1 + z)", "", "write x * (...)"),
        ("Fired(a)", "", "Did you mean 'fired'"),
        ("if x then 1 else 2", "", "a if condition else b"),
        ("min(1; 2)", "", "commas between arguments"),
    ],
)
def test_the_error_shows_what_to_write(text, unit, words):
    net = net_with(text)
    net.run = replace(net.run, unit=unit)
    (problem,) = diagnose(net)
    assert words in problem.reason


def test_a_quoted_name_is_left_alone():
    net = spn.Net()
    net.add_place("P", 2, name="load (10 %)")
    net.add_measure("m", 'tokens("load (10 %)") + tokens(“load (10 %)”)')
    assert diagnose(net) == []


def failing_after(delay):
    net = spn.Net()
    net.add_parameter("fixed", "exp(0.1)")
    net.add_place("Up", 1)
    net.add_transition("fail", "Up", [], delay=delay)
    return net


@pytest.mark.parametrize("delay", ["exp(0.1)", "Exp(0.1)", "EXP(fixed) if Up else 1", "5 + exp(0.1)", "2 * Exp(1)"])
def test_exp_as_a_delay_is_warned_of(delay):
    (problem,) = diagnose(net := failing_after(delay))
    assert problem.severity == "warning" and "exponential(rate=...)" in problem.message
    for result in (spn.simulate(net, horizon=2, runs=2, seed=1), spn.solve(net, horizon=2)):
        assert any("exponential(rate=...)" in note for note in result.warnings)


@pytest.mark.parametrize("delay", ["fixed", "5 * exp(-fixed)", "exp(normal(0, 1))", "Exponential(Rate=0.1)"])
def test_other_delays_are_not(delay):
    assert diagnose(failing_after(delay)) == []


@pytest.mark.parametrize(
    ("delay", "expected"),
    [
        ("lognormal(mean=8, sd=3)", {"mean": 8, "std": 3}),
        ("Lognormal(median=8, error_factor=3)", {"median": 8, "top": 24}),
        ("lognormal(median=8, sigma=0.5)", {"median": 8, "mean": 8 * math.exp(0.125)}),
        ("lognormal(mean=8, error_factor=10)", {"mean": 8, "factor": 10}),
    ],
)
def test_lognormals_as_data_books_give_them(delay, expected):
    from spn.expr.evaluate import Values, frozen_distribution

    law = frozen_distribution(bind(failing_after(delay)).transitions[0].formula, Values())
    found = {"mean": law.mean(), "std": law.std(), "median": law.median(), "top": law.ppf(0.95)}
    found["factor"] = found["top"] / found["median"]
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("arguments", ["mean=8, sd=-3", "mean=-8, sd=3", "median=8, error_factor=0.5"])
def test_impossible_lognormals_are_reported(arguments):
    (problem,) = diagnose(failing_after(f"lognormal({arguments})"))
    assert "error factor at least 1" in problem.message
