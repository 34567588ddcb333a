"""The example nets that come with SPN Studio."""

from pathlib import Path

FOLDER = Path(__file__).parent


def examples() -> dict[str, Path]:
    """The file of each example, by its name, such as "weld"."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.pnml"))}


def library() -> dict[str, Path]:
    """The file of each ready subnet, by its name, such as "repairable_unit"."""
    return {path.stem: path for path in sorted(FOLDER.glob("library/*.pnml"))}
