"""Derives the importance function from the flows that the pilot runs saw, taken as a Markov chain over the nodes.

A node's importance is its expected score, as in Garvels, van Ommeren and Kroese (2002), "On the importance function in
splitting simulation".
"""

from typing import Any

import numpy as np

from ...results import Floats
from ..runtime.extended_abi import END, HIT, REACHED, START

_LEAK = 1e-12  # keeps a class that was never seen to be left from making the equations singular
_NEARLY_BEST = 1.15
_EVEN_SHARE = 0.15  # of the work goes evenly to all nodes, in case the chain is wrong about some
_ENTRY_WORK = 6.0
MOST_LEVEL = 1e60


class PilotChain:
    def __init__(self, nodes: Any, edges: Any, kind: int) -> None:
        self.nodes, self.kind = nodes, kind
        self.source, self.target, self.flow = edges["source"], edges["target"], edges["flow"]
        self.outflow = np.bincount(self.source, self.flow, len(nodes))

    def values(self, ending: float = 1.0) -> Floats:
        """Return the expected score of a path at each node, if runs ended `ending` times as often."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count, flow = len(self.nodes), np.where(self.target == END, ending, 1.0) * self.flow
        outflow = np.bincount(self.source, flow, count)
        outflow[outflow == 0] = np.inf
        steps = sparse.csc_array((flow / outflow[self.source], (self.source, self.target)), (count, count))
        reward = self.nodes["reward"] / outflow
        reward[HIT] = self.kind == REACHED
        matrix = sparse.csc_array(sparse.eye_array(count) * (1 + _LEAK) - steps)
        # Without pivoting nothing cancels, so the tiny values are as accurate as the large ones.
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        return np.maximum(np.nan_to_num(factors.solve(reward)), 0.0)

    def levels(self, mass: Floats, effort: Floats, cutoff: float) -> Floats:
        """Return levels in proportion to each node's excess over a usual score, scaled for the least error per work.

        `mass` and `effort` are per run. Nodes with less mass than `cutoff` hardly matter.
        """
        values, seen = self.values(), self.outflow > 0
        excess = np.maximum(values - self._usual(values, mass), 0.0)
        excess /= max(excess.max(), 1e-300)
        work = effort + _ENTRY_WORK * mass * (self.nodes["is_firing"] != 0)
        reward = self.nodes["reward"] / np.where(seen, self.outflow, np.inf)
        surprise = (values[self.target] - values[self.source] + reward[self.source]) ** 2 + reward[self.source] ** 2
        noise = mass[self.source] * self.flow / self.outflow[self.source] * surprise
        entered = np.where(self.nodes["is_firing"][self.target], self.target, self.source)

        def badness(scale: float) -> float:
            levels = np.maximum(scale * excess, 1.0)
            return float(
                (noise / np.maximum(levels[self.source], levels[entered])).sum() * (work @ levels + _ENTRY_WORK)
            )

        scales = 2.0 ** np.arange(min(np.log2(1e-1 / cutoff) + 16, np.log2(MOST_LEVEL)))
        scores = np.array([badness(scale) for scale in scales])
        levels = np.maximum(scales[np.argmax(scores <= _NEARLY_BEST * scores.min())] * excess, 1.0)
        each = _EVEN_SHARE * (work @ levels) / max(np.count_nonzero(mass > cutoff), 1)
        even = each / np.maximum(work + _ENTRY_WORK * mass, _ENTRY_WORK * cutoff)
        levels = np.where(seen, np.maximum(levels, even), 0.0)
        levels[START] = 1.0
        return levels

    def _usual(self, values: Floats, mass: Floats) -> Floats:
        """Return for each node the median value of the state classes of its period."""
        usual, period = np.zeros(len(values)), self.nodes["period"]
        states = np.flatnonzero((self.nodes["is_firing"] == 0) & (self.outflow > 0))
        states = states[states > END]
        for each in np.unique(period[states]):
            these = states[period[states] == each]
            these = these[np.argsort(values[these], kind="stable")]
            sums = np.cumsum(mass[these])
            usual[period == each] = values[these[np.searchsorted(sums, sums[-1] / 2)]]
        return usual
