"""Seeded random nested nets, each built twice: from subnets, and flat, by plain loops that share no code with them."""

import random
from dataclasses import dataclass, field

import spn

DELAYS = ("weibull(2, 1 / {})", "uniform(0, 2 / {})", "exponential(rate={})")


@dataclass
class Design:
    """A formula is a pair: its text in the subnet, and a function of a `Copy` that gives its text in the flat net."""

    net: spn.Net
    places: list = field(default_factory=list)
    ports: list = field(default_factory=list)
    parameters: dict = field(default_factory=dict)
    transitions: list = field(default_factory=list)
    parts: list = field(default_factory=list)  # (id, design, count, ports, values)
    arcs: list = field(default_factory=list)
    measures: dict = field(default_factory=dict)


@dataclass
class Copy:
    prefix: str
    index: int
    ports: dict

    def place(self, name):
        return self.ports.get(name) or self.prefix + name

    def tokens(self, name):
        return f'tokens("{self.place(name)}")'

    def parameter(self, name):
        return "".join(c if c.isalnum() else "_" for c in self.prefix) + name

    def inner(self, id, count):
        """List the prefixes of an instance's copies."""
        if count is None:
            return [f"{self.prefix}{id}."]
        return [f"{self.prefix}{id}[{i}]." for i in range(count[1](self))]


def random_net(seed, markov=False):
    """Return a net with subnets, and the same net built flat."""
    rng = random.Random(seed)
    leaves = [_design(rng, [], markov, f"Leaf{i}") for i in range(2)]
    middle = _design(rng, leaves, markov, "Middle")
    top = _design(rng, [middle, *leaves], markov, "")
    flat = spn.Net()
    copies = list(_copies(top, Copy("", 0, {}), {}))
    for design, copy, values in copies:
        for name, formula in design.parameters.items():
            flat.add_parameter(copy.parameter(name), values.get(name) or formula[1](copy))
        for name, tokens in design.places:
            flat.add_place(copy.prefix + name, tokens[1](copy), capacity=2)
    for design, copy, _ in copies:
        for id, inputs, outputs, fields in design.transitions:
            given = {key: formula[1](copy) for key, formula in fields.items()}
            flat.add_transition(copy.prefix + id, map(copy.place, inputs), map(copy.place, outputs), **given)
        flat.measures |= {copy.prefix + name: formula[1](copy) for name, formula in design.measures.items()}
    for design, copy, _ in copies:
        for id, count, place, transition in design.arcs:
            for prefix in copy.inner(id, count):
                flat.add_arc(prefix + place, copy.prefix + transition, 2, kind="inhibitor")
    return top.net, flat


def _copies(design, copy, values):
    yield design, copy, values
    for id, inner, count, ports, given in design.parts:
        for i, prefix in enumerate(prefixes := copy.inner(id, count)):
            index = copy.index if count is None else i
            bound = {port: place(copy, prefixes, i) for port, place in ports.items()}
            yield from _copies(inner, Copy(prefix, index, bound), {k: v(copy, index) for k, v in given.items()})


def _fixed(text):
    return text, lambda copy: text


def _design(rng, choices, markov, name):
    design = Design(net := spn.Net(name=name))
    design.ports = ["P", "Q"][: rng.randint(0, 2)] if name else []
    design.parameters = {"k": _fixed("1.5"), "n": _fixed(str(rng.randint(0, 2)))} | ({} if name else {"g": _fixed("2")})
    if not markov and rng.random() < 0.5:
        design.parameters["k" if name else "g"] = _fixed("uniform(1, 2)")
    design.parameters["r"] = "k * g / 2", lambda c: f"{c.parameter('k')} * g / 2"
    design.places = [("A", _fixed("1")), ("B", ("index % 2", lambda c: c.index % 2) if name else _fixed("1"))]
    for port in design.ports:
        net.add_port(port)
    for key, formula in design.parameters.items():
        net.add_parameter(key, formula[0])
    for place, tokens in design.places:
        net.add_place(place, tokens[0], capacity=2)
    for i in range(rng.randint(1, 2) if choices else 0):
        _add_part(rng, design, f"x{i}", rng.choice(choices) if i else choices[0], markov)
    places = ["A", "B", *design.ports]
    for i, (source, target) in enumerate([("A", "B"), ("B", "A"), rng.sample(places, 2), rng.sample(places, 2)]):
        delay = DELAYS[-1] if markov else rng.choice(DELAYS)
        fields = {"delay": (delay.format("r"), lambda c, delay=delay: delay.format(c.parameter("r")))}
        if design.parts and i > 1:
            total = _total(rng.choice(design.parts))
            fields = {"rate": (f"1 + {total[0]}", lambda c, total=total: f"1 + {total[1](c)}")}
        elif i > 1 and rng.random() < 0.5:
            fields["guard"] = f"{target} < 2", lambda c, target=target: f"{c.tokens(target)} < 2"
        design.transitions.append((f"t{i}", [source], [target], fields))
        net.add_transition(f"t{i}", source, target, **{key: formula[0] for key, formula in fields.items()})
    for id, _, count, _, _ in design.parts[: rng.randint(0, 1)]:
        design.arcs.append((id, count, "A", "t1"))
        net.add_arc(f"{id}.A", "t1", 2, kind="inhibitor")
    design.measures["full"] = "ever(B == 2)", lambda c: f"ever({c.tokens('B')} == 2)"
    for part in design.parts[:1]:
        total = _total(part)
        design.measures["load"] = f"average({total[0]})", lambda c, total=total: f"average({total[1](c)})"
    net.measures |= {key: formula[0] for key, formula in design.measures.items()}
    return design


def _total(part):
    id, _, count, _, _ = part

    def flat(copy):
        terms = [f'tokens("{p}B") * {Copy(p, 0, {}).parameter("k")}' for p in copy.inner(id, count)]
        return f"({' + '.join(terms) or 0})"

    return f"sum({id}.B * {id}.k)", flat


def _add_part(rng, design, id, inner, markov):
    size, n = rng.randint(1, 2), int(design.parameters["n"][0])
    counts = [None, (str(size), lambda c: size), ("n", lambda c: n)]
    count = rng.choice(counts + [("1 + index % 2", lambda c: 1 + c.index % 2)] * bool(design.net.name))
    ports, flat_ports, values, flat_values = {}, {}, {}, {}
    for port in inner.ports:
        if port in design.ports and rng.random() < 0.5:
            flat_ports[port] = lambda c, _, i, port=port: c.place(port)
        elif count and count[0] != "1 + index % 2" and rng.random() < 0.5:
            ports[port] = f"{id}[(index + 1) % {count[0]}].A"
            flat_ports[port] = lambda c, prefixes, i: prefixes[(i + 1) % len(prefixes)] + "A"
        else:
            ports[port] = place = rng.choice(["A", "B", *design.ports])
            flat_ports[port] = lambda c, _, i, place=place: c.place(place)
    if count is counts[1] and rng.random() < 0.5:
        values["k"], flat_values["k"] = [1 + i for i in range(size)], lambda c, i: str(1 + i)
    elif count and rng.random() < 0.5:
        values["k"], flat_values["k"] = "k + index", lambda c, i: f"{c.parameter('k')} + {i}"
    elif not markov and rng.random() < 0.5:
        values["r"], flat_values["r"] = "1 + A + t / 9", lambda c, i: f"1 + {c.tokens('A')} + t / 9"
    design.parts.append((id, inner, count, flat_ports, flat_values))
    design.net.add_instance(id, inner.net, count and count[0], ports=ports, values=values)
