"""The outlines of our icons, on a grid of 24 units."""


def _line(path: str) -> str:
    return f'<path d="{path}"/>'


def _solid(path: str) -> str:
    return f'<path d="{path}" fill="currentColor"/>'


def _ring(x: float, y: float, radius: float, fill: str = "none") -> str:
    return f'<circle cx="{x}" cy="{y}" r="{radius}" fill="{fill}"/>'


def _dot(x: float, y: float, radius: float) -> str:
    return _ring(x, y, radius, "currentColor")


_LENS = _ring(10.5, 10.5, 6.5) + _line("M15.5 15.5L20.5 20.5")
_BAR = "M8 3.5H16V20.5H8Z"
SHAPES = {
    "play": _solid("M7.5 5L19 12L7.5 19Z"),
    "stop": _solid("M6.5 6.5H17.5V17.5H6.5Z"),
    "pause": _solid("M7 5.5H9.5V18.5H7ZM14.5 5.5H17V18.5H14.5Z"),
    "step": _solid("M6 6L15 12L6 18Z") + _line("M18.5 5.5V18.5"),
    "back": _solid("M18 6L9 12L18 18Z") + _line("M5.5 5.5V18.5"),
    "reset": _line("M5 9A7.6 7.6 0 1 1 4.7 14M4.5 4V9H9.5"),
    "pin": _line("M8 4H16M9.5 4V10L6.5 14.5H17.5L14.5 10V4M12 14.5V21"),
    "export": _line("M12 15V4M8 8L12 4L16 8M5 13V20H19V13"),
    "chart": _line("M4 4V20H20M7 16C12 16 11 7 20 6"),
    "table": _line("M4 5H20V19H4ZM4 10H20M4 14.5H20M10 5V19"),
    "live": _line("M13.5 3L5.5 13.5H11.5L10.5 21L18.5 10.5H12.5Z"),
    "game": _ring(12, 12, 8.5) + _dot(12, 8.5, 1.2) + _dot(8.8, 14, 1.2) + _dot(15.2, 14, 1.2),
    "settings": _line("M4 8H12M17 8H20M4 16H7M12 16H20") + _ring(14.5, 8, 2.5) + _ring(9.5, 16, 2.5),
    "new": _line("M6 3.5H14L18.5 8V20.5H6ZM13.5 3.5V8.5H18.5"),
    "open": _line("M3.5 19V5H9L11 7.5H18.5V11M3.5 19L6.5 11H21.5L18.5 19Z"),
    "save": _line("M4.5 4.5H16.5L19.5 7.5V19.5H4.5ZM8 4.5V9H14.5V4.5M8 19.5V13.5H16V19.5"),
    "undo": _line("M8.5 5L4.5 9L8.5 13M4.5 9H14.5A5 5 0 0 1 14.5 19H9"),
    "redo": _line("M15.5 5L19.5 9L15.5 13M19.5 9H9.5A5 5 0 0 0 9.5 19H15"),
    "select": _line("M6 3.5L18.5 13L12.5 14L9 19.5Z"),
    "place": _ring(12, 12, 8.5),
    "token": _ring(12, 12, 8.5) + _dot(12, 12, 1.8),
    "rate": _line(_BAR),
    "delay": _line(_BAR) + f'<path d="{_BAR}" fill="currentColor" fill-opacity="0.45" stroke="none"/>',
    "immediate": _solid("M11 3.5H13V20.5H11Z"),
    "normal": _line("M4 20L17 7") + _solid("M20 4L18 11L13 6Z"),
    "read": _line("M4 20L16 8") + _dot(17.5, 6.5, 2.6),
    "inhibitor": _line("M4 20L14.6 9.4") + _ring(17, 7, 3.3),
    "reset-arc": _line("M4 20L20 4M13.5 4H20V10.5M9.5 8H16V14.5"),
    "caption": _line("M5.5 7.5V5H18.5V7.5M12 5V19.5M9 19.5H15"),
    "subnet": _line("M3.5 8.5H17V19.5H3.5ZM7 5H20.5V16") + _ring(7.6, 14, 1.7) + _line("M9.5 14H13M13 11.5V16.5"),
    "find": _LENS,
    "zoom-in": _LENS + _line("M7.5 10.5H13.5M10.5 7.5V13.5"),
    "zoom-out": _LENS + _line("M7.5 10.5H13.5"),
    "inspector": _line("M4 5H20V19H4ZM14.5 5V19"),
    "results": _line("M4 5H20V19H4ZM4 13.5H20"),
    "move": _line("M4 5H20V19H4ZM13 5V12H4M13 12V19"),
    "enlarge": _line("M5 11V5H11M5 5L10.5 10.5M19 13V19H13M19 19L13.5 13.5"),
    "fit": _line("M4 9V4H9M15 4H20V9M20 15V20H15M9 20H4V15") + _ring(12, 12, 2.5),
    "arrange": _ring(5.5, 12, 2.5)
    + _line("M8 12H11.5M15.5 6.5H11.5V17.5H15.5M15.5 4H20.5V9H15.5ZM15.5 15H20.5V20H15.5Z"),
    "add": _line("M12 5.5V18.5M5.5 12H18.5"),
    "remove": _line("M5.5 12H18.5"),
    "close": _line("M7 7L17 17M17 7L7 17"),
    "delete": _line("M4.5 7H19.5M9.5 7V4H14.5V7M6.5 7L7.5 20H16.5L17.5 7"),
    "down": _line("M6.5 9.5L12 15L17.5 9.5"),
    "up": _line("M6.5 14.5L12 9L17.5 14.5"),
    "right": _line("M9.5 6.5L15 12L9.5 17.5"),
    "check": _line("M5.5 12.5L10 17L18.5 7.5"),
    "error": _ring(12, 12, 8.5) + _line("M9 9L15 15M15 9L9 15"),
    "warning": _line("M12 4L21 19.5H3ZM12 10V13.8M12 16.6V16.7"),
    "info": _ring(12, 12, 8.5) + _line("M12 11V16.5M12 7.8V7.9"),
    "app": _ring(8, 12, 6) + _dot(8, 12, 1.4) + _line("M14 12H18") + _solid("M18.5 5H21.5V19H18.5Z"),
}


def svg(name: str, colour: str, weight: float = 1.6) -> bytes:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><g fill="none" stroke="{colour}" '
        f'stroke-width="{weight}" stroke-linecap="round" stroke-linejoin="round">'
        f"{SHAPES[name].replace('currentColor', colour)}</g></svg>"
    ).encode()
