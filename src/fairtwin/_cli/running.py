"""What commands do before and after their analysis."""

import contextlib
import json
import signal
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from fairtwin._analyses.posing import build_query
from fairtwin._analyses.scores import require_scores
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


def given(args: Namespace, names: str) -> dict[str, Any]:
    """Return those of the named options that the command has, as keywords."""
    return {name: getattr(args, name) for name in names.split() if name in args}


@contextlib.contextmanager
def posed(args: Namespace, *, with_rows: bool = True) -> Iterator[tuple[Query, Clock]]:
    """Start the clock, and build the query from whichever shared options the command has."""
    names = "where tolerance margin gap ratio maximising of" + " data radius changes" * with_rows
    with interruptible_clock(args.timeout) as clock:
        # There is no result to save yet, so Ctrl-C and SIGTERM end the command at once.
        with _handling(signal.default_int_handler):
            query = build_query(
                args.model, args.spec, protected=protected_from(args), **given(args, names)
            )
        require_scores(query.classifier, vars(args).get("data"), vars(args).get("scores"))
        yield query, clock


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
