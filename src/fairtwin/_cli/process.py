"""The command as a process of its own. Most runs take less time than Python takes to start."""

import atexit
import contextlib
import gc
import importlib.util
import os
import sys
import threading
import types
from pathlib import Path
from typing import NoReturn

# Loading modules makes many objects and no garbage, so the collector starts only after this long.
_UNCOLLECTED_SECONDS = 0.5


def run() -> NoReturn:
    """Run the command, and exit with its status."""
    gc.disable()
    collector = threading.Timer(_UNCOLLECTED_SECONDS, gc.enable)
    collector.daemon = True
    collector.start()
    # The first to be registered runs last, so libraries still clean up after themselves.
    statuses: list[int] = []
    atexit.register(_leave, statuses)
    _import_gmpy2()
    from fairtwin._cli.main import main

    statuses.append(main())
    sys.exit(statuses[0])


def _leave(statuses: list[int]) -> None:
    """Spare Python freeing each object, which the system does at once. All output is flushed."""
    if statuses:
        os._exit(statuses[0])


def _import_gmpy2() -> None:
    """It loads ``importlib.metadata``, and so some 40 modules, only to learn its own version.

    A stand-in tells it that. If anything goes wrong, the first real use imports it as usual.
    """
    name, spec = "importlib.metadata", importlib.util.find_spec("gmpy2")
    if name in sys.modules or not (spec and spec.origin):
        return
    with contextlib.suppress(Exception):
        (installed,) = Path(spec.origin).parents[1].glob("gmpy2-*.dist-info")
        sys.modules[name] = types.ModuleType(name)
        vars(sys.modules[name])["version"] = lambda _: installed.stem.removeprefix("gmpy2-")
        importlib.import_module("gmpy2")
    sys.modules.pop(name, None)
