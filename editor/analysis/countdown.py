"""The time that a job has left, from the pace of its progress."""

import math
from collections import deque

_SETTLING, _MEMORY = 2.0, 30.0  # seconds of progress before the first estimate, and behind each


class Countdown:
    def __init__(self) -> None:
        self._seen: deque[tuple[float, float]] = deque()

    def remaining(self, fraction: float | None, now: float) -> str:
        """Say how long the rest will take, or nothing while that is unknown. A new stage of the work starts afresh."""
        seen = self._seen
        if fraction is None or (seen and fraction < seen[-1][1]):
            seen.clear()
        if not fraction:
            return ""
        seen.append((now, fraction))
        while len(seen) > 2 and now - seen[1][0] > _MEMORY:
            seen.popleft()
        elapsed, done = now - seen[0][0], fraction - seen[0][1]
        if elapsed < _SETTLING or done <= 0 or fraction >= 1:
            return ""
        return f"About {_duration(elapsed * (1 - fraction) / done)} left"


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 1.5 * size:
            return f"{round(seconds / size):,} {unit}"
    return f"{math.ceil(seconds) if seconds < 20 else 5 * round(seconds / 5)} s"
