"""The memory that Python shares with the kernel's second part, beside `spn.simulation.runtime.abi`."""

from .abi import Array, Bits, Formula, Record

# A long run is cut into windows, which end at these shares of its length: two of warm-up, then two that count.
WINDOW_ENDS = (0.1, 0.2, 0.6, 1.0)
WINDOWS = len(WINDOW_ENDS)
SHIFT = 0.05  # each run's windows lie earlier by up to this share, at random, so that no cycle keeps step with them


class Stretch(Record):
    """One slot in one window of one run."""

    area: float
    marked: float  # the time above 0
    squares: float
    moves: float
    end: float  # the value


class Long(Record):
    """A batch of long runs."""

    length: float
    since: Array[float]  # for each slot, its last change
    held: Array[float]  # and its value since then
    stretches: Array[Stretch]  # [run, window, slot]
    readings: Array[float]  # [run, measure, 3, window], as `State.sums`
    waiting: Array[int]  # for each transition, the runs that ended with it enabled
    alive: int  # the runs that ended with anything enabled


MAX_PATH = 512  # firings in a failure sequence
SEQUENCE_SLOTS = 1 << 12


class Word(Record):
    """Indexing an array of these gives an address, to copy from or to."""

    word: int


class Step(Record):
    state: Bits  # the hash of the state that the firing left
    transition: int


class Sequence(Record):
    hash: Bits
    weight: float
    first: int  # in `Trail.letters`
    length: int


class Trail(Record):
    """The way that a run has come, without its loops, and the ways that have led to the target."""

    marking: Bits  # the sum of the slots, each times its salt
    variables: Bits  # a hash of the assigned parameters, rounded
    length: int

    steps: Array[Step]
    salts: Array[Bits]  # 0 for the slots that do not bear on the target
    variable_slots: Array[int]
    variable_count: int
    sequences: Array[Sequence]
    sequence_count: int
    letters: Array[int]
    letters_used: int
    letter_limit: int
    total: float  # of all weights, with those that found no room


# The distribution of a delay, as shift + scale * Z. A delay that is none of these is OPAQUE.
OPAQUE, WEIBULL, LOGNORMAL, NORMAL, UNIFORM, TRIANGULAR, GAMMA, BETA, PARETO = range(9)
LAW_FORMULAS = 5  # family, shift, scale, a, b
FUNCTIONS = ("log_ndtr", "ndtri_exp", "gammainc", "gammaincc", "gammaincinv", "gammainccinv", "betainc", "betaincinv")


class RelevantTransition(Record):
    """A transition that bears on the target."""

    transition: int
    first_law: int  # in `Rare.laws`; NONE unless it has a delay with a known distribution
    family: int  # the next three are the quantiles of this Z
    a: float
    b: float
    early: float
    median: float
    late: float
    chance: float  # the expected firings, summed over the steps at which it was enabled
    offers: float  # those steps


class Timer(Record):
    """What is known about a running clock."""

    transition: int  # these two tell whether it is still the same clock
    mark: float  # when a delay is due, or when a rate's clock started
    family: int
    shift: float
    scale: float
    a: float
    b: float
    pace: float  # the length of one stage of a deadline, which is a delay that varies little; 0 for others
    tail: int  # how far it has outlived its distribution, in stages
    next_tail: float  # an age
    spent: float  # its cumulative hazard at the time `spent_at`
    spent_at: float


# Nodes 0 to 2. The others are cells, which are classes of states, and gates, which are firings into a class.
START, HIT, END = range(3)
MAX_NODES, NODE_SLOTS = 12_000, 1 << 15
MAX_EDGES, EDGE_SLOTS = 1 << 17, 1 << 18
MEMO_SLOTS = 1 << 16


class StateClass(Record):
    key: Bits
    place: Bits  # the part of the key that the marking gives
    period: int  # of time
    is_gate: int
    level: float  # how many copies of a path should be here; 0 if not decided
    # What the pilot runs saw:
    mass: float  # entries, as plain runs would make them
    effort: float  # and the work that those would do here
    reward: float  # summed over all copies


class ClassEdge(Record):
    source: int
    target: int
    flow: float  # summed over all copies


# DistanceTerm.operation
ALL, ANY, NEED, UNLESS = range(4)


class DistanceTerm(Record):
    """One step in working out a marking's distance from the target. Its operands come before it."""

    operation: int
    formula: Formula
    cost: float
    first: int  # in `Rare.operands`
    last: int
    value: float


class Memo(Record):
    marking: Bits
    place: Bits


# PendingRetrial.move: stay; let time pass; end the run; fire a due transition, a pooled one, or a running clock.
STAY, WAIT, FINISH, TAKE, POOL, RING = range(6)


class PendingRetrial(Record):
    """Copies of a path that are yet to make their next move."""

    frame: int  # where the state before the move lies in `Rare.arena`
    frame_end: int
    count: int
    move: int
    transition: int
    clock: int
    time: float  # of the move; for new copies, the latest
    hazard: float  # of the transition up to that time
    node: int
    low: float  # the range of their thresholds
    high: float
    level: float


# Rare.kind: whether the target has held, whether it holds at each output time, or for how long it has held.
REACHED, HOLDS, LASTS = range(3)
# Further values of State.error
OUT_OF_MEMORY, OVERWORKED, UNDEFINED = -1, -2, -3


class Rare(Record):
    """A batch of runs with their copies."""

    # The present of one path.
    inside: float  # the target's value
    held: Bits  # the hash of its state
    held_since: float
    damping: float  # of all its levels

    level: float  # its weight is one over this
    threshold: float  # it is dropped when the level falls to this
    node: int
    context: Bits  # what a cell's key holds beside the marking
    period: int
    tick: float  # when the context will next change with time alone
    credit: float  # the fraction of a copy that is carried over

    trail: Trail
    kind: int
    target: Formula
    length: float  # of a long run; 0 over time
    roles: Array[RelevantTransition]
    role_count: int
    ages_matter: int  # whether any of them is not memoryless, and random
    bearing: Array[int]  # for each transition, its role or NONE
    laws: Array[int]
    functions: Array[int]  # the addresses of FUNCTIONS in scipy.special
    timers: Array[Timer]
    period_ends: Array[float]  # then infinity
    state_words: int  # of `State.live`, with the parameters

    terms: Array[DistanceTerm]
    term_count: int  # 0 if cells go by the whole marking
    operands: Array[int]
    sorted: Array[float]
    quantum: float  # of distance
    memos: Array[Memo]
    memoised: int

    learning: int
    ration: float  # of visits to a node in one pilot batch
    nodes: Array[StateClass]
    node_count: int
    node_slots: Array[int]
    edges: Array[ClassEdge]
    edge_count: int
    edge_slots: Array[int]
    crowded: int  # whether a node or an edge found no room
    gives_up: int  # whether that ends the batch

    orders: Array[PendingRetrial]
    order_count: int
    order_limit: int
    arena: Array[Word]
    arena_size: int

    given_slots: Array[int]  # the random parameters that Python draws
    given_count: int
    given: Array[float]  # [run, parameter]
    weights: Array[float]  # of each run's parameters
    weight: float  # the present run's
    run: int  # within the batch
    scores: Array[float]  # [run, output time]
    entries: float  # into the target, as plain runs would make them
    work: int  # in units of about one plain firing
    work_limit: int
