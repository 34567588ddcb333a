"""The elements of a net. They are immutable: to edit one, store a `dataclasses.replace` of it under its key."""

import math
import reprlib
from dataclasses import dataclass

from ..errors import InputError

Point = tuple[float, float]
Formula = str | float
PerCopy = str | tuple[str, ...]  # one text for all copies, or one for each

ARC_KINDS = ("normal", "read", "inhibitor", "reset")
TIMINGS = ("rate", "delay", "immediate")
MEMORIES = ("enabling", "age", "resample")
ORDERS = ("random", "fifo")


@dataclass(frozen=True)
class Place:
    id: str
    name: str = ""
    tokens: str = "0"
    capacity: str = ""  # empty: unlimited
    position: Point | None = None  # of the centre
    label_offset: Point | None = None  # from the centre; None: the default spot
    foreign: tuple[str, ...] = ()  # other tools' toolspecific blocks, as XML
    order: str = "random"  # one of ORDERS: how the immediate transitions that compete for its tokens take turns
    port: bool = False  # In a subnet, it then stands for a place that the enclosing net supplies.

    @property
    def label(self) -> str:
        return self.name or self.id


@dataclass(frozen=True)
class Transition:
    id: str
    name: str = ""
    timing: str = ""  # one of TIMINGS; empty: none was given, which means rate 1
    formula: str = ""  # the rate or the delay
    weight: str = "1"
    priority: str = "1"
    memory: str = "enabling"
    servers: str = "1"
    guard: str = ""
    assign: tuple[tuple[str, str], ...] = ()  # (parameter, formula), carried out in order
    position: Point | None = None
    label_offset: Point | None = None
    angle: float = 0.0  # degrees clockwise; at 0 the bar stands upright
    foreign: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return self.name or self.id


@dataclass(frozen=True)
class Arc:
    id: str
    source: str
    target: str
    kind: str = "normal"
    weight: str = "1"
    bends: tuple[Point, ...] = ()
    foreign: tuple[str, ...] = ()
    via: str = ""  # the reference place to which it is drawn; `source` and `target` name the place itself


@dataclass(frozen=True)
class Reference:
    """A reference place is a second drawing of a place, which saves long arcs. It has no bearing on results."""

    id: str
    place: str  # an id, or a path into an instance
    position: Point | None = None
    label_offset: Point | None = None


@dataclass(frozen=True)
class Instance:
    """An instance puts one copy of a subnet, or an array of copies, into a net. Its id begins their paths.

    A key of `values` is the path of a parameter with that id left out: "scale", "[2].scale" or "valve.rate".
    """

    id: str
    subnet: str  # its key in the net's `subnets`
    count: str = ""  # empty: one copy, whose paths have no index
    ports: tuple[tuple[str, PerCopy], ...] = ()  # (port, path of a place)
    values: tuple[tuple[str, PerCopy], ...] = ()  # (parameter, formula)
    position: Point | None = None
    label_offset: Point | None = None


@dataclass(frozen=True)
class Parameter:
    name: str
    value: str  # empty: the user has yet to supply it
    redraw: str = ""  # "firing", or empty for once per run
    unit: str = ""
    note: str = ""
    low: float | None = None  # These are bounds for a fit.
    high: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high


@dataclass(frozen=True)
class Caption:
    """A caption is a note on the canvas. It has no bearing on results."""

    id: str
    text: str
    position: Point = (0.0, 0.0)  # of the top left corner


@dataclass(frozen=True)
class RunSettings:
    horizon: float | None = None
    points: int | None = None
    runs: int | None = None
    seed: int | None = None
    unit: str = ""


def formula_text(value: Formula) -> str:
    """Return a formula as text. A number keeps every digit."""
    if isinstance(value, str):
        return value
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Give a number, or a formula as a string, and not {reprlib.repr(value)}.") from None
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)
