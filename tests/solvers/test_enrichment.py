"""Enrichment's stated error holds, or a warning says that it may not."""

import math

import pytest

import spn

from .nets import build, kanban

HOT = "1e-2 if 30 + 10*sin(2*pi*X/24) > 39 else 1e-5"
SHARE = math.acos(0.9) / math.pi


def one_shot(timing):
    return build({"A": 1, "B": 0}, {"go": ("A", "B", timing)})


@pytest.mark.parametrize("clock", ["t", "age"])
@pytest.mark.parametrize(
    ("rate", "exposure"),
    [(HOT, 960 * (1e-2 * SHARE + 1e-5 * (1 - SHARE))), ("exp(-((X - 500.3) / 0.1)**2)", 0.1 * math.pi**0.5)],
)
def test_what_every_step_misses_is_in_the_error(rate, exposure, clock):
    result = spn.enrich(one_shot(rate.replace("X", clock)), step=96, times=[960])
    assert result["B"].stderr[0] == pytest.approx(-math.expm1(-exposure) - result["B"].value[0], rel=1e-3)
    assert not result.warnings


def test_without_an_exact_solution_a_quick_cycle_has_a_warning():
    (note,) = spn.enrich(one_shot(f"({HOT.replace('X', 't')}) * (1 + age / 1e4)"), step=96, times=[960]).warnings
    assert "'go' has peaks or cycles" in note
    assert "simulate" in note
    assert not spn.enrich(one_shot("age * (2 + sin(t)) / 50"), step=0.1, times=[10]).warnings


def test_refusals_name_only_what_would_help():
    with pytest.raises(spn.InputError, match="longer step, or method='simulate'"):
        spn.enrich(one_shot("t * age"), step=1e-6, times=[1])
    with pytest.raises(spn.InputError, match="too many markings for enrichment") as caught:
        spn.enrich(kanban(3), step=1, times=[1])
    assert "max_states" not in str(caught.value)
