"""Stochastic Petri nets whose rates depend on time, age and physics.

The names in `__all__` are the public API. Each is imported on first use, so that `import spn` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import VERSION as __version__

if TYPE_CHECKING:
    from .errors import InputError, RunError, SpnError
    from .formats.files import load, save
    from .formats.report import save_result
    from .net import Net
    from .results import Estimate, Result
    from .simulation.game import TokenGame
    from .simulation.simulate import simulate
    from .simulation.special.rare import simulate_rare
    from .simulation.special.steady import simulate_steady
    from .solvers.enrich import enrich
    from .solvers.solve import solve
    from .solvers.structure.analysis import structure
    from .studies.factors import sample_factors
    from .studies.fit.study import fit
    from .studies.fit.synthetic import synthetic_readings
    from .studies.public import histogram, spread, sweep
    from .studies.sensitivity.study import sensitivity

_HOMES = {
    "Estimate": "results",
    "InputError": "errors",
    "Net": "net",
    "Result": "results",
    "RunError": "errors",
    "SpnError": "errors",
    "TokenGame": "simulation.game",
    "enrich": "solvers.enrich",
    "fit": "studies.fit.study",
    "histogram": "studies.public",
    "sample_factors": "studies.factors",
    "save_result": "formats.report",
    "load": "formats.files",
    "save": "formats.files",
    "sensitivity": "studies.sensitivity.study",
    "simulate": "simulation.simulate",
    "simulate_rare": "simulation.special.rare",
    "simulate_steady": "simulation.special.steady",
    "solve": "solvers.solve",
    "spread": "studies.public",
    "structure": "solvers.structure.analysis",
    "sweep": "studies.public",
    "synthetic_readings": "studies.fit.synthetic",
}

__all__ = [
    "Estimate",
    "InputError",
    "Net",
    "Result",
    "RunError",
    "SpnError",
    "TokenGame",
    "__version__",
    "enrich",
    "fit",
    "histogram",
    "load",
    "sample_factors",
    "save",
    "save_result",
    "sensitivity",
    "simulate",
    "simulate_rare",
    "simulate_steady",
    "solve",
    "spread",
    "structure",
    "sweep",
    "synthetic_readings",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spn' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
