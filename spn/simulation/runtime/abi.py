"""Declares the memory that Python and the compiled kernel share.

A record is a C struct of 8-byte fields, declared by annotations. Python fills numpy arrays of its `dtype`; the kernel
reads and writes the same bytes as attributes. A pair `first`/`last` is a half-open range of another table.
"""

from functools import cache
from typing import Any, NewType, Protocol, TypeVar, get_origin, get_type_hints

import numpy as np

Item = TypeVar("Item")
Bits = NewType("Bits", int)  # unsigned
Formula = int  # a position in `State.code`; 0 is no formula
Term = int  # a formula, or ~slot for one that is just that slot

NONE = -1

# TransitionRecord.kind. All memoryless transitions share one clock, whose rate is the sum of their propensities.
MEMORYLESS, IMMEDIATE, DELAY, HAZARD = range(4)
# The two queues of transitions that are due now.
IMMEDIATES, DUE = range(2)
# What to do for an entry of `State.dependencies`, which is the target, shifted by FLAG_BITS, plus any of these.
# Without CHECK, which asks whether it is enabled, an entry for a disabled transition costs next to nothing.
CHECK, RETIME, RESAMPLE, OBSERVE = 1, 2, 4, 8
FLAG_BITS = 4
# Clock.outcome: fire, look further ahead, or report a bad rate.
FIRES, WAKES, FAILS = range(3)
# Closed forms of a hazard: c (a + b x)^k, c exp(a + b x), and c / ((a + b x)(k + d x)).
POWER, GROWTH, RATIO = range(3)
# Observer.kind
MEAN, TOTAL, AVERAGE, EVER, TIME_TO = range(5)
# State.error: the run may go on; it has met a limit; or a formula has given an impossible value.
FINE, CANCELLED, OUT_OF_CLOCKS, OVERFLOW, ZERO_TIME_LOOP, RUNAWAY = range(6)
BAD_RATE, BAD_DELAY, BAD_WEIGHT, ZERO_WEIGHTS, BAD_ARCS, BAD_VALUE, BAD_MEASURE = range(6, 13)

# The instructions of a curve's interval program, in postfix order.
INTERVAL_OPERATIONS = (
    *("end", "formula", "x", "t", "interp", "step", "keep", "recall", "if"),
    *("neg", "not", "exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "gammafn"),
    *("log2", "tan", "tanh", "erf", "round", "sign"),
    *("+", "-", "*", "/", "%", "**", "min", "max", "<", "<=", "=="),
)
SIMD_WIDTH = 16  # runs side by side in a vector
INTERLEAVED_RUNS = 8  # runs that take turns
NODES = 12  # samples per panel of a curve
MAX_KEYS = 4  # places that a tabulated hazard may depend on
TABLE_SLOTS = 1 << 12
TABLE_PANELS = 1 << 16  # in one table
CACHED_PANELS = 1 << 18  # in all tables of one thread


class Array(Protocol[Item]):
    """This field holds the address of some items, and their number. Only the kernel indexes it."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int) -> Item: ...
    def __setitem__(self, index: int, item: Item) -> None: ...


class Record:
    @classmethod
    @cache
    def fields(cls) -> dict[str, Any]:
        return get_type_hints(cls)

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[Any]:
        codes = {float: "f8", Bits: "u8", Array: "(2,)i8"}
        return np.dtype([(name, codes.get(get_origin(kind) or kind, "i8")) for name, kind in cls.fields().items()])

    @classmethod
    def offset(cls, name: str) -> int:
        """Return the position of a field, in words."""
        return int(cls.dtype().fields[name][1]) // 8  # type: ignore[index]

    @classmethod
    def table(cls, rows: list[dict[str, Any]]) -> Any:
        """Make an array of records. Fields that are left out are 0."""
        return np.array([tuple(row.get(name, 0) for name in cls.fields()) for row in rows], dtype=cls.dtype())


class EnablingTest(Record):
    """Enabling needs low <= values[slot] < high. Each server needs `take` tokens."""

    slot: int
    low: float
    high: float
    take: float


class SlotChange(Record):
    """A firing adds this to a place, or to its own count of firings."""

    slot: int
    delta: float
    twice_base: float  # statistics are summed relative to the initial marking
    formula: Formula  # gives `delta` anew for each firing


class SelfLoop(Record):
    """A firing takes from this place and puts back to it, which may interrupt the clocks that need its tokens."""

    slot: int
    taken: Term
    first_demand: int
    last_demand: int


class ClockDemand(Record):
    transition: int
    take: Term
    read: Term


class Assignment(Record):
    slot: int
    formula: Formula


class DependencyRange(Record):
    first: int
    last: int


class TransitionRecord(Record):
    """The fields are ordered so that refreshing and firing a mass-action transition touch few cache lines."""

    first_change: int
    last_change: int
    first_dependency: int  # its first span
    last_dependency: int
    first_span: int  # the others, each a range of dependencies
    last_span: int
    has_formula_arcs_or_loops: int
    has_assignments: int

    slot: int  # a copy of its first test
    low: float
    high: float
    mass_action: int  # memoryless, with one server, no gate and no formula
    constant: float  # a propensity without a formula is this times the two slots
    factor_a: int
    factor_b: int
    leaf: int  # in the propensity tree
    first_test: int
    last_test: int

    kind: int
    gate: Formula  # the most servers that the guard and the arcs with formula weights allow
    servers: float
    formula: Formula  # the propensity, the delay, or the part of a hazard that no clock changes
    curve: int  # the rest of a hazard
    keeps_age: int
    priority: float
    weight: Formula
    first_loop: int
    last_loop: int
    first_assignment: int
    last_assignment: int


class TransitionStatus(Record):
    active: int  # the servers at work: 0 while it is disabled
    youngest: int  # its running clocks are a doubly linked list
    oldest: int
    paused: int  # a stack of clocks, linked by `older`
    due_count: int  # how many of its clocks are due now
    cursor: int  # while there are such: a clock that is no younger than any of them
    position: int  # in its queue


class Clock(Record):
    transition: int
    due: float  # while paused: the rest of a delay
    residue: float  # what rounding took off `due`
    start: float  # while paused: the age
    outcome: int
    position: int  # in the heap; NONE when due after the horizon; DUE_NOW when due now
    older: int
    younger: int
    timed_at: int  # the step at which a hazard was last sampled


DUE_NOW = -2


class HeapEntry(Record):
    due: float
    clock: int


class Curve(Record):
    """The kernel integrates this function of x, which is `t` or a clock's age."""

    formula: Formula
    pieces: Formula  # gives the closed form that starts at x, if every piece has one
    bounds: int  # the interval program, in `State.code`
    by_age: int
    uses_time: int
    signed: int  # a measure, which may be negative
    tabulated: int
    first_key: int  # the places that it depends on, in `State.code`
    last_key: int
    fixed: int  # whether it is the same function at every call
    max_integral: float  # no integral within the horizon exceeds this
    root: float  # if not 0, the integral from age 0 reaches a target at (target * stretch) ** root, as Weibull's does
    stretch: float


class QuadraturePanel(Record):
    """A curve's integral from `start` is a polynomial in u, which runs from -1 to 1 up to `end`."""

    start: float
    end: float
    before: float  # in a table: the integral from 0 to `start`
    area: float
    bend: float  # at least half the polynomial's second derivative


class HazardTable(Record):
    curve: int  # plus one; 0 marks a free slot
    first: int
    last: int
    end: float
    area: float


class Observer(Record):
    """An observer follows one measure through a run."""

    kind: int
    formula: Formula
    curve: int  # NONE unless it names `t`


class ObserverState(Record):
    value: float
    since: float
    area: float  # up to `since`; for ever and time_to, the time of the hit
    row: int  # the first output time that has not been summed
    hit: int


class Interval(Record):
    low: float
    high: float
    may_break: int  # whether a jump or a kink may lie within


class State(Record):
    """This is all that one thread needs."""

    # The present of a run.
    now: float
    residue: float  # what rounding took off `now`
    stream: Bits
    row: int  # the first output time that is not before now
    steps: int  # since the run began
    error: int
    culprit: int
    bad_value: float
    heap_size: int
    clocks_used: int
    free_clock: int
    instant: float
    instant_steps: int
    instant_limit: int
    witness: int  # the transition that was last seen enabled

    # `live` is one block, reset from `fresh` for each run. It holds the next six arrays, apart from the constants
    # that end `values`.
    live: Array[float]
    fresh: Array[float]
    status: Array[TransitionStatus]
    observed: Array[ObserverState]
    queued: Array[int]  # the length of each queue
    queues: Array[int]  # interleaved
    propensity_tree: Array[float]  # a binary sum tree, with its root at 1
    values: Array[float]  # the slots: tokens, firings, parameters, constants
    heap: Array[HeapEntry]  # the future event list
    clocks: Array[Clock]

    # The net. Two extra transitions follow the real ones: one sets up `fresh`, and one opens each run.
    code: Array[int]
    transitions: Array[TransitionRecord]
    transition_count: int
    place_count: int
    tests: Array[EnablingTest]
    changes: Array[SlotChange]
    loops: Array[SelfLoop]
    demands: Array[ClockDemand]
    assignments: Array[Assignment]
    spans: Array[DependencyRange]
    dependencies: Array[int]
    curves: Array[Curve]
    observers: Array[Observer]
    observers_use_time: int  # whether any measure names `t`
    leaf_count: int  # a power of two: the position of the first leaf
    leaf_transitions: Array[int]  # the transition at each leaf
    even_ties: Array[int]  # for each queue: whether all that can join it have one priority and one weight
    first_redraw: int
    last_redraw: int

    # The job.
    seed: Bits
    first_run: int
    run_count: int
    max_steps: int
    total_steps: int
    stop: Array[int]
    points: int
    times: Array[float]
    edges: Array[float]  # the latest instant that counts as each time; then infinity
    horizon: float  # the last finite edge
    guide: Array[int]  # the row at the start of each of many equal cells of time
    guide_scale: float
    row_size: int
    change_sums: Array[float]  # [row, slot, 3]: changes in the count of runs above 0, the sum and the sum of squares
    sums: Array[float]  # [measure, 3, row]: hits, sums and sums of squares
    value_steps: Array[float]  # [measure, row, 3]: the steps of whole values, yet to be added to `sums`
    samples: Array[float]  # [run, measure] at the last time; empty unless they are wanted

    # Work space for interleaved runs.
    replicas: Array["State"]  # These differ in `live` alone.
    run: int  # within the batch
    opened: int
    node: int
    target: float
    drawn: float
    chosen: int
    rates_only: int  # whether nothing asks which mass-action transitions are enabled

    # Work space for curves.
    origin: float  # t - x
    piece_end: float
    piece: Array[float]  # c, a, b, k, d
    integral: float  # the integral that the last search covered
    outcome: int
    width: float  # of the next panel to try
    mass: float
    undecided_count: int
    stack: Array[Interval]
    nodes: Array[float]
    panels: Array[QuadraturePanel]  # panel 0 is scratch
    coefficients: Array[float]  # NODES + 1 for each panel
    panels_used: int
    tables: Array[HazardTable]
    table_keys: Array[float]  # MAX_KEYS for each table
    tables_used: int


class SimdBatch(Record):
    """Each array holds SIMD_WIDTH items for each slot, node or draw."""

    steps: int
    max_steps: int
    longest: int  # of the runs so far
    opened: int
    closed: int
    initial: Array[float]  # one for each slot
    values: Array[float]
    recorded: Array[float]  # the values at the last output time
    propensity_tree: Array[float]
    targets: Array[float]
    draws: Array[float]
    now: Array[float]
    edge: Array[float]  # of the next output time
    opened_at: Array[float]  # the step
    rows: Array[int]
    streams: Array[Bits]
    bits: Array[Bits]
