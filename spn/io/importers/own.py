"""Read our own PNML. A block of ours that holds anything unknown is refused, since it would change the model."""

from collections.abc import Iterator
from typing import Any

from ...errors import suggest
from ...net import Caption, Parameter, RunSettings
from ..xml_reading import Element, child, children, error_at, fragment, shown, tag
from ..xml_writing import unescape
from .numbers import number, point, whole
from .reader import CONTAINERS, Fields, Reader

TOOL = "spn"
VERSION = 1

# owner -> element -> (required attributes, optional attributes)
_GRAMMAR: dict[str, dict[str, tuple[tuple[str, ...], tuple[str, ...]]]] = {
    "net": {
        "parameter": (("name", "value"), ("redraw", "unit", "note")),
        "measure": (("name", "value"), ()),
        "sensor": (("name", "value"), ()),
        "run": ((), ("horizon", "points", "runs", "seed", "unit")),
        "caption": (("id", "text"), ("x", "y")),
    },
    "place": {"tokens": (("value",), ()), "capacity": (("value",), ())},
    "transition": {
        "timing": ((), ("rate", "delay", "immediate", "weight", "priority", "memory", "servers", "guard", "draft")),
        "assign": (("name", "value"), ()),
        "shape": (("angle",), ()),
    },
    "arc": {"weight": (("value",), ())},
}
_OWNERS = {"place": "place", "transition": "transition"}
_OWNERS |= dict.fromkeys(CONTAINERS, "net") | dict.fromkeys(Reader.arc_tags, "arc")
_REPEATABLE = ("parameter", "measure", "sensor", "caption", "assign")


def is_ours(block: Element) -> bool:
    return bool(block.get("tool", "").strip().lower() == TOOL)


def own_blocks(source: Element) -> Iterator[Element]:
    return filter(is_ours, source.iter("{*}toolspecific"))


class OwnReader(Reader):
    dialect = TOOL

    def begin(self) -> None:
        blocks = list(own_blocks(self.source))
        for block in blocks:
            _check_version(block)
        for block in blocks:
            if tag(block.getparent()) not in _OWNERS:
                where = f"<{tag(block.getparent())}>"
                raise error_at(block, f"an spn block cannot stand in {where}. Move it to its net, node or arc.")
        net = self.net
        tables: dict[str, dict[str, Any]] = {"parameter": net.parameters, "measure": net.measures}
        tables |= {"sensor": net.sensors, "caption": net.captions}
        for entry, given in _entries([block for block in blocks if tag(block.getparent()) in CONTAINERS], "net"):
            kind, key = tag(entry), given.get("name", given.get("id", ""))
            if kind == "run":
                net.run = _run_settings(entry, given)
            elif key in tables[kind]:
                raise error_at(entry, f"the {kind} {shown(key)} is defined twice. Keep one.")
            elif kind == "caption":
                if not key:
                    raise error_at(entry, "a caption has no id. Give it one.")
                net.captions[key] = Caption(key, given["text"], point(entry) or (0.0, 0.0))
            else:
                tables[kind][key] = Parameter(**given) if kind == "parameter" else given["value"]

    def identifier(self, element: Element, attribute: str) -> str:
        return unescape(super().identifier(element, attribute))

    def name(self, element: Element) -> str:
        return unescape(super().name(element))

    def blocks(self, element: Element) -> Iterator[str]:
        for block in children(element, "toolspecific"):
            if not is_ours(block):
                if any(tag(entry) in _GRAMMAR.get(_OWNERS.get(tag(element), ""), ()) for entry in block):
                    self.notes.add('Only blocks with tool="spn" are read, and not those of', block.get("tool", ""))
                yield fragment(block)
                continue
            for shelter in children(block, "foreign"):
                yield from map(fragment, shelter)

    def place(self, element: Element) -> Fields:
        formulas = {tag(entry): given["value"] for entry, given in _own_entries(element)}
        return super().place(element) | _label_offset(element) | formulas

    def transition(self, element: Element) -> Fields:
        fields, assignments = _label_offset(element), []
        for entry, given in _own_entries(element):
            if tag(entry) == "timing":
                fields |= _timing(entry, given)
            elif tag(entry) == "assign":
                assignments.append((given["name"], given["value"]))
            else:
                fields["angle"] = number(entry, given["angle"], "the angle")
        return fields | {"assign": tuple(assignments)}

    def arc(self, element: Element) -> Fields:
        return super().arc(element) | {tag(entry): given["value"] for entry, given in _own_entries(element)}


def _check_version(block: Element) -> None:
    version = block.get("version", "").strip()
    if version in (str(VERSION), f"{VERSION}.0"):
        return
    if version[:1].isdigit() and version[0] != "0":
        raise error_at(
            block,
            f"the file has format version {shown(version)}, which is newer than this SPN Studio reads "
            f"(version {VERSION}). Upgrade SPN Studio.",
        )
    raise error_at(block, f'the format version {shown(version)} is unknown. Write version="{VERSION}".')


def _own_entries(element: Element) -> Iterator[tuple[Element, dict[str, str]]]:
    return _entries(list(filter(is_ours, children(element, "toolspecific"))), _OWNERS[tag(element)])


def _entries(blocks: list[Element], owner: str) -> Iterator[tuple[Element, dict[str, str]]]:
    """Yield the checked elements of these blocks, each with its attributes."""
    grammar, seen = _GRAMMAR[owner], set()
    for block in blocks:
        _attributes(block, ("tool", "version"), ())
        if stray := "".join([block.text or "", *(entry.tail or "" for entry in block)]).strip():
            raise error_at(block, f"the text {shown(stray)} means nothing in an spn block. Remove it.")
        for entry in block:
            if (name := tag(entry)) == "foreign":
                continue
            if name not in grammar:
                home = next((f" It belongs to a {other}." for other in _GRAMMAR if name in _GRAMMAR[other]), "")
                hint = home or suggest(name, grammar) or f" It takes: {', '.join(grammar)}."
                raise error_at(entry, f"<{name[:40]}> is unknown in the spn block of this {owner}.{hint}")
            if name in seen and name not in _REPEATABLE:
                raise error_at(entry, f"this {owner} has more than one <{name}>. Keep one.")
            if len(entry) or (entry.text or "").strip():
                raise error_at(entry, f"<{name}> takes attributes only. Move its content into them.")
            seen.add(name)
            yield entry, _attributes(entry, *grammar[name])


def _attributes(entry: Element, required: tuple[str, ...], optional: tuple[str, ...]) -> dict[str, str]:
    given = {key: unescape(value) for key, value in entry.items()}
    for key in given:
        if key not in required and key not in optional:
            hint = suggest(key, required + optional) or f" It takes: {', '.join(required + optional)}."
            raise error_at(entry, f"<{tag(entry)}> has no attribute {shown(key)}.{hint}")
    for key in required:
        if key not in given:
            raise error_at(entry, f"<{tag(entry)}> needs the attribute '{key}'.")
    return given


def _timing(entry: Element, given: dict[str, str]) -> Fields:
    immediate = given.pop("immediate", "false").strip().lower()
    if immediate not in ("true", "false", "1", "0"):
        raise error_at(entry, f"'immediate' must be true or false, not {shown(immediate)}.")
    draft = given.pop("draft", "")
    chosen: list[tuple[str, str]] = [(key, given.pop(key)) for key in ("rate", "delay") if key in given]
    chosen += [("immediate", draft)] * (immediate in ("true", "1"))
    if len(chosen) > 1:
        raise error_at(entry, f"<timing> has both '{chosen[0][0]}' and '{chosen[1][0]}'. Keep one.")
    timing, formula = chosen[0] if chosen else ("", draft)
    return {**given, "timing": timing, "formula": formula}


def _run_settings(entry: Element, given: dict[str, str]) -> RunSettings:
    settings: dict[str, Any] = {"unit": given.pop("unit", "")}
    for key, text in given.items():
        if key == "horizon" and text.strip():  # its range is judged when the net runs, as is that of the others
            settings[key] = float(text) if text in ("inf", "-inf", "nan") else number(entry, text, "the horizon")
        elif text.strip():
            size = whole(entry, text.removeprefix("-"), f"'{key}' in <run>")
            settings[key] = -size if text.startswith("-") else size
    return RunSettings(**settings)


def _label_offset(element: Element) -> Fields:
    return {"label_offset": point(child(element, "name", "graphics", "offset"))}
