"""The contract's semantics written out the slow, obvious way: no dependency graph, no sum tree, no closed forms.

It shares no code with the kernel. Formulas are Python expressions, and a hazard is linear in time between firings,
so that its integral is kept exactly.
"""

import math
from dataclasses import dataclass
from functools import cache


@cache
def compiled(formula):
    return compile(formula, "formula", "eval")


@dataclass
class Clock:
    left: float  # of the delay, or of the unit exponential
    age: float = 0.0


class SlowRun:
    def __init__(self, net, random):
        self.net, self.random, self.now = net, random, 0.0
        self.marking = {id: int(place.tokens) for id, place in net.places.items()}
        self.fired = dict.fromkeys(net.transitions, 0)
        self.running = {id: [] for id in net.transitions}  # oldest first
        self.paused = {id: [] for id in net.transitions}
        self.arcs = {id: [a for a in net.arcs.values() if id in (a.source, a.target)] for id in net.transitions}
        self.firings, self.ready_since = 0, {}  # when each waiter's other conditions became true, in firings
        self.update_clocks()

    def value(self, formula, **clocks):
        draws = {"uniform": self.random.uniform, "weibull": lambda k, s: self.random.weibullvariate(s, k)}
        return eval(compiled(formula), {**self.marking, **draws, **clocks})

    def weights(self, id, kind, outgoing=False):
        totals = {}
        for arc in self.arcs[id]:
            if arc.kind == kind and (arc.source == id) == outgoing:
                place = arc.target if outgoing else arc.source
                totals[place] = totals.get(place, 0) + self.value(arc.weight)
        return totals

    def taken(self, id):
        inputs, resets = self.weights(id, "normal"), self.weights(id, "reset")
        return {p: 0 if p in resets else count - inputs.get(p, 0) for p, count in self.marking.items()}

    def after(self, id):
        outputs = self.weights(id, "normal", outgoing=True)
        return {p: count + outputs.get(p, 0) for p, count in self.taken(id).items()}

    def supply(self, id, marking, ignored=()):
        if any(marking[p] < weight for p, weight in self.weights(id, "read").items() if p not in ignored):
            return 0
        inputs = self.weights(id, "normal")
        return min((marking[p] // weight for p, weight in inputs.items() if weight and p not in ignored), default=1)

    def servers(self, id, ignored=()):
        """How many clocks it would run, if its arcs with the `ignored` places were no hindrance."""
        transition, after = self.net.transitions[id], self.after(id)
        if (
            any(self.marking[p] >= weight for p, weight in self.weights(id, "inhibitor").items() if p not in ignored)
            or not self.value(transition.guard or "True")
            or any(after[p] > float(self.net.places[p].capacity or "inf") for p in after if p not in ignored)
        ):
            return 0
        return min(float(transition.servers), self.supply(id, self.marking, ignored))

    def fifo_places(self, id):
        immediate = self.net.transitions[id].timing == "immediate"
        return {p for p in self.weights(id, "normal") if immediate and self.net.places[p].order == "fifo"}

    def came_before(self, other, id):
        """Whether both are in one queue, and the other has waited longer."""
        places = self.fifo_places(id)
        for _ in self.marking if places else ():
            places = places.union(*(more for more in map(self.fifo_places, self.net.transitions) if more & places))
        return bool(places & self.fifo_places(other)) and self.ready_since[other] < self.ready_since[id]

    def trim(self, id, most):
        while len(self.running[id]) > most:
            clock = self.running[id].pop()
            if self.net.transitions[id].memory == "age":
                self.paused[id].append(clock)

    def update_clocks(self):
        for id, transition in self.net.transitions.items():
            if (places := self.fifo_places(id)) and self.servers(id, ignored=places):
                self.ready_since.setdefault(id, self.firings)
            else:
                self.ready_since.pop(id, None)
            servers = self.servers(id)
            self.trim(id, 0 if transition.memory == "resample" else servers)
            while len(self.running[id]) < servers:
                if self.paused[id]:
                    self.running[id].append(self.paused[id].pop())
                elif transition.timing == "rate":
                    self.running[id].append(Clock(self.random.expovariate(1)))
                else:
                    self.running[id].append(Clock(self.value(transition.formula or "0")))

    def line(self, id, clock):
        """The rate at which `left` runs down, now, and its slope."""
        if self.net.transitions[id].timing != "rate":
            return 1, 0
        now, later = (self.value(self.net.transitions[id].formula, t=self.now + d, age=clock.age + d) for d in (0, 1))
        return now, later - now

    def wait(self, id, clock):
        rate, slope = self.line(id, clock)
        root = rate + math.sqrt(max(rate * rate + 2 * slope * clock.left, 0))
        return 2 * clock.left / root if root else math.inf

    def advance(self, until):
        while True:
            due = [(self.wait(id, clock), id, clock) for id in self.running for clock in self.running[id]]
            wait = min((wait for wait, _, _ in due), default=math.inf)
            passed = max(0, min(wait, until - self.now))
            for _, id, clock in due:
                rate, slope = self.line(id, clock)
                clock.left -= rate * passed + slope * passed**2 / 2
                clock.age += passed
            self.now += passed
            if wait > passed + 1e-9:
                return
            self.fire({id: clock for each, id, clock in reversed(due) if each < wait + 1e-9})

    def rivals(self, due):
        def rank(id):
            return self.net.transitions[id].timing == "immediate", int(self.net.transitions[id].priority)

        rivals = [id for id in due if rank(id) == max(map(rank, due))]
        return [id for id in rivals if not any(self.came_before(other, id) for other in rivals if other != id)]

    def fire(self, due):
        rivals = self.rivals(due)
        (id,) = self.random.choices(rivals, [self.value(self.net.transitions[id].weight, t=self.now) for id in rivals])
        self.firings += 1
        self.ready_since.pop(id, None)
        self.running[id] = [clock for clock in self.running[id] if clock is not due[id]]
        between = self.taken(id)
        for other in self.running:
            self.trim(other, self.supply(other, between))
        self.marking = self.after(id)
        self.fired[id] += 1
        self.update_clocks()
