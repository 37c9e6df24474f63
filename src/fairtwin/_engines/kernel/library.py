"""Loading the compiled kernel, and passing arrays to it."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FOLDER = Path(__file__).parent
# NumPy has asked the processor already. Its names for the features changed in version 2.4.
_VARIANTS = {
    "avx512": ({"X86_V4"}, {"AVX512_SKX"}),
    "avx2": ({"X86_V3"}, {"AVX2", "FMA3"}),
    "portable": (set(),),
}
_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "double": ctypes.c_double, "*": ctypes.c_void_p}
_TYPES["*[3]"] = ctypes.c_void_p * 3
_MOST_FIELDS = 64


def usable_variants() -> list[Path]:
    """List the builds of the kernel that this processor runs, the fastest first."""
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    features = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    paths = {name: _FOLDER / f"kernel-{name}.so" for name in _VARIANTS}
    return [
        path
        for name, path in paths.items()
        if path.exists() and any(needed <= features for needed in _VARIANTS[name])
    ]


@functools.cache
def _library() -> ctypes.CDLL:
    variants = usable_variants()
    if not variants:
        raise ImportError("fairtwin's kernel is not compiled. Install the package with pip.")
    return ctypes.CDLL(str(variants[0]))


@functools.cache
def check_layout(mirror: type[ctypes.Structure]) -> None:
    """Refuse a structure unless the library's ``MIRRORED`` one has its names, offsets and size."""
    name, offsets = mirror.__name__.lstrip("_"), (ctypes.c_int64 * _MOST_FIELDS)()
    describe = _library()[f"layout_of_{name}"]
    describe.restype = ctypes.c_char_p
    names = describe(offsets).decode().replace("&s.", "").split(", ")
    ours = [(field, getattr(mirror, field).offset) for field, *_ in mirror._fields_]
    if [*ours, ("", ctypes.sizeof(mirror))] != list(zip([*names, ""], offsets, strict=False)):
        raise ImportError(f"fairtwin's kernel has another {name}. Install the package again.")


def call(name: str, *structures: ctypes.Structure) -> None:
    """Run one of the kernel's entry points, without the interpreter's lock."""
    for structure in structures:
        check_layout(type(structure))
    function = _library()[name]
    function.restype = ctypes.c_bool
    if not function(*map(ctypes.byref, structures)):
        raise MemoryError("the kernel could not allocate its scratch space")


def fields(*groups: str) -> list[tuple[str, Any]]:
    """Declare a structure's fields as in C: ``fields("int rows size", "* low high")``."""
    split = (group.split() for group in groups)
    return [(name, _TYPES[kind]) for kind, *names in split for name in names]


def address(array: NDArray[Any]) -> int:
    """Return where a contiguous array lives. The caller keeps it alive while the kernel runs."""
    if not array.flags.c_contiguous:
        raise ValueError("the kernel needs contiguous arrays")
    return int(array.ctypes.data)
