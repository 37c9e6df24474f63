"""Opening the pool that the options ask for."""

import contextlib
from collections.abc import Iterator

from fairtwin._base.clock import Clock
from fairtwin._engines.pool import Pool, local_pool


@contextlib.contextmanager
def open_pool(
    workers: int | None = None, scheduler: object = None, clock: Clock | None = None
) -> Iterator[Pool]:
    """Yield local workers, or the Dask cluster that an address or a client leads to.

    While a cluster has no worker, the clock says so.
    """
    if scheduler is None:
        pool = local_pool(workers)
    else:
        from fairtwin._engines.cluster import Cluster

        pool = Cluster(scheduler, clock or Clock())
    try:
        yield pool
    finally:
        pool.close()
