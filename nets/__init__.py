"""The example nets that come with SPN Studio."""

from pathlib import Path

FOLDER = Path(__file__).parent


def examples() -> dict[str, Path]:
    """The file of each example, by its name, such as "weld"."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.pnml"))}


def named() -> dict[str, Path]:
    """Every net that can be opened by name: the examples, and those of the manual, such as "recipes/mttf"."""
    manual = [*sorted(FOLDER.glob("recipes/*.pnml")), *sorted(FOLDER.glob("fitting/*.pnml"))]
    return examples() | {f"{path.parent.name}/{path.stem}": path for path in manual}


def library() -> dict[str, Path]:
    """The file of each ready subnet, by its name, such as "repairable_unit"."""
    return {path.stem: path for path in sorted(FOLDER.glob("library/*.pnml"))}
