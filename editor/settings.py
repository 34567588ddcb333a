"""Where the editor keeps its preferences and its autosaved work. SPN_STUDIO_HOME moves both to one folder."""

import os
from pathlib import Path

import platformdirs
from PySide6.QtCore import QSettings

_FOLDER = "spn-studio"


def settings() -> QSettings:
    folder = os.environ.get("SPN_STUDIO_HOME") or platformdirs.user_config_dir(_FOLDER, appauthor=False)
    return QSettings(str(Path(folder, "editor.ini")), QSettings.Format.IniFormat)


def recovery_folder() -> Path:
    return Path(os.environ.get("SPN_STUDIO_HOME") or platformdirs.user_data_dir(_FOLDER, appauthor=False), "recovery")
