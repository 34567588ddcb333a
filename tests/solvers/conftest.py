from importlib import import_module

import pytest


@pytest.fixture
def as_one_part(monkeypatch):
    """Make `spn.solve` hand a net to the solvers whole, even if its parts are independent or identical."""
    module = import_module("spn.solvers.solve")
    monkeypatch.setattr(module, "by_parts", lambda model, job, times, _: module.undivided(model, job, times))
