"""Systems built from subnets against their known answers. Simulations must lie within four standard errors."""

import pytest

import spn
from spn_nets import examples

from .systems import plant, polling_ring, rts_79
from .test_methods import assert_near


@pytest.mark.parametrize(("count", "markings", "waiting"), [(3, 36, 0.1308020365834841), (8, 3072, 0.14378276964032)])
def test_polling_ring(count, markings, waiting):
    result = spn.solve(polling_ring(count), steady=True, tolerance=1e-9)
    assert result.details["markings"] == markings
    assert [result[name].value[0] for name in ("station[0].Full", "station.Full")] == pytest.approx([waiting] * 2)


@pytest.mark.parametrize(("count", "runs", "up"), [(10, 4000, 0.97164), (100, 300, 0.97502), (1000, 16, 0.97578)])
def test_plant(count, runs, up):
    assert_near(spn.simulate(plant(count), times=[10_000], runs=runs, seed=1)["up"], up)


def test_hipps():
    result = spn.simulate(spn.load(examples()["safety_system"]), times=[8760], runs=10**6, seed=1)
    assert_near(result["PFD"], 0.00162090603)
    assert_near(result["PFDavg"], 0.012366032)


def test_rts_79():
    result = spn.simulate(rts_79(), times=[8736], runs=300, seed=1)
    assert_near(result["LOLE"], 9.394175)
    assert_near(result["EENS"], 1176.298)
    assert result["LOLE"].stderr[0] < 1.2
