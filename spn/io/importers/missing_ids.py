"""Make up ids for nodes that have none, as PIPE saves a node whose name was deleted."""

from ..file_notes import FileNotes
from ..xml_reading import Element, child, error_at, label_text, tag

_ENDS = {"source": "target", "target": "source"}


def supply_ids(source: Element, notes: FileNotes) -> None:
    """A node takes its name as its id, if that is free. An arc's empty end leads to the one node that it can mean."""
    nodes = [node for node in source.iter("{*}place", "{*}transition") if tag(node.getparent()) in ("net", "page")]
    nameless: dict[str, list[str]] = {"place": [], "transition": []}
    kinds = {node.get("id", "").strip(): tag(node) for node in nodes}
    if "" not in kinds:
        return
    taken = {element.get("id", "").strip() for element in source.iter()}
    for node in nodes:
        if not node.get("id", "").strip():
            kind, id, serial = tag(node), node.get("name", "").strip() or label_text(child(node, "name")), 0
            while id in taken:
                id = f"{kind}{len(nameless[kind]) + (serial := serial + 1)}"
            node.set("id", id)
            taken.add(id)
            kinds[id] = kind
            nameless[kind].append(id)
            notes.add("Ids were made up for nodes that had none", id)
    del kinds[""]
    for arc in source.iter("{*}arc"):
        for end, other in _ENDS.items():
            if not arc.get(end, "").strip():
                opposite = kinds.get(arc.get(other, "").strip())
                candidates = [ids for kind, ids in nameless.items() if kind != opposite]
                if sum(map(len, candidates)) > 1:
                    raise error_at(arc, f"the arc's {end} is empty, and several nodes have no id. Give each its own.")
                arc.set(end, "".join(id for ids in candidates for id in ids))
