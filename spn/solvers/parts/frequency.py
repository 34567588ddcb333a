"""How often a condition on several parts turns true, where each part can only bring it nearer or only further.

Each change of a part counts with the probability that the others let it decide. For parts with two states that is the
sum of their failure frequencies, each weighted by its Birnbaum importance.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...results import Floats
from ..job import SolverJob
from ..numerics import chebyshev
from .curves import answered, over_time
from .cycles import are_in_step, common_cycle
from .joint import Chances, Joint, Pair
from .quadrature import Samples, trace

Crossings = Sequence[Chances | None]  # for each source: the counts of its steps towards the condition, if it makes any


def frequency(joint: Joint, crossings: Crossings, job: SolverJob) -> Pair:
    """Return the occurrences per unit of time in the steady state."""
    if are_in_step(joint.sources) and (
        common := common_cycle(joint.sources, zip(joint.sources, crossings, strict=True))
    ):
        count, error = _counted(joint, crossings, common.read, common.edges, period := common.edges[-1:], job)
        return count / period, error / period
    total = np.zeros((2, 1))
    for (step, step_error), counts in zip(joint.steps(answered, np.zeros(1)), crossings, strict=True):
        if counts is not None:
            rate, error = answered(counts)
            total += (step * rate).sum(axis=0), (step_error * (rate + error) + step * error).sum(axis=0)
    return total[0], total[1]


def occurrences(joint: Joint, crossings: Crossings, times: Floats, job: SolverJob) -> Pair:
    """Return the mean counts up to these times."""
    if not times[-1]:
        return np.zeros(1), np.zeros(1)
    curves = {each: over_time(each, times[-1]) for each in (*joint.sources, *crossings) if isinstance(each, Chances)}
    edges = chebyshev.mesh(np.concatenate([each.curves.edges for each in curves.values()]), times[-1])
    return _counted(joint, crossings, lambda at, chances: curves[chances].at(at), edges, times, job)


def _counted(
    joint: Joint,
    crossings: Crossings,
    read: Callable[[Floats, Chances], Pair],
    edges: Floats,
    times: Floats,
    job: SolverJob,
) -> Pair:
    def sample(low: Floats, high: Floats, nodes: Floats) -> Samples:
        values, noise, at = np.zeros(nodes.shape), np.zeros(len(nodes)), nodes.ravel()
        for pair, counts in zip(joint.steps(partial(read, at), at), crossings, strict=True):
            if counts is not None:
                step, step_error, count, error = (each.reshape(-1, *nodes.shape) for each in (*pair, *read(at, counts)))
                rate = chebyshev.slopes(count) * 2 / (high - low)[:, None]
                values += (step * rate).sum(axis=0)
                # By parts, an error in a count shows at the ends of a panel, and with the change of its weight.
                noise += (step_error * np.abs(rate) + 3 * step * error / (high - low)[:, None]).sum(axis=0).max(axis=1)
        return Samples(values[None], noise[None], np.zeros((1, len(nodes))))

    value, error = trace(sample, edges, job).totals(times)
    return value[0], error[0]
