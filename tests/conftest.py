import os
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference material, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the third-party reference files in ../shared")
    return SHARED
