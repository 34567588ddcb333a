"""The flat look of the widgets.

A widget picks a variant with the property `kind`: a label may be "muted", "heading", "title", "warning" or "error",
and a push button "primary" or "link".
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from .shapes import svg

_STYLE_SHEET = """
QMainWindow::separator { background: $border; width: 1px; height: 1px; }
QMainWindow::separator:hover, QSplitter::handle:hover { background: $accent; }
QSplitter::handle { background: $border; width: 1px; height: 1px; }
QToolTip { background: $background; color: $text; border: 1px solid $border; padding: 5px; }
QStatusBar { background: $surface; border-top: 1px solid $border; color: $muted; }
QStatusBar::item { border: none; }
QDialogButtonBox { dialogbuttonbox-buttons-have-icons: 0; }
QDockWidget::title { background: $surface; padding: 5px 10px; }

QMenuBar { background: $surface; padding: 2px 4px 0 4px; border: none; }
QMenuBar::item { padding: 4px 9px; border-radius: 4px; background: transparent; }
QMenuBar::item:selected { background: $hover; }
QMenu { background: $background; border: 1px solid $border; padding: 4px; }
QMenu::item { padding: 5px 22px 5px 10px; border-radius: 4px; }
QMenu::item:selected { background: $selection; }
QMenu::item:disabled { color: $faint; }
QMenu::icon, QMenu::indicator { margin-left: 10px; }
QMenu::indicator { width: 16px; height: 16px; }
QMenu::indicator:checked { image: url("$check"); }
QMenu::right-arrow { image: url("$right"); width: 12px; height: 12px; margin-right: 6px; }
QMenu::separator { height: 1px; background: $border; margin: 4px 6px; }

QToolBar { background: $surface; border: none; spacing: 2px; padding: 3px 6px; }
QMainWindow > QToolBar { border-bottom: 1px solid $border; }
QToolBar#palette { border: none; border-right: 1px solid $border; padding: 6px 4px; spacing: 1px; }
QToolBar::separator { background: $border; width: 1px; height: 1px; margin: 5px 6px; }
QToolButton { border: none; border-radius: 5px; padding: 4px; background: transparent; }
QToolButton:hover, QToolButton:focus { background: $hover; }
QToolButton:checked, QToolButton:pressed { background: $selection; }
QToolButton::menu-indicator { image: none; }
QToolBar#palette QToolButton { padding: 3px 0 2px 0; }
QToolButton#small { padding: 0; }
QToolButton#fold { color: $muted; font-weight: 600; padding: 3px 6px 3px 0; }

QPushButton { background: $background; border: 1px solid $border; border-radius: 5px; padding: 4px 12px; outline: 0; }
QPushButton:hover { background: $hover; }
QPushButton:focus { border-color: $accent; }
QPushButton:pressed, QPushButton:checked { background: $selection; }
QPushButton[kind="primary"], QDialog QPushButton:default
    { background: $accent; border-color: $accent; color: $background; }
QPushButton[kind="primary"]:hover, QPushButton[kind="primary"]:focus { border-color: $text; }
QPushButton[kind="link"] { background: transparent; border-color: transparent; color: $accent; padding: 3px 4px; }
QPushButton[kind="link"]:hover, QPushButton[kind="link"]:focus { background: $hover; }
QPushButton:disabled, QPushButton[kind="primary"]:disabled
    { background: $surface; border-color: $border; color: $faint; }
#segments { background: $hover; border-radius: 6px; }
#segments QPushButton { background: transparent; border-color: transparent; color: $muted; padding: 3px 4px; }
#segments QPushButton:hover { color: $text; }
#segments QPushButton:checked { background: $background; border-color: $border; color: $text; }
#segments QPushButton:focus { border-color: $accent; }

QLineEdit, QTextEdit, QPlainTextEdit, QAbstractSpinBox, QComboBox
    { background: $background; border: 1px solid $border; border-radius: 5px; }
QLineEdit, QAbstractSpinBox, QComboBox { padding: 3px 4px; }
QLineEdit:focus, QTextEdit:focus, QAbstractSpinBox:focus, QComboBox:focus { border-color: $accent; }
QTextEdit[kind="warning"] { border-color: $warning; }
QTextEdit[kind="error"], QLineEdit[kind="error"] { border-color: $error; }
QLineEdit:disabled, QTextEdit:disabled, QAbstractSpinBox:disabled, QComboBox:disabled { background: $surface; }
QComboBox { padding-left: 6px; combobox-popup: 0; }
QComboBox::drop-down { border: none; width: 20px; }
QComboBox::down-arrow { image: url("$down"); width: 13px; height: 13px; }
QAbstractSpinBox::up-button, QAbstractSpinBox::down-button { border: none; width: 16px; }
QAbstractSpinBox::up-arrow { image: url("$up"); width: 11px; height: 11px; }
QAbstractSpinBox::down-arrow { image: url("$down"); width: 11px; height: 11px; }
QComboBox QAbstractItemView, #completions { background: $background; border: 1px solid $border; padding: 2px; }
QCheckBox::indicator, QAbstractItemView::indicator, QRadioButton::indicator
    { width: 13px; height: 13px; border: 1px solid $faint; border-radius: 3px; background: $background; }
QRadioButton::indicator { border-radius: 7px; }
QCheckBox::indicator:checked, QAbstractItemView::indicator:checked, QRadioButton::indicator:checked
    { background: $accent; border-color: $accent; image: url("$tick"); }
QCheckBox::indicator:checked:disabled { background: $faint; border-color: $faint; }

QTabWidget::pane { border: none; }
QTabBar { qproperty-drawBase: 0; outline: 0; }
QTabBar::tab { background: transparent; color: $muted; padding: 7px 10px; border-bottom: 2px solid transparent; }
QTabBar::tab:hover { color: $text; }
QTabBar::tab:selected { color: $text; border-bottom-color: $accent; }
QTabBar::close-button { image: url("$close"); border-radius: 4px; margin: 1px; }
QTabBar::close-button:hover { background: $hover; }
QTabBar QToolButton { background: $surface; border-radius: 0; }
#documents::tab { padding: 7px 6px 7px 12px; border-right: 1px solid $border; }
#documents::tab:selected { background: $background; }

QAbstractItemView { border: none; outline: 0; }
QListView::item { padding: 3px 4px; }
QAbstractItemView::item:selected { background: $selection; color: $text; }
QHeaderView { background: $surface; }
QHeaderView::section, QTableCornerButton::section
    { background: $surface; color: $muted; border: none; border-bottom: 1px solid $border; padding: 4px 6px; }
QTableView { gridline-color: $grid; }
QTableView::item { padding: 0 3px; }

QAbstractScrollArea::corner { border: none; }
QScrollBar { background: transparent; border: none; }
QScrollBar:vertical { width: 10px; }
QScrollBar:horizontal { height: 10px; }
QScrollBar::handle { background: $border; border-radius: 3px; margin: 2px; }
QScrollBar::handle:vertical { min-height: 28px; }
QScrollBar::handle:horizontal { min-width: 28px; }
QScrollBar::handle:hover { background: $faint; }
QScrollBar::add-line, QScrollBar::sub-line { width: 0; height: 0; }
QScrollBar::add-page, QScrollBar::sub-page { background: transparent; }
QProgressBar { background: $hover; border: none; border-radius: 3px; text-align: center; }
QProgressBar::chunk { background: $accent; border-radius: 3px; }
QSlider::groove:horizontal { height: 4px; background: $border; border-radius: 2px; }
QSlider::sub-page:horizontal { background: $accent; border-radius: 2px; }
QSlider::handle:horizontal { background: $accent; width: 14px; margin: -5px 0; border-radius: 7px; }
QSlider::handle:horizontal:disabled, QSlider::sub-page:horizontal:disabled { background: $border; }

QLabel[kind="muted"] { color: $muted; }
QLabel[kind="heading"] { color: $muted; font-weight: 600; padding-top: 4px; }
QLabel[kind="title"] { font-weight: 600; font-size: ${title}pt; }
QLabel[kind="warning"] { color: $warning; }
QLabel[kind="error"] { color: $error; }
#toast { background: $text; color: $background; border-radius: 6px; padding: 8px 12px; }
#floating { background: $surface; border: 1px solid $border; border-radius: 8px; }
#banner { background: $selection; border-top: 1px solid $border; }
#banner[kind="warning"] { background: $warning_wash; }
#banner[kind="error"] { background: $error_wash; }
#banner QTextEdit { border: none; background: transparent; }
#breadcrumb { background: $surface; border-top: 1px solid $border; border-bottom: 1px solid $border; }
#popup { background: $surface; border: 1px solid $faint; }
#settings { border-right: 1px solid $border; }
QTreeView::item { padding: 3px 0; }
#problems { border-top: 1px solid $border; }
#problems QListView { background: transparent; padding: 0 6px; }
#problems QListView::item:hover { background: $hover; }
"""


@cache
def _folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="spn-studio-", ignore_cleanup_errors=True)


def _picture(name: str, colour: str) -> str:
    """A style sheet takes its pictures only from files."""
    path = Path(_folder().name, f"{name}-{colour[1:]}.svg")
    path.write_bytes(svg(name, colour, weight=2.6))
    return path.as_posix()


def style_sheet(colours: Mapping[str, str], font_size: float) -> str:
    pictures = {name: _picture(name, colours["muted"]) for name in ("down", "up", "right", "close")}
    pictures |= {"check": _picture("check", colours["accent"]), "tick": _picture("check", colours["background"])}
    washes = {f"{name}_wash": "#28" + colours[name][1:] for name in ("warning", "error")}  # mostly transparent
    return Template(_STYLE_SHEET).substitute(colours, **pictures, **washes, title=round(font_size * 1.2))
