"""One way to run any method: spn-run, sweeps, sensitivity and the editor all come through here."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import spn

from .errors import InputError, suggest
from .net import Net
from .results import OnProgress, Result

METHODS = ("simulate", "exact", "enrich", "rare")

_TIMES = ("horizon", "points", "times")
_SAMPLING = ("runs", "seed", "jobs", "precision")

# For each method, over time and in the long run: the function in `spn` and the options that it takes.
_ENGINES = {
    ("simulate", False): ("simulate", (*_TIMES, *_SAMPLING, "max_firings", "sequences")),
    ("simulate", True): ("simulate_steady", _SAMPLING),
    ("exact", False): ("solve", (*_TIMES, "tolerance", "max_states")),
    ("exact", True): ("solve", ("steady", "tolerance", "max_states")),
    ("enrich", False): ("enrich", (*_TIMES, "step")),
    ("rare", False): ("simulate_rare", (*_TIMES, *_SAMPLING, "target")),
    ("rare", True): ("simulate_rare", ("steady", *_SAMPLING, "target")),
}
# A study draws its design from the seed and spreads its points over the jobs, whatever the method. Runs are let
# through too, so that adding --method exact to a command checks its simulation.
_ALWAYS = ("method", "steady", "runs", "seed", "jobs")


@dataclass(frozen=True, kw_only=True)
class Options:
    """A method and its settings, named as the flags of spn-run. None leaves the choice to the net or the method."""

    method: str = "simulate"
    steady: bool = False
    horizon: float | None = None
    points: int | None = None
    times: Sequence[float] | None = None
    runs: int | None = None
    seed: int | None = None
    jobs: int | None = None
    precision: Mapping[str, float] | None = None
    step: float | None = None
    target: str | None = None
    max_firings: int | None = None
    sequences: bool | None = None
    tolerance: float | None = None
    max_states: int | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Options":
        """From a caller's keywords, of which None means the default."""
        known = [field.name for field in fields(cls)]
        for name in settings.keys() - known:
            hint = suggest(name, known) or f" Use any of: {', '.join(known)}."
            raise InputError(f"There is no setting '{name}'.{hint}")
        given = {name: value for name, value in settings.items() if value is not None}
        return cls(**given | ({"times": tuple(map(float, given["times"]))} if "times" in given else {}))

    @property
    def is_random(self) -> bool:
        """Whether the method draws random numbers."""
        return self.method in ("simulate", "rare")

    @property
    def shares_runs(self) -> bool:
        """Whether a cluster can share out the runs of one result."""
        return self.method == "simulate" and not self.steady

    def takes(self, option: str) -> bool:
        """Whether the method has a use for this option."""
        return option in _ENGINES.get((self.method, self.steady), ("", ()))[1]

    def check(self) -> None:
        """Raise InputError for options that do not go together."""
        if self.method not in METHODS:
            hint = suggest(self.method, METHODS) or f" Use one of: {', '.join(METHODS)}."
            raise InputError(f"There is no method '{self.method}'.{hint}")
        if (self.method, self.steady) not in _ENGINES:
            raise InputError(f"--method {self.method} has no long-run form. Drop --steady, or use --method exact.")
        for option, value in vars(self).items():
            granted = option in _ALWAYS or (option == "sequences" and self.method == "rare")  # which always lists them
            if value is not None and not granted and not self.takes(option):
                raise InputError(self._refusal(option))
        if self.times is not None and (self.horizon is not None or self.points is not None):
            raise InputError("Give either --times, or --horizon and --points, but not both.")
        if self.method == "enrich" and self.step is None:
            raise InputError("--method enrich needs a time step. Add, for example, --step 0.1.")
        if self.method == "rare" and not self.target:
            raise InputError("--method rare needs the rare event. Name its measure or place with --target.")

    def _refusal(self, option: str) -> str:
        flag = "--" + option.replace("_", "-")
        if option in _ENGINES[self.method, False][1]:
            return f"{flag} does not go with --steady, which reports the long run. Drop one of them."
        methods = [method for method in METHODS if option in _ENGINES[method, False][1]]
        return f"{flag} does not go with --method {self.method}. Drop it, or use --method {' or '.join(methods)}."


def with_seed(net: Net, options: Options) -> tuple[Options, list[str]]:
    """The options with a definite seed, for work that must share one, and a note if it was drawn."""
    from .simulation.transient import choose_seed

    notes: list[str] = []
    return replace(options, seed=choose_seed(net, options.seed, notes)), notes


def run(
    net: Net,
    options: Options,
    *,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """The result of the chosen method. `client` is a dask.distributed client."""
    options.check()
    function, names = _ENGINES[options.method, options.steady]
    settings = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if client is not None:
        if not options.shares_runs:
            raise InputError("A cluster shares out simulation over time, sweeps and spreads. Drop --scheduler here.")
        settings["client"] = client
    result: Result = getattr(spn, function)(net, **settings, progress=progress, cancel=cancel)
    return result
