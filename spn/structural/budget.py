"""Limits on work. They count steps rather than seconds, so that a net gets the same answer on every machine."""

import threading
from dataclasses import dataclass

from ..errors import check_cancel


@dataclass
class Budget:
    """A step is about a tenth of a microsecond."""

    steps: float
    cancel: threading.Event | None = None

    def spend(self, steps: float) -> bool:
        """Tell whether there is anything left after these steps."""
        check_cancel(self.cancel)
        self.steps -= steps
        return self.steps > 0
