"""Reads measures at the end of each run."""

from collections.abc import Iterable
from dataclasses import replace

from ..model.binding import bind
from ..net import Net
from ..results import Floats


class Observations:
    """Each text is a measure's name or formula. `model` has a measure for each, in their order, and no others."""

    def __init__(self, net: Net, texts: Iterable[str]) -> None:
        net, names = net.copy(), {}
        for text in texts:
            # As the name of its own measure, an unknown word would make a cycle.
            is_word = text.strip().isidentifier() and text.strip() not in net.measures
            names[text] = f"({text.strip()})" if is_word else text.strip()
            net.measures.setdefault(names[text], text)
        model = bind(net)
        bound = {measure.name: measure for measure in model.measures}
        self._measures = {text: bound[name] for text, name in names.items()}
        self.model = replace(model, measures=tuple(self._measures.values()))

    def is_wait(self, text: str) -> bool:
        """Tell whether a text is a plain `time_to`."""
        return self._measures[text].kind == "time_to"

    def read(self, samples: Floats) -> dict[str, Floats]:
        """Return the value of each text in each run, from the samples [run, measure]."""
        return dict(zip(self._measures, samples.T, strict=False))
