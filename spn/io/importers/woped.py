"""Read WoPeD's workflow nets, whose subprocesses are pages."""

from dataclasses import replace

from ...net import Point
from ..xml_reading import Element, child, label_text, tag
from .numbers import point
from .placement import shifted
from .reader import Reader


def is_woped(source: Element) -> bool:
    return any(block.get("tool") == "WoPeD" for block in source.iter("{*}toolspecific"))


class WopedReader(Reader):
    dialect = "woped"

    def position(self, element: Element) -> Point | None:
        width, height = point(child(element, "graphics", "dimension")) or (40.0, 40.0)
        return shifted(super().position(element), width / 2, height / 2)

    def add_node(self, element: Element) -> None:
        """A subprocess repeats the places at its border."""
        id = self.identifier(element, "id")
        if not (tag(element) == "place" and id in self.net.places and self.pages[id] != self.page):
            super().add_node(element)

    def finish(self) -> None:
        for page in self.source.iter("{*}page"):
            id = self.identifier(page, "id")
            if id in self.net.transitions and next(page.iter("{*}transition"), None) is not None:
                self.net.transitions[id] = replace(self.net.transitions[id], guard="0")
                self.notes.add("Each subprocess runs in place of its transition, which is kept with the guard 0", id)
        for name, plural, neutral in (("time", "service times", "0"), ("probability", "arc probabilities", "1")):
            if any(label_text(e).removesuffix(".0") not in ("", neutral) for e in self.source.iter("{*}" + name)):
                self.notes.add(f"WoPeD's {plural} are not used: give the transitions their timing.")
        for name in ("trigger", "transitionResource"):
            if next(self.source.iter("{*}" + name), None) is not None:
                self.notes.add("WoPeD's triggers and resources do not hold transitions back here.")
