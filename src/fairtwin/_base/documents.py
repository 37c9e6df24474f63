"""The container of certificates and checkpoints: versioned JSON, with compressed arrays."""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import InputError, quote
from fairtwin._base.files import MEGABYTE, PathLike, read_bytes, write_bytes

FORMAT = 3
# Later formats only add keys and methods, so one reader serves all.
_READABLE = (1, 2, 3)

_LARGEST_FILE = 1024 * MEGABYTE
_LARGEST_ARRAY = 1024 * MEGABYTE


class DamagedError(Exception):
    """A document's content does not have the form that its format requires."""


def write_document(path: PathLike, kind: str, content: Mapping[str, object]) -> None:
    """Write one key a line, so that the question can be read at the top of the file."""
    entries = {"format": FORMAT, "kind": f"fairtwin {kind}", **content}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_document(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the content of a document of this kind, without its format and kind."""
    content = read_bytes(path, kind, _LARGEST_FILE)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.pop("kind", None) != f"fairtwin {kind}":
        raise InputError(
            f"{path}: this is not a fairtwin {kind}, or it is cut short or damaged. "
            f"Check the path, or make a new one with --{kind}."
        )
    if (version := document.pop("format", None)) not in _READABLE:
        raise InputError(
            f"{path}: format {quote(version)} is not one that this release reads. Upgrade fairtwin."
        )
    return document


def entry(table: object, key: str, kind: Any) -> Any:
    """Return ``table[key]``, which must be there and of this type."""
    if not isinstance(table, dict) or key not in table or not isinstance(table[key], kind):
        raise DamagedError(f"'{key}' is missing or has the wrong type")
    return table[key]


def pack(array: NDArray[Any]) -> str:
    """Store all first bytes of the elements, then all second bytes, which compresses well."""
    little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
    planes = little.reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def unpack(table: object, key: str, dtype: type[np.generic], *shape: int) -> NDArray[Any]:
    """Read back ``table[key]``, which must be an array of exactly this type and shape."""
    width = np.dtype(dtype).itemsize
    size = math.prod(shape) * width
    if min(shape) < 0 or size > _LARGEST_ARRAY:
        raise DamagedError(f"'{key}' has an impossible size")
    reader = zlib.decompressobj()
    try:
        planes = reader.decompress(base64.b64decode(entry(table, key, str)), size + 1)
    except (ValueError, zlib.error):
        raise DamagedError(f"'{key}' cannot be decoded") from None
    if len(planes) != size or not reader.eof:
        raise DamagedError(f"'{key}' has the wrong length")
    elements = np.frombuffer(planes, np.uint8).reshape(width, -1).T.copy()
    return elements.view(np.dtype(dtype).newbyteorder("<")).astype(dtype, copy=False).reshape(shape)
