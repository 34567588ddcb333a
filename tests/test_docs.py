"""Runs the examples in the README and the docs: each ```python block, and each spn-... line of a ```sh block.

A page runs from top to bottom, in a scratch folder that holds a copy of nets/. So that a page may show a command
with the ten million runs that a paper used, the --runs of spn-run is capped. Plots are built but not rendered, which
is most of their cost and has tests of its own.
"""

import re
import shlex
import shutil
import tomllib
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
MOST_RUNS = 20_000
WORKED_PATH = "from-log-to-plant.md"  # It has a test of its own, which also checks what it prints.


def blocks(page):
    for match in re.finditer(r"^( *)```(\w*)\n(.*?)^\1```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        indent, language, text = match.groups()
        yield language, re.sub(f"(?m)^{indent}", "", text)


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("spn-") and not line.startswith("spn-edit"):
            yield shlex.split(line, comments=True)


def run_command(words):
    """What follows a pipe is not run; `> FILE` is obeyed. Return what was printed."""
    end = next((i for i, word in enumerate(words) if word in ("|", ">")), len(words))
    name, *arguments = words[:end]
    for i, word in enumerate(arguments):
        if word == "--runs" and name == "spn-run" and "rare" not in arguments:
            arguments[i + 1] = str(min(int(float(arguments[i + 1])), MOST_RUNS))
    module, function = SCRIPTS[name].split(":")
    with redirect_stdout(StringIO()) as output:
        status = getattr(import_module(module), function)(arguments)
    assert not status, shlex.join(words)
    if words[end : end + 1] == [">"]:
        Path(words[end + 1]).write_text(output.getvalue(), "utf-8")
    return output.getvalue()


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != WORKED_PATH], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "nets", tmp_path / "nets")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        for words in commands(text) if language == "sh" else ():
            run_command(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
