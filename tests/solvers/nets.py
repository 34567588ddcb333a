"""Nets with known answers."""

import spn


def build(places, transitions, parameters=(), **measures):
    """`transitions` maps an id to (inputs, outputs, settings); a bare number or text is a rate."""
    net = spn.Net()
    for name, value in dict(parameters).items():
        net.add_parameter(name, value)
    for id, tokens in places.items():
        net.add_place(id, tokens)
    for id, (inputs, outputs, settings) in transitions.items():
        net.add_transition(id, inputs, outputs, **(settings if isinstance(settings, dict) else {"rate": settings}))
    net.measures.update(measures)
    return net


def kanban(cards):
    """Ciardo and Tilgner's Kanban line."""
    places = {f"{kind}_{i}": cards * (kind == "kan") for i in range(1, 5) for kind in ("kan", "m", "back", "out")}
    transitions = {
        "enter": ("kan_1", "m_1", 1.0),
        "fork": (["out_1", "kan_2", "kan_3"], ["kan_1", "m_2", "m_3"], 0.4),
        "join": (["out_2", "out_3", "kan_4"], ["kan_2", "kan_3", "m_4"], 0.5),
        "leave": ("out_4", "kan_4", 0.9),
    }
    for i, ok, redo in zip(range(1, 5), (0.84, 0.98, 0.91, 0.77), (0.36, 0.42, 0.39, 0.33), strict=True):
        transitions[f"ok_{i}"] = (f"m_{i}", f"out_{i}", ok)
        transitions[f"redo_{i}"] = (f"m_{i}", f"back_{i}", redo)
        transitions[f"return_{i}"] = (f"back_{i}", f"m_{i}", 0.3)
    return build(places, transitions, **{f"cell_{i}": f"m_{i} + back_{i} + out_{i}" for i in range(1, 5)})


def queue(arrival, service, capacity=None, **measures):
    net = spn.Net()
    net.add_place("Q", capacity=capacity)
    net.add_transition("arrive", (), "Q", rate=arrival)
    net.add_transition("serve", "Q", rate=service)
    net.measures.update(measures)
    return net


def delay(formula, **settings):
    return {"delay": formula, **settings}


def general_queue(arrival, service, capacity=None):
    """M/G/1/K."""
    net = spn.Net()
    net.add_place("Q", capacity=capacity)
    net.add_transition("arrive", (), "Q", rate=arrival)
    net.add_transition("serve", "Q", delay=service)
    net.measures.update(length="Q")
    return net


def redundant_pair(rate, repair, parameters=()):
    moves = {"fail": ("Up", "Down", {"rate": rate, "servers": "inf"}), "repair": ("Down", "Up", repair)}
    return build({"Up": 2, "Down": 0}, moves, parameters, life="time_to(Up == 0)", lost="ever(Up == 0)")


def rejuvenation():
    """Age-based preventive maintenance, as in the tests of Sirio. One clock runs at a time."""
    stages = {"a": ("b", 0.02), "b": ("c", 0.02), "c": ("d", 0.01), "d": ("Failed", 0.01)}
    moves = {f"leave_{p}": (p, onward, {"rate": rate, "guard": "Watch"}) for p, (onward, rate) in stages.items()}
    moves |= {
        "due": ("Watch", "Renewal", delay(150, guard="not Failed")),
        "find": (["Failed", "Watch"], "Repair", delay("uniform(0, 5)")),
        "repair": ("Repair", ["a", "Watch"], delay("uniform(0, 25)")),
        "renew": ("Renewal", ["a", "Watch"], delay("uniform(0, 5)")),
    }
    places = {"a": 1, "Watch": 1} | dict.fromkeys(["b", "c", "d", "Failed", "Repair", "Renewal"], 0)
    net = build(places, moves, down="Failed + Repair + Renewal")
    for place in stages:
        net.add_arc(place, "renew", kind="reset")
    return net


REJUVENATION = {100: 0.019559, 152: 0.538005, 500: 0.006989, 1000: 0.026055}  # P(down), by the renewal equation


def gg122():
    """Two cycles of uniform delays, one of which holds the other up."""
    moves = {f"t{i}": (f"p{i}", f"p{j}", delay("uniform(1, 2)")) for i, j in ((1, 2), (2, 1), (3, 4), (4, 3))}
    moves["t2"][2]["guard"] = "not p4"
    return build({"p1": 1, "p2": 0, "p3": 1, "p4": 0}, moves, **{name: f"p{name[1]} * p{name[2]}" for name in GG122})


GG122 = {  # at t = 4, 6 and 12, from Sirio's tree analysis, which leaves out up to 1e-3 at the last
    "m13": [0.083333, 0.029985, 0.043312],
    "m14": [0.041667, 0.167932, 0.179575],
    "m24": [0.125, 0.340402, 0.337149],
    "m23": [0.75, 0.461682, 0.438975],
}


def proof_tested(parts, parameters=(), **measures):
    """Parts that fail unseen and are restored at once, from each one's rate and calendar."""
    places, moves = {}, {}
    for name, (rate, calendar) in parts.items():
        places |= {f"{name}_up": 1, name: 0}
        moves |= {f"{name}_fails": (f"{name}_up", name, rate), f"{name}_test": (name, f"{name}_up", delay(calendar))}
    return build(places, moves, parameters, **measures)


def hipps():
    """The high-integrity pressure protection system of SCRAM's examples."""
    kinds = {"S": (3, 7e-7, 720), "C": (1, 3.5e-8, 720), "V": (2, 2.6e-6, 1440), "W": (2, 4.1e-6, 2160)}
    parts = {f"{k}{i}": (rate, f"every({period})") for k, (n, rate, period) in kinds.items() for i in range(n)}
    lost = "S0 + S1 + S2 >= 2 or C0 or V0 or V1 or W0 or W1 or not Logic"
    net = proof_tested(parts, lost=lost, pfd=f"average({lost})")
    net.add_place("Logic", 1, capacity=1)
    net.add_transition("logic_fails", "Logic", rate=1e-6)
    net.add_transition("logic_repair", (), "Logic", rate=0.1)
    return net


def components(rates, **measures):
    """Independent repairable components, from their (failure, repair) rates."""
    places, transitions = {}, {}
    for k, (fail, repair) in enumerate(rates):
        places |= {f"up{k}": 1, f"down{k}": 0}
        transitions |= {f"fail{k}": (f"up{k}", f"down{k}", fail), f"repair{k}": (f"down{k}", f"up{k}", repair)}
    return build(places, transitions, **measures)
