"""Choosing how a model is written: in its own format where that is possible, else as ONNX."""

import contextlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._base.files import PathLike, read_bytes
from fairtwin._base.frozen import frozen_value
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import Format, format_of
from fairtwin._readers.models.load import read_keras_file, read_network
from fairtwin._readers.models.model import Model
from fairtwin._writers.keras_file import Unfolder, refill_keras
from fairtwin._writers.nnet_file import refill_nnet
from fairtwin._writers.onnx_file import refill_onnx
from fairtwin._writers.onnx_graph import build_onnx
from fairtwin._writers.ties import Tie, Ties, untied

#: Returns the content of a file that is the model with these layers in place of its own.
_Write: TypeAlias = Callable[[Network], bytes]

# Weights that were unfolded into float32 come back within this share of their array's largest.
_ROUNDING = 1e-4

_SUFFIXES: dict[Format, tuple[str, ...]] = {
    "h5": (".h5", ".hdf5"),
    "zip": (".keras",),
    "nnet": (".nnet",),
    "onnx": (".onnx",),
}


@frozen_value
class Writer:
    write: _Write
    #: How a network may differ from the model's own, and still be written.
    ties: Ties


def choose_writer(original: object, model: Model, output: PathLike) -> Writer:
    """Return the writer that the name ``output`` asks for. ``model`` is ``original``, as read."""
    suffix = Path(output).suffix.lower()
    kind, content, own = None, b"", None
    if isinstance(original, str | os.PathLike):
        content = read_bytes(original, "model", limits.LARGEST_FILE)
        kind = format_of(content)
        if suffix != ".onnx" or kind == "onnx":
            own = _own_writer(original, content, kind, model)
    if own and kind and suffix in _SUFFIXES[kind]:
        return own
    if suffix == ".onnx":
        build = partial(build_onnx, model, content if kind == "onnx" else None)
        return Writer(build, untied(model.network))
    fitting = _SUFFIXES[kind][0] if own and kind else ".onnx"
    why = ""
    if kind != "onnx" and not own:
        why = ", as its own layers cannot hold the new weights" if kind else ", as it is not a file"
    raise InputError(
        f"{output}: the repair of {model.source} is written as {fitting}{why}. "
        f"Name the output {Path(output).with_suffix(fitting)}."
    )


def _own_writer(path: PathLike, content: bytes, kind: Format, model: Model) -> Writer | None:
    refill = _refiller(path, content, kind)
    if _maps(refill, model):
        return Writer(refill, untied(model.network))
    if kind in ("h5", "zip"):
        with contextlib.suppress(InputError):
            unfolder = Unfolder(content, read_keras_file(path))
            if _unfolds(unfolder, model):
                return Writer(unfolder, unfolder.ties)
    return None


def _unfolds(unfolder: Unfolder, model: Model) -> bool:
    """Tell whether any change within the ties reads back as it was written."""
    rng = np.random.default_rng(0)

    def moved(values: Floats, tie: Tie) -> Floats:
        stored: Floats = rng.uniform(-1, 1, int(tie.index.max()) + 1)
        return values + tie.factor * stored[tie.index]

    def close(a: Floats, b: Floats) -> bool:
        return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=_ROUNDING * np.abs(b).max())

    probe = [
        Layer(moved(x.weights, weights), moved(x.bias, bias), x.activations)
        for x, (weights, bias) in zip(model.network.layers, unfolder.ties, strict=True)
    ]
    found = read_network(unfolder(Network(tuple(probe))), model.source).network.layers
    return len(found) == len(probe) and all(
        close(a.weights, b.weights) and close(a.bias, b.bias)
        for a, b in zip(found, probe, strict=True)
    )


def _refiller(path: PathLike, content: bytes, kind: Format) -> _Write:
    if kind == "onnx":
        return partial(refill_onnx, content)
    if kind == "nnet":
        return partial(refill_nnet, content)
    return partial(refill_keras, content, read_keras_file(path))


def _maps(writer: _Write, model: Model) -> bool:
    """Tell whether arbitrary weights read back as they were written.

    They do not where the reader folds something into them, such as a batch normalisation.
    """
    rng = np.random.default_rng(0)

    def like(values: np.ndarray) -> np.ndarray:
        # Nonzero, and exact in every float type.
        return rng.integers(1, 128, values.shape) / 128

    probe = [Layer(like(x.weights), like(x.bias), x.activations) for x in model.network.layers]
    try:
        found = read_network(writer(Network(tuple(probe))), model.source).network.layers
    except InputError:
        return False
    return len(found) == len(probe) and all(map(_alike, found, probe))


def _alike(a: Layer, b: Layer) -> bool:
    return (
        a.weights.shape == b.weights.shape
        and np.array_equal(a.activations, b.activations)
        and np.allclose(a.weights, b.weights, rtol=1e-9, atol=0)
        and np.allclose(a.bias, b.bias, rtol=1e-6, atol=0)
    )
