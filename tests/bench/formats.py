"""Loading and saving take time linear in a net's size. The peer is lxml's bare parse of the same bytes."""

from functools import partial

from lxml import etree

import spn
from spn.io import files, pnml
from tests.bench.timing import least_cpu

SIZES = (10_000, 100_000)  # places, transitions and arcs
TARGET = 1.5  # the most that an element may cost in the large net, relative to the small one


def ring(elements):
    net, count = spn.Net(), elements // 4
    net.add_parameter("k", 2)
    for i in range(count):
        net.add_place(f"p{i}", int(i % 10 == 0), position=(200 * (i % 100), 100 * (i // 100)))
    for i in range(count):
        spot = (200 * (i % 100) + 100, 100 * (i // 100))
        net.add_transition(f"t{i}", f"p{i}", f"p{(i + 1) % count}", rate=f"k * p{i}", position=spot)
    return net


def main():
    nets = [ring(size) for size in SIZES]
    print(f"{'':16}{SIZES[0]:>10,}{SIZES[1]:>10,}  cost per element, large / small (target {TARGET} at most)")
    for format in ("pnml", "pipe", "greatspn"):
        written = [files.export(net, format)[0] for net in nets]
        jobs = {
            "load": [partial(pnml.loads, data) for data in written],
            "save": [partial(files.export, net, format) for net in nets],
        }
        for verb, (small, large) in jobs.items():
            first, second = least_cpu(small, 3), least_cpu(large, 1)
            peer = (
                f"; {second / least_cpu(partial(etree.fromstring, written[1]), 1):.0f} x lxml" if verb == "load" else ""
            )
            growth = second / SIZES[1] / (first / SIZES[0])
            print(f"{verb + ' ' + format:16}{first:9.2f}s{second:9.2f}s  {growth:.2f}{peer}")


if __name__ == "__main__":
    main()
