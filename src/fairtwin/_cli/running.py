"""What commands do before and after their analysis."""

import contextlib
import json
import signal
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from fairtwin._analyses.posing import build_query
from fairtwin._base.clock import Clock
from fairtwin._presentation import terminal
from fairtwin._query.query import Query
from fairtwin._results.view import View


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...

    def _shown(self) -> View: ...


def protected_from(args: Namespace) -> str | None:
    """Join repeated ``--protected`` options."""
    return None if args.protected is None else ",".join(args.protected)


def query_from(args: Namespace) -> Query:
    """Build the query from whichever of the shared options the command has.

    There is no result to save yet, so Ctrl-C and SIGTERM end the command at once.
    """
    with _handling(signal.default_int_handler):
        return build_query(
            args.model,
            args.spec,
            protected=protected_from(args),
            where=getattr(args, "where", ()),
            tolerance=getattr(args, "tolerance", ()),
            margin=getattr(args, "margin", 0),
            **{
                name: getattr(args, name)
                for name in ("data", "radius", "changes")
                if "radius" in args
            },
        )


@contextlib.contextmanager
def interruptible_clock(timeout: float | None) -> Iterator[Clock]:
    """Yield a clock that shows progress, and that Ctrl-C and SIGTERM stop. A second one kills."""
    stop = threading.Event()

    def request_stop(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    with _handling(request_stop), terminal.progress_line() as listener:
        yield Clock(timeout, stop=stop, listener=listener)


@contextlib.contextmanager
def _handling(handler: Callable[[int, Any], object]) -> Iterator[None]:
    before = {n: signal.signal(n, handler) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def emit(result: Result, args: Namespace) -> None:
    """Print the result to standard output."""
    if args.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        terminal.show(result._shown())
