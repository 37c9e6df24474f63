"""Keeping other libraries' warnings from the user, in one thread only.

``warnings.catch_warnings`` saves and restores the filters of the whole process, so two threads
that overlap in it leave everything muted. Here one filter is added, which matches nothing outside
a ``muted`` block, and no other filter is touched.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator

_LOCK = threading.Lock()
#: The thread of each block that is open.
_THREADS: list[int] = []


class _WhileMuted(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return threading.get_ident() in _THREADS


class _AnyWarning(Warning, metaclass=_WhileMuted):
    """Every warning counts as one of these in a thread that is muted."""


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Ignore the warnings that this thread raises within the block."""
    with _LOCK:
        _THREADS.append(threading.get_ident())
        warnings.simplefilter("ignore", _AnyWarning)
    try:
        yield
    finally:
        with _LOCK, contextlib.suppress(ValueError):
            _THREADS.remove(threading.get_ident())
            if not _THREADS:
                warnings.filters.remove(("ignore", None, _AnyWarning, None, 0))  # type: ignore[attr-defined]
