"""Python's own arithmetic is the oracle, for the numpy evaluator and for the compiled formulas."""

import math
import random
from pathlib import Path

import pytest

import spn
from spn.expr.vocabulary import BUILT_IN_NAMES, SIGNATURES
from spn.model.binding import bind, diagnose

NAMES = {"x": 1.5, "y": -2.0, "z": 3.0}
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "floor", "ceil", "sin", "cos")}
FUNCTIONS |= {name: getattr(math, name) for name in ("log2", "tan", "tanh", "erf")} | {"ln": math.log}


def net_with(*measures, compiled=False):
    net = spn.Net()
    net.add_place("P", 2, name="a b")
    for name, value in NAMES.items():
        net.add_parameter(name, f"empirical([{value}])" if compiled else value)
    for i, measure in enumerate(measures):
        net.add_measure(f"m{i}", measure)
    return net


def both_ways(*formulas):
    model = bind(net_with(*formulas))
    result = spn.simulate(net_with(*formulas, compiled=True), times=[0], runs=1, seed=1)
    return [model.number(m.formula) for m in model.measures], [m.value[0] for m in result.measures.values()]


def random_formula(pick, depth):
    if depth == 0:
        return pick.choice([*NAMES, "2", "0.25", "0"])
    a, b, c = (random_formula(pick, pick.randrange(depth)) for _ in range(3))
    operator = pick.choice(["+", "-", "*", "/", "//", "%", "<", "<=", "==", "!=", ">", ">="])
    shapes = [f"{a} {operator} {b}"] * 4 + [
        f"({a})",
        f"-{a}",
        f"-abs({a}) ** {pick.choice([*NAMES, 2, 0.5])}",
        f"({a} if {b} else {c})",
        f"(not {a})",
    ]
    shapes += [f"({a} > 0 and {b} < 1 or {c} == 0)", f"{pick.choice([*FUNCTIONS, 'abs'])}({a})", f"min({a}, {b}, {c})"]
    return pick.choice(shapes)


def test_random_formulas_mean_what_they_mean_in_python():
    pick, expected = random.Random(1), {}
    while len(expected) < 400:
        text = random_formula(pick, 4)
        try:
            value = eval(text, FUNCTIONS | NAMES)
        except (ArithmeticError, ValueError, TypeError):
            continue
        if abs(value) < 1e100:
            expected[text] = float(value)
    for values in both_ways(*expected):
        assert dict(zip(expected, values, strict=True)) == pytest.approx(expected, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-z ^ 2", -9),
        ("2 ** z ** 2", 512),
        ("z ** -1", 1 / 3),
        ("y < x < z", 1),
        ("x and z", 1),
        ("gammafn(x)", math.sqrt(math.pi) / 2),
        ("interp(x, [1, 2], [10, 20]) + interp(z, [1, 2], [10, 20])", 35),
        ("interp(x, [1, 2], [0, z] if y < 0 else [5, 5])", 1.5),
        ("1 if x > 0 else log(y)", 1),
        ("pi / inf", 0),
        ("pow(y, z) + mod(y, z) + log2(2 ** 29 * (z - 2))", 22),
        ("round(x) + 10 * round(x + 1) + 100 * round(y - 0.5) + round(0.49999999999999994 * (z - 2))", -268),
        ("round(pi * z, 2) + round(1234 * z, digits=-2)", 3709.42),
        ("sign(y) + 10 * sign(x) + 100 * sign(x - x)", 9),
        ("sum(x, y, z) + mean(x, y, z, 1.5) + sum([x, z]) + max([x, y])", 9.5),
        ("any(y) + any(0, x - x) + 2 * all(x, y) + all(x, 0)", 3),
        ("atleast(2, z, 0) + 2 * atleast(2, y, x > 2, z) + 4 * atleast(0, 0)", 6),
        ("[x, y, 1 / 0, z][z] + [1, 2][1] ** 2 + [5, 6, 7, 8][0.1 * z * 10]", 15),
        ("([1, 2] if x < 0 else [3, 4, 5])[z - 1]", 5),
        ("step(y, [0, 3], [5, 6]) + 10 * step(z, [0, 3, 3, 4], [1, 2, 3, 4]) + step(2, [y, x, z], [y, x, z])", 36.5),
        (" + ".join(["x"] * 2000), 3000),
    ],
    ids=lambda case: str(case)[:30],
)
def test_what_python_spells_otherwise(text, value):
    assert both_ways(text) == ([pytest.approx(value)], [pytest.approx(value)])


@pytest.mark.parametrize(
    "name", ["lambda", "in", "λ", "故障率", "exp", "µ", "sum", "step", "AND", "NOT", "Exp", "π", "l·l"]
)
def test_any_word_can_be_a_name(name):
    net = net_with(f'{name} * tokens("a b") * P'.replace("µ", "μ"))
    net.add_parameter(name, 7)
    assert spn.simulate(net, times=[0], runs=1, seed=1)["m0"].value == 28


@pytest.mark.parametrize(
    ("text", "words", "column"),
    [
        ("1 + sqr(x)", "Did you mean 'sqrt'", 5),
        ("2 * deadlok", "Did you mean 'deadlock'", 5),
        ("2 x", "Write * to multiply", 3),
        ("0,5", "decimals with a point", 2),
        ("(x + 1", "ends where ')'", 7),
        ("x = 1", "write ==", 3),
        ("exponential(2)", "exponential(rate=...)", 1),
        ("total(1 + ever(P))", "cannot hold another measure", 1),
        ("[1, 2][2]", "from 0 to 1", 8),
        ("[1, 2][0.5]", "whole number", 8),
        ("[1, 2] + 1", "Pick an entry", 1),
        ("step(x, [2, 1], [1, 2])", "increasing order", 1),
        ("lognormal(mean=1, sigma=2)", "say which is meant", 1),
        ("interp(x, [1, 2], [1])", "equally long", 1),
        ("__import__('os')", "no function", 1),
        ("(" * 5000 + "1" + ")" * 5000, "nests deeper", 129),
        ("-" * 5000 + "x", "nests deeper", 129),
    ],
    ids=lambda case: str(case)[:20],
)
def test_an_error_has_its_column_and_its_fix(text, words, column):
    (problem,) = diagnose(net_with(text))
    assert words in problem.message and problem.column == column and "'m0'" in problem.message


def test_the_manual_lists_every_word():
    page = (Path(__file__).parents[2] / "docs" / "expressions.md").read_text(encoding="utf-8")
    assert [word for word in (*SIGNATURES, *BUILT_IN_NAMES) if f"`{word}" not in page] == []
