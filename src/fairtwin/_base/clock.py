"""The time limit of a run, its interruption, and its progress line."""

import math
import threading
import time
from collections.abc import Callable

from fairtwin._base.errors import InputError, quote

DEFAULT_TIMEOUT = 60.0
#: The share's bounds rarely meet, so ``measure`` mostly uses all of its time.
MEASURE_TIMEOUT = 10.0
#: Nor do the worst case's on a large model, so the same holds for ``report``.
REPORT_TIMEOUT = 15.0


class Clock:
    """Tells long work when to stop, and passes on what it says of its progress."""

    def __init__(
        self,
        timeout: float | None = None,
        *,
        stop: threading.Event | None = None,
        listener: Callable[[str], None] | None = None,
    ) -> None:
        if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
            raise InputError(f"The timeout must be 0 or more seconds, not {quote(timeout)}.")
        self._start = time.monotonic()
        self._timeout = math.inf if timeout is None else float(timeout)
        self._stated = self._timeout
        self._work = math.inf
        self._stop = stop or threading.Event()
        self._listener = listener
        # A clock and its parts share this list, which holds at most one sentence.
        self._obstacle: list[str] = []

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left: infinite with no limit, and 0 once interrupted."""
        return 0.0 if self.interrupted else max(0.0, self._timeout - self.elapsed)

    @property
    def interrupted(self) -> bool:
        return self._stop.is_set()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0 or self._work <= 0

    @property
    def reason(self) -> str:
        """Why an expired clock stopped the work, as a sentence."""
        cause = f"The time limit of {self._stated:g} s ran out."
        return " ".join(
            ["The run was interrupted." if self.interrupted else cause, *self._obstacle]
        )

    def blame(self, obstacle: str | None) -> None:
        """Name what holds the work up, for the progress line and the reason, or take that back."""
        self._obstacle[:] = [obstacle] if obstacle else []

    def part(self, seconds: float = math.inf) -> "Clock":
        """Return a clock that starts now and stops after ``seconds``, or with this one."""
        part = Clock(min(seconds, self.remaining), stop=self._stop, listener=self._listener)
        part._obstacle = self._obstacle
        if seconds >= part._timeout + 1e-9:
            part._stated = self._stated
        return part

    def with_grace(self, seconds: float, work: float) -> "Clock":
        """Return a clock for a finishing task, which runs ``seconds`` longer than this one.

        It expires sooner once ``work`` has been spent, which does not depend on the machine's load.
        """
        longer = Clock(self.remaining + seconds)
        longer._work = work
        return longer

    def spend(self, work: float) -> None:
        self._work -= work

    def say(self, progress: Callable[[], str]) -> None:
        """Report progress. The text is only built when someone listens."""
        if self._listener is not None:
            self._listener(" ".join([*self._obstacle, progress()]))
