"""Noticing that another program has written an open file, and offering to read it again."""

from PySide6.QtCore import QTimer

from ..tabs import Banner, Tab, Tabs
from ..widgets.basic import text_button
from .opening import changed_on_disk, revert
from .saving import stamp_of

_PERIOD_MS = 1000


class FileWatch(QTimer):
    """It polls the current tab's file, since the system's notices miss network drives and files that are replaced."""

    def __init__(self, tabs: Tabs) -> None:
        super().__init__(tabs)
        self._tabs = tabs
        self.timeout.connect(self.check)
        tabs.switched.connect(self.check)
        self.start(_PERIOD_MS)

    def check(self) -> None:
        if (tab := self._tabs.current) is None or not changed_on_disk(document := tab.document):
            return
        file = document.path or document.origin
        assert file is not None
        if (offer := tab.findChild(_Offer)) is None:
            tab.show_banner(offer := _Offer(self._tabs, tab))
        if offer.stamp != (stamp := stamp_of(file)):  # One that was closed comes back only at the next change.
            offer.stamp = stamp
            offer.show()
        offer.text.setText(f"{file.name} has changed on disk." + " You have edited it here too." * document.modified)


class _Offer(Banner):
    def __init__(self, tabs: Tabs, tab: Tab) -> None:
        super().__init__("")
        self.stamp: tuple[int, int] | None = None  # of the version that it offers
        self.add_control(text_button("Reload", lambda: revert(tabs, tab), "primary"))
