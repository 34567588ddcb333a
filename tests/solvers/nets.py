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


def components(rates, **measures):
    """Independent repairable components, from their (failure, repair) rates."""
    places, transitions = {}, {}
    for k, (fail, repair) in enumerate(rates):
        places |= {f"up{k}": 1, f"down{k}": 0}
        transitions |= {f"fail{k}": (f"up{k}", f"down{k}", fail), f"repair{k}": (f"down{k}", f"up{k}", repair)}
    return build(places, transitions, **measures)
