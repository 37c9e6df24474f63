"""Where jobs run: in this thread, on local threads, or on a Dask cluster.

A job is a module-level function ``job(shared, part)``. ``shared`` is large and the same for
many jobs, so a cluster receives it once; ``part`` and the result are small. All are picklable.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, quote

Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
POLL_SECONDS = 0.1


class PoolLostError(Exception):
    """The workers cannot be reached any more. The message is a reason for ``unknown``."""


class Pool:
    """Runs each job at once, in the caller's thread, so that a seeded run repeats exactly."""

    #: How many jobs to keep submitted so that no worker idles.
    capacity = 1
    #: By how much jobs should grow, to hide the cost of sending them.
    grain = 1

    def submit(
        self, job: Callable[[Shared, Part], Result], shared: Shared, part: Part
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(job(shared, part))
        return future

    def finished(self, futures: Iterable[Future[Result]]) -> list[Future[Result]]:
        """Wait briefly, and return those that are done. May raise ``PoolLostError``."""
        waiting = list(futures)
        done, _ = wait(waiting, POLL_SECONDS, FIRST_COMPLETED)
        return [future for future in waiting if future in done]

    def map(
        self,
        job: Callable[[Shared, Part], Result],
        shared: Shared,
        parts: Iterable[Part],
        clock: Clock,
    ) -> Iterator[tuple[Part, Result]]:
        """Yield ``(part, result)`` in any order, until all are done or the clock has expired.

        Parts are drawn only as workers need them. May raise ``PoolLostError``.
        """
        running: dict[Future[Result], Part] = {}
        waiting = iter(parts)
        while not clock.expired:
            for _, part in zip(range(self.capacity - len(running)), waiting, strict=False):
                running[self.submit(job, shared, part)] = part
            if not running:
                return
            for future in self.finished(running):
                yield running.pop(future), future.result()

    def close(self) -> None:
        """Drop the jobs that have not started."""


class _Threads(Pool):
    """The kernel and NumPy release the interpreter's lock, so threads do run side by side."""

    def __init__(self, workers: int) -> None:
        self.capacity = 2 * workers
        self._executor = ThreadPoolExecutor(workers, thread_name_prefix="fairtwin")

    def submit(
        self, job: Callable[[Shared, Part], Result], shared: Shared, part: Part
    ) -> Future[Result]:
        return self._executor.submit(job, shared, part)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


def local_pool(workers: int | None) -> Pool:
    """Return a pool of ``workers`` threads, by default one for each core."""
    if workers is None:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        workers = len(usable) if usable else os.cpu_count() or 1
    if not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {quote(workers)}.")
    return Pool() if workers == 1 else _Threads(workers)
