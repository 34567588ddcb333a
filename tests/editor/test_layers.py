"""Within the editor too, imports point one way: the model signals, and what lies above it follows."""

import networkx as nx

from tests.test_layers import PATHS, imports

PARTS = ["settings", "document", "widgets", "canvas", "tabs", "inspector", "files", "analysis", "shell", "app"]
MODULES = {module: PARTS.index(module.split(".")[1]) for module in PATHS if module.startswith("spn_editor.")}
IMPORTS = [(module, other) for module in MODULES for other in imports(module) if other in MODULES]


def test_a_part_imports_only_those_before_it():
    assert [(module, other) for module, other in IMPORTS if MODULES[other] > MODULES[module]] == []


def test_no_modules_import_each_other_in_a_circle():
    assert [group for group in nx.strongly_connected_components(nx.DiGraph(IMPORTS)) if len(group) > 1] == []
