"""Jobs on a Dask cluster. The scheduler runs a lost worker's jobs again by itself."""

import contextlib
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, quote
from fairtwin._base.version import __version__
from fairtwin._engines.pool import POLL_SECONDS, Part, Pool, PoolLostError, Result, Shared

_CONNECT_SECONDS = 5
_CENSUS_SECONDS = 5
_FETCH_SECONDS = 0.5
_MOST_SHARED = 8
_NO_WORKER = "The cluster has no worker; start one with 'dask worker'."
_SAME_RELEASE = f"Install fairtwin {__version__} on the scheduler and on every worker."


def _held(shared: Shared, version: str) -> Shared:
    if version != __version__:
        raise ImportError(f"a worker runs fairtwin {__version__}, and this is {version}")
    return shared


class Cluster(Pool):
    # A job's round trip takes some 10 ms, so jobs are several times that long.
    grain = 6

    def __init__(self, scheduler: object, clock: Clock) -> None:
        """``scheduler`` is an address, or a client that stays open afterwards."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler needs Dask. Run: pip install distributed") from None
        self._own = isinstance(scheduler, str)
        self._client: Any = scheduler
        if self._own:
            try:
                connect: Any = Client
                self._client = connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {quote(scheduler)} ({error}). "
                    "Check the address that 'dask scheduler' printed."
                ) from None
        elif not isinstance(scheduler, Client):
            raise InputError("The scheduler must be an address or a Dask client.")
        self._clock, self._threads = clock, 0
        self._shared: OrderedDict[int, tuple[object, Any]] = OrderedDict()
        self._remote: dict[Future[Any], Any] = {}
        self._patience = _FETCH_SECONDS
        self._count_workers()

    def submit(
        self, job: Callable[[Shared, Part], Result], shared: Shared, part: Part
    ) -> Future[Result]:
        self._require_scheduler()
        # A task, unlike scattered data, can be run again when the worker that holds it dies.
        if id(shared) not in self._shared:
            held = self._client.submit(_held, shared, __version__, pure=False)
            self._shared[id(shared)] = shared, held
        self._shared.move_to_end(id(shared))
        if len(self._shared) > _MOST_SHARED:
            self._shared.popitem(last=False)
        local: Future[Result] = Future()
        self._remote[local] = self._client.submit(
            job, self._shared[id(shared)][1], part, pure=False
        )
        return local

    def finished(self, futures: Iterable[Future[Result]]) -> list[Future[Result]]:
        """Poll from this thread. A callback's thread could wait for a lost scheduler forever."""
        waiting, deadline = list(futures), time.monotonic() + POLL_SECONDS
        if time.monotonic() > self._counted + (_CENSUS_SECONDS if self._threads else POLL_SECONDS):
            self._count_workers()
        while True:
            self._require_scheduler()
            self._remote = {k: job for k, job in self._remote.items() if not k.cancelled()}
            if ready := [
                local for local in waiting if not local.done() and self._remote[local].done()
            ]:
                self._fetch(ready)
            done = [local for local in waiting if local.done()]
            if done or time.monotonic() > deadline:
                return done
            time.sleep(0.002)

    def close(self) -> None:
        self._remote.clear()
        self._shared.clear()
        if self._own:
            with contextlib.suppress(Exception):
                self._client.close(timeout=0.5)

    def _fetch(self, ready: list[Future[Any]]) -> None:
        async def gather() -> Any:
            return await self._client.gather([self._remote[k] for k in ready], asynchronous=True)

        try:
            results = self._client.sync(gather, callback_timeout=self._patience)
        except TimeoutError:
            # The worker that held a result may have died, and the job is being run again.
            self._patience *= 1.5
            return
        except Exception as error:
            self._require_scheduler()
            failure = f"{type(error).__name__}: {error}"
            if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError):
                raise PoolLostError(
                    f"The cluster cannot run the jobs ({failure}). {_SAME_RELEASE}"
                ) from None
            raise PoolLostError(f"A job failed on the cluster ({failure}).") from None
        self._patience = _FETCH_SECONDS
        for local, result in zip(ready, results, strict=True):
            local.set_result(result)
            del self._remote[local]

    def _count_workers(self) -> None:
        """Workers may join and leave during a run."""
        self._counted = time.monotonic()
        with contextlib.suppress(OSError, TimeoutError):
            self._threads = sum(self._client.nthreads(callback_timeout=0.5).values())
            self.capacity = 3 * max(1, self._threads)
            self._clock.blame(None if self._threads else _NO_WORKER)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise PoolLostError("The connection to the cluster's scheduler was lost.")
