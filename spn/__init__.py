"""Stochastic Petri nets whose rates depend on time, age and physics.

The names in `__all__` are the public API. Each is imported on first use, so that `import spn` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import VERSION as __version__

if TYPE_CHECKING:
    from .errors import InputError, RunError, SpnError
    from .inference.fit import fit
    from .inference.synthetic import synthetic_readings
    from .io.files import load, save
    from .io.library import load_subnet
    from .net import Net
    from .net.flatten import flatten
    from .reporting.tables import save_result
    from .results import Estimate, Result
    from .simulation.rare.estimate import simulate_rare
    from .simulation.steady_state.estimate import simulate_steady
    from .simulation.token_game import TokenGame
    from .simulation.transient import simulate
    from .solvers.enrichment import enrich
    from .solvers.solve import solve
    from .structural.analysis import structure
    from .studies.automatic import run
    from .studies.factors import sample_factors
    from .studies.histograms import histogram
    from .studies.importance import importance
    from .studies.propagation import spread
    from .studies.sensitivity.study import sensitivity
    from .studies.sweeps import sweep
    from .studies.verification import verify

_HOMES = {
    "Estimate": "results",
    "InputError": "errors",
    "Net": "net",
    "Result": "results",
    "RunError": "errors",
    "SpnError": "errors",
    "TokenGame": "simulation.token_game",
    "enrich": "solvers.enrichment",
    "fit": "inference.fit",
    "flatten": "net.flatten",
    "histogram": "studies.histograms",
    "importance": "studies.importance",
    "run": "studies.automatic",
    "run_automatically": "studies.automatic",  # for the table of methods
    "verify": "studies.verification",
    "sample_factors": "studies.factors",
    "save_result": "reporting.tables",
    "load": "io.files",
    "load_subnet": "io.library",
    "save": "io.files",
    "sensitivity": "studies.sensitivity.study",
    "simulate": "simulation.transient",
    "simulate_rare": "simulation.rare.estimate",
    "simulate_steady": "simulation.steady_state.estimate",
    "solve": "solvers.solve",
    "spread": "studies.propagation",
    "structure": "structural.analysis",
    "sweep": "studies.sweeps",
    "synthetic_readings": "inference.synthetic",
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
    "flatten",
    "histogram",
    "importance",
    "load",
    "load_subnet",
    "run",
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
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spn' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
