"""The abstract firing rule for a marking that also holds the order of each queue, as fitting needs it.

Each transition that is served first come, first served has a further place for its *turn*: 1 at the head of its queue,
and 0 outside it. Those that began to wait together share a turn.
"""

import math
from dataclasses import replace

from ..expr.tree import ZERO, Num
from ..model import BoundPlace, Model
from ..model.queues import fifo_queues, waits_at
from .abstract_firing import AbstractFiringRule, AbstractMove, AbstractTransition, Marking, PossibleMoves


def with_turns(model: Model) -> Model:
    """Return the model with the places of the turns after its own. Its initial marking must be fixed."""
    names = [f"turn({model.transitions[i].name})" for queue in fifo_queues(model) for i in queue]
    if not names:
        return model
    blank = replace(model, places=(*model.places, *(BoundPlace(name, name, ZERO, math.inf) for name in names)))
    turns = QueuedFiringRule(blank).lined_up(tuple(map(int, blank.initial_marking())))[len(model.places) :]
    added = (BoundPlace(name, name, Num(float(turn)), math.inf) for name, turn in zip(names, turns, strict=True))
    return replace(model, places=(*model.places, *added))


class QueuedFiringRule(AbstractFiringRule):
    """The model is one `with_turns`, and the conditions of the transitions that queue are known."""

    def __init__(self, model: Model, unknown: frozenset[int] = frozenset()) -> None:
        super().__init__(model, unknown)
        self.queues, self.queue_of = fifo_queues(model), {}
        members = [i for queue in self.queues for i in queue]
        self.turn = {i: place for place, i in enumerate(members, len(model.places) - len(members))}
        self.waiters = {}  # the transitions without the arcs at which they wait
        for i in members:
            own = model.transitions[i]
            others = tuple(arcs for arcs in own.arcs if not waits_at(model, own, arcs))
            self.waiters[i] = AbstractTransition(replace(own, arcs=others), model, self.term)

    def lined_up(self, marking: Marking, fired: int = -1) -> Marking:
        """Update the turns: newcomers share the last, and the gaps that others have left are closed."""
        tokens = list(marking)
        for queue in self.queues:
            held = {i: marking[self.turn[i]] * (i != fired) for i in queue if self.waiters[i].attempt(marking)}
            order = sorted({turn or math.inf for turn in held.values()})
            for i in queue:
                tokens[self.turn[i]] = order.index(held[i] or math.inf) + 1 if i in held else 0
        return tuple(tokens)

    def possible_moves(self, marking: Marking) -> PossibleMoves:
        found = super().possible_moves(marking)
        if not self.queues:
            return found
        moves = [m._replace(target=m.target and self.lined_up(m.target, m.transition)) for m in found.moves]
        return found._replace(moves=moves)

    def immediate_moves(self, enabled: list[AbstractMove], marking: Marking) -> list[AbstractMove]:
        behind: set[int] = set()
        for queue in self.queues:
            turns = {i: marking[self.turn[i]] for i, *_ in enabled if i in queue}
            behind.update(i for i, turn in turns.items() if turn > min(turns.values()))
        return super().immediate_moves([move for move in enabled if move.transition not in behind], marking)
