"""Small nets with subnets, which several tests share."""

import spn


def pump(life="weibull(2, scale)", repair="lognormal(3, 0.5)"):
    net = spn.Net(name="Pump")
    net.add_parameter("scale", 1000)
    net.add_port("Crew")
    net.add_place("Up", 1)
    net.add_place("Waiting")
    net.add_place("Repair")
    net.add_transition("fail", "Up", "Waiting", delay=life)
    net.add_transition("start", ["Waiting", "Crew"], "Repair", immediate=True)
    net.add_transition("done", "Repair", ["Up", "Crew"], delay=repair)
    return net


def plant(count=6, subnet=None, crews=1, order="fifo", scale="1000 + 50*index"):
    net = spn.Net(name="Plant")
    net.add_parameter("N", count)
    net.add_place("Fitters", crews, order=order)
    net.add_instance("pump", subnet or pump(), count="N", ports={"Crew": "Fitters"}, values={"scale": scale})
    net.add_measure("availability", "average(sum(pump.Up) >= 4)")
    return net


def unit():
    """It fails at the rate `lam`, and is repaired at the rate 1."""
    net = spn.Net(name="Unit")
    net.add_parameter("lam", 0.25)
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate="lam")
    net.add_transition("repair", "Down", "Up", rate=1)
    return net


def bank(count=3, subnet=None, **settings):
    net = spn.Net(name="Bank")
    net.add_parameter("N", count)
    net.add_instance("unit", subnet or unit(), count="N", **settings)
    return net


def trains(units="2", **settings):
    """Two trains, each of a valve and some units."""
    train = spn.Net(name="Train")
    train.add_parameter("n", 2)
    train.add_instance("valve", unit())
    train.add_instance("unit", "Unit", count="n")
    net = spn.Net()
    net.add_instance("train", train, 2, values={"n": units}, **settings)
    return net
