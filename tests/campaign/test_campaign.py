"""A quick slice of the campaign, and checks that it would notice a wrong number."""

import math
from dataclasses import replace

import pytest

import spn

from .campaign import FAMILIES, Outcome, judge, model, outcomes, shortfalls
from .reference import Chain


def test_a_model_of_each_family_meets_the_bar():
    found = [each for number in range(len(FAMILIES)) for each in outcomes(number, seed=1)]
    assert not shortfalls(found)
    assert sum(each.method == "exact" and not each.refusal for each in found) >= len(FAMILIES) - 2


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_wrong_value_is_noticed(method):
    _, case = model(0)
    result = spn.run(case.net, times=case.times, method=method, seed=1)
    found = result["life"]
    shift = 20 * (found.high - found.low) + 1e-9 * found.value
    wrong = replace(found, value=found.value + shift, low=found.low + shift, high=found.high + shift)
    assert judge(case, method, result)[0] <= 1
    assert judge(case, method, replace(result, measures=result.measures | {"life": wrong}))[0] > 1


def test_poor_coverage_and_many_warnings_miss_the_bar():
    good = Outcome(0, "", "simulate", 0, covered=((True, True),))
    assert not shortfalls([good] * 100)
    assert shortfalls([good] * 85 + [good._replace(covered=((False, True),))] * 15)
    assert shortfalls([good] * 85 + [good._replace(warning="It may be wrong.")] * 15)


def test_the_reference_chain_keeps_the_digits_of_a_stiff_pair():
    rate, repair = 1e-9, 1.0
    pair = Chain(0, lambda n: [(n + 1, (2 - n) * rate), (n - 1, n * repair)])
    both, share = (lambda n: n == 2), rate / (rate + repair)
    assert pair.steady(both) == pytest.approx(share**2, rel=1e-13, abs=0)
    assert pair.mean(both, [3, 1e5]) == pytest.approx(
        [(share * math.expm1(-3 - 3 * rate)) ** 2, share**2], rel=1e-12, abs=0
    )
    assert pair.time_to(both) == pytest.approx((3 * rate + repair) / (2 * rate**2), rel=1e-13)
