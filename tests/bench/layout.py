"""The time to lay out nets of several shapes, and how it grows with their size."""

from spn.drawing.layout import arrange
from tests.bench.timing import least_cpu

from ..drawing.shapes import SHAPES, shaped

SMALL, LARGE = 2000, 50_000  # nodes; with its arcs, the large net has at least 75,000 elements


def seconds(shape: str, nodes: int) -> float:
    net = shaped(shape, nodes)
    return least_cpu(lambda: arrange(net))


def main() -> None:
    for shape in SHAPES:
        small, large = seconds(shape, SMALL), seconds(shape, LARGE)
        print(
            f"{shape:8} {SMALL:,} nodes: {small:.2f} s (target 1 s)   {LARGE:,} nodes: {large:.1f} s, "
            f"{large / LARGE / (small / SMALL):.1f} times the cost per node (target 3)"
        )


if __name__ == "__main__":
    main()
