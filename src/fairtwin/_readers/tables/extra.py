"""Using the optional libraries that read binary tables."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from fairtwin._base.errors import InputError, quote


def import_extra(module: str, source: str) -> Any:
    """Import a module of the extra ``tables``, which the file ``source`` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{source}: reading this needs {module.partition('.')[0]}. "
            "Run: pip install openpyxl pyarrow, or save the table as CSV."
        ) from None


@contextlib.contextmanager
def reading(source: str, what: str) -> Iterator[None]:
    """Blame the file for what a library raises, as damage shows as almost any exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source}: cannot read this as {what} ({quote(str(error))}). Save or copy it again."
        ) from None
