"""The memory that Python shares with the kernel's second part, beside `spn.simulation.records`."""

from ..records import Array, Record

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
