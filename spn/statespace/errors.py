"""How a numerical solver says that a net is beyond it."""

from ..errors import InputError, Where
from ..model import BoundTransition


class Unsolvable(InputError):
    """The net is well formed, but outside the classes or the sizes that can be solved."""

    def __init__(self, reason: str, where: Where | None = None) -> None:
        super().__init__(f"This net cannot be solved numerically: {reason} Simulate it instead.", where)
        self.reason = reason

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.reason, self.where), {"args": self.args}


def at(transition: BoundTransition, field: str = "formula") -> Where:
    return Where("transition", transition.id, field)
