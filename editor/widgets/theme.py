"""Colours for the light and the dark look, and the style that is made from them."""

from dataclasses import asdict, dataclass
from functools import cache

from PySide6.QtCore import QObject, Qt, Signal, SignalInstance
from PySide6.QtGui import QColor, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

from spn.reporting.mpl import PALETTE

from .style import style_sheet

CHOICES = ("system", "light", "dark")


@dataclass(frozen=True)
class Theme:
    """Each colour is "#rrggbb". Canvases, plots and fields are `background`; the panels round them are `surface`."""

    dark: bool
    background: str
    surface: str
    border: str
    hover: str
    grid: str
    text: str
    muted: str
    faint: str  # what is disabled
    accent: str
    selection: str  # a tint of the accent, behind selected text and rows
    success: str
    warning: str
    error: str
    series: tuple[str, ...]  # after Okabe and Ito (2008), "Color Universal Design"


LIGHT = Theme(
    dark=False,
    background="#ffffff",
    surface="#f5f6f8",
    border="#d8dce2",
    hover="#e7eaef",
    grid="#dfe3e8",
    text="#1f2630",
    muted="#626c7a",
    faint="#a6adb8",
    accent="#0b6bcb",
    selection="#d9e9fb",
    success="#00845f",
    warning="#b06000",
    error="#c62f26",
    series=PALETTE,
)
DARK = Theme(
    dark=True,
    background="#171a1f",
    surface="#21252c",
    border="#383e48",
    hover="#30363f",
    grid="#30353e",
    text="#e2e6ec",
    muted="#98a2b0",
    faint="#616a77",
    accent="#5caaf5",
    selection="#24405f",
    success="#35c79a",
    warning="#f0ad3d",
    error="#ff7f73",
    series=("#3d9be0", "#f0b030", "#22bd90", "#f0772a", "#dd8fba", "#9ad5f7", "#f0e442", "#c8c8c8"),
)


class _State(QObject):
    changed = Signal()
    theme = LIGHT


@cache
def _state() -> _State:
    return _State()


def current() -> Theme:
    return _state().theme


def changed() -> SignalInstance:
    """Return the signal that the theme has been switched."""
    return _state().changed


def apply(choice: str) -> None:
    """Give the whole application one of the CHOICES."""
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    system_is_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    theme = DARK if choice == "dark" or (choice != "light" and system_is_dark) else LIGHT
    if app.styleSheet() and theme is current():
        return
    if not app.styleSheet():
        app.setStyle("Fusion")
    _state().theme = theme
    app.setPalette(_palette(theme))
    app.setStyleSheet(style_sheet(asdict(theme), app.font().pointSizeF()))
    changed().emit()


def tint(colour: str, opacity: float) -> QColor:
    faded = QColor(colour)
    faded.setAlphaF(opacity)
    return faded


def _palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.surface))
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText, role.HighlightedText)
    for colour, roles in (
        (theme.surface, (role.Window, role.AlternateBase)),
        (theme.background, (role.Base, role.Button, role.ToolTipBase)),
        (theme.border, (role.Mid, role.Midlight, role.Dark, role.Light)),
        (theme.text, texts),
        (theme.muted, (role.PlaceholderText,)),
        (theme.selection, (role.Highlight,)),
        (theme.accent, (role.Link, role.Accent)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.faint))
    return palette
