import math

import pytest

import spn
from spn.methods import Options, run

from .studies.small import decay


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"step": 0.1}, "`step` does not go with method='simulate'"),
        ({"target": "Down"}, "use method='rare'"),
        ({"method": "exact", "precision": {"Up": 0.1}}, "`precision` does not go with method='exact'"),
        ({"method": "enrich"}, "needs a time step"),
        ({"method": "enrich", "step": 1, "steady": True}, "no steady state"),
        ({"method": "rare"}, "`target`"),
        ({"steady": True, "horizon": 5}, "`horizon` does not go with `steady`"),
        ({"times": [1], "points": 5}, "not both"),
    ],
)
def test_senseless_options_are_refused(options, message):
    with pytest.raises(spn.InputError, match=message):
        run(decay(), Options(**options))


def test_a_misspelt_keyword_is_named():
    with pytest.raises(spn.InputError, match=r"no setting 'rusn'\. Did you mean 'runs'"):
        spn.sweep(decay(), {"k": [1, 2]}, rusn=10)


def test_each_method_is_reached():
    exact = run(decay(), Options(method="exact", times=[1]))
    enriched = run(decay(), Options(method="enrich", step=0.25, times=[1]))
    assert exact["Up"].value[0] == pytest.approx(math.exp(-1), rel=1e-6)
    assert enriched["Up"].value[0] == pytest.approx(0.75**4)
    assert run(decay(), Options(runs=10, seed=0)).runs == 10
