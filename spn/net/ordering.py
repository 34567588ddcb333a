"""Puts the parameters of all copies in an order in which each names only earlier ones."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import Where
from .expansion import NetExpansion
from .groups import Group, Site
from .resolution import Terms
from .sources import Source
from .templates import Index

_LONGEST_SHOWN = 20  # of a cycle


class Definition(NamedTuple):
    """A parameter that is alike in all copies is `shared`: the flat net has it once, under a path without indices."""

    source: Source
    shared: bool

    @property
    def names(self) -> list[str]:
        group, name = self.source.group, self.source.name
        return [group.stem + name] if self.shared else [group.prefixes[row] + name for row in self.source.rows.tolist()]


def definitions(expansion: NetExpansion) -> list[Definition]:
    """Sort the parameters topologically, and otherwise in the net's order. Cycles are reported and left out."""
    of = expansion.sources.of
    sources = [source for group in expansion.groups for name in group.net.parameters for source in of(group, name)]
    needs = _needs(expansion, sources)
    if any(needed >= i for i in needs for needed in needs[i]):
        sources = _sorted(expansion, sources, needs)
    shared: set[tuple[Group, str]] = set()
    for source in sources:
        if not source.group.in_array or _is_alike(expansion, source, shared):
            shared.add((source.group, source.name))
    return [Definition(source, (source.group, source.name) in shared) for source in sources]


def _sorted(expansion: NetExpansion, sources: list[Source], needs: dict[int, list[int]]) -> list[Source]:
    import networkx as nx

    def cycles(graph: Any) -> list[set[int]]:
        parts = nx.strongly_connected_components(graph)
        return [part for part in parts if len(part) > 1 or min(part) in graph[min(part)]]

    # A copy may name the same parameter in its neighbour, so such copies are sorted one by one.
    graph = nx.DiGraph(needs)
    if split := {i for part in cycles(graph) for i in part if len(sources[i].rows) > 1}:
        expansion.sources.unlike |= {(sources[i].group, sources[i].name) for i in split}
        parts = ([*map(each.part, range(len(each.rows)))] if i in split else [each] for i, each in enumerate(sources))
        sources = [source for part in parts for source in part]
        graph = nx.DiGraph(_needs(expansion, sources))
    for part in cycles(graph):
        loop = [sources[edge[0]] for edge in nx.find_cycle(graph.subgraph(part), min(part))]
        names = [Definition(source, not source.rows.size).names[0] for source in (*loop[:_LONGEST_SHOWN], loop[0])]
        first = loop[0]
        site = first.site if first.group.parent else Site(first.group, Where("parameter", first.name, "value"))
        expansion.problems.report(site, f"there is a cycle: {' -> '.join(names)}. Give one a number.")
        graph.remove_nodes_from(part)
    return [sources[i] for i in nx.lexicographical_topological_sort(graph.reverse())]


def _needs(expansion: NetExpansion, sources: list[Source]) -> dict[int, list[int]]:
    """List for each source the positions of those that it names."""
    if not any(expansion.has_paths(source.text) for source in sources):
        rank = {source.name: i for i, source in enumerate(sources)}
        found = (expansion.templates.names(expansion.top.net).mentions(source.text) for source in sources)
        return {i: [rank[key] for _, _, (kind, key) in named if kind == "parameter"] for i, named in enumerate(found)}
    owners = {(source.group, source.name): np.full(source.group.size + 1, -1) for source in sources}
    for i, source in enumerate(sources):
        owners[source.group, source.name][source.rows] = i
    needs: dict[int, list[int]] = {}
    for i, source in enumerate(sources):
        resolved = expansion.value(source) if source.is_given else None
        named = (target for target in (resolved.targets() if resolved else ()) if target.kind == "parameter")
        rows = [owners[target.group, target.key][target.rows] for target in named if target.group.size]
        needs[i] = sorted({needed for each in rows for needed in each.tolist()} - {-1})
    return needs


def _is_alike(expansion: NetExpansion, source: Source, shared: set[tuple[Group, str]]) -> bool:
    key, sources = (source.group, source.name), expansion.sources
    if key in sources.unlike or key in sources.assigned:
        return False
    if not source.is_given or (resolved := expansion.value(source)) is None:
        return True
    if any(part.shape.random or Index in map(type, part.holes) for part in resolved.template.parts()):
        return False
    if not source.frame.group.in_array:
        return True
    return Terms not in map(type, resolved.operands) and all(
        not target.group.in_array or (target.kind == "parameter" and (target.group, target.key) in shared)
        for target in resolved.targets()
    )
