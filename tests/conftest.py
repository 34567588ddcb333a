import os
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.pop("PYTHONUNBUFFERED", None)  # The commands that tests start must buffer their output, as users' do.

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Give the folder of third-party files, which cannot be part of the project. Our own work belongs in tests/."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the third-party reference files in ../shared")
    return SHARED
