"""Stochastic Petri nets whose rates depend on time, age and physics.

The names in `__all__` are the public API. Each is imported on first use, so that `import spn` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import VERSION as __version__

if TYPE_CHECKING:
    from .errors import Cancelled, InputError, RunError, SpnError, Unsolvable
    from .inference.fit import fit
    from .inference.results import Fit, Fitted, Forecast, History, RemainingLife
    from .inference.synthetic import synthetic_readings
    from .io.files import load, save
    from .io.library import load_subnet
    from .net import Net
    from .net.flatten import flatten
    from .reporting.tables import save_result
    from .results import Convergence, Estimate, PlaceResult, Progress, Result, TransitionResult
    from .simulation.rare.estimate import simulate_rare
    from .simulation.steady_state.estimate import simulate_steady
    from .simulation.token_game import Firing, TokenGame
    from .simulation.transient import simulate
    from .solvers.enrichment import enrich
    from .solvers.solve import solve
    from .structural.analysis import structure
    from .structural.results import Bound, Invariant, Invariants, Structure, Witness
    from .studies.automatic import run
    from .studies.factors import sample_factors
    from .studies.histograms import Histogram, histogram
    from .studies.importance import importance
    from .studies.importance_results import Importance, PartImportance
    from .studies.propagation import Spread, spread
    from .studies.sensitivity.results import Indices, Sensitivity
    from .studies.sensitivity.study import sensitivity
    from .studies.sweep_results import Sweep
    from .studies.sweeps import sweep
    from .studies.verification import verify

_MODULES = {
    "errors": "Cancelled InputError RunError SpnError Unsolvable",
    "inference.fit": "fit",
    "inference.results": "Fit Fitted Forecast History RemainingLife",
    "inference.synthetic": "synthetic_readings",
    "io.files": "load save",
    "io.library": "load_subnet",
    "net": "Net",
    "net.flatten": "flatten",
    "reporting.tables": "save_result",
    "results": "Convergence Estimate PlaceResult Progress Result TransitionResult",
    "simulation.rare.estimate": "simulate_rare",
    "simulation.steady_state.estimate": "simulate_steady",
    "simulation.token_game": "Firing TokenGame",
    "simulation.transient": "simulate",
    "solvers.enrichment": "enrich",
    "solvers.solve": "solve",
    "structural.analysis": "structure",
    "structural.results": "Bound Invariant Invariants Structure Witness",
    "studies.automatic": "run run_automatically",
    "studies.factors": "sample_factors",
    "studies.histograms": "Histogram histogram",
    "studies.importance": "importance",
    "studies.importance_results": "Importance PartImportance",
    "studies.propagation": "Spread spread",
    "studies.sensitivity.results": "Indices Sensitivity",
    "studies.sensitivity.study": "sensitivity",
    "studies.sweep_results": "Sweep",
    "studies.sweeps": "sweep",
    "studies.verification": "verify",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "Bound",
    "Cancelled",
    "Convergence",
    "Estimate",
    "Firing",
    "Fit",
    "Fitted",
    "Forecast",
    "Histogram",
    "History",
    "Importance",
    "Indices",
    "InputError",
    "Invariant",
    "Invariants",
    "Net",
    "PartImportance",
    "PlaceResult",
    "Progress",
    "RemainingLife",
    "Result",
    "RunError",
    "Sensitivity",
    "SpnError",
    "Spread",
    "Structure",
    "Sweep",
    "TokenGame",
    "TransitionResult",
    "Unsolvable",
    "Witness",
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
