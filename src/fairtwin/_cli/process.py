"""The command as a process of its own. Most runs take less time than Python takes to start."""

import contextlib
import gc
import importlib.util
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
    _import_gmpy2()
    from fairtwin._cli.main import main

    status = main()
    # Python would search all objects for cycles, only to free what the system takes back anyway.
    gc.freeze()
    sys.exit(status)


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
