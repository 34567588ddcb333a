"""Within the editor too, imports point one way: the model signals, and what lies above it follows."""

from tests.test_layers import PATHS, imports

PARTS = ["settings", "document", "widgets", "canvas", "tabs", "inspector", "files", "analysis", "shell", "app"]
MODULES = {module: PARTS.index(module.split(".")[1]) for module in PATHS if module.startswith("spn_editor.")}
IMPORTS = [(module, other) for module in MODULES for other in imports(module) if other in MODULES]


def test_a_part_imports_only_those_before_it():
    assert [(module, other) for module, other in IMPORTS if MODULES[other] > MODULES[module]] == []
