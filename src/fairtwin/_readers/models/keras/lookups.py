"""Keras's embeddings and its layers for raw columns, of which ``FeatureSpace`` is made too."""

import itertools
from typing import Any

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import categories, operations
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import rearrange
from fairtwin._readers.models.keras.calls import Call, Kind, literal
from fairtwin._readers.models.refusals import damaged, quantised, unsupported

# The constants of the hash by which TensorFlow crosses integers.
_CROSSING_KEY, _MULTIPLIER, _SHIFT = 0xDECAFCAFFE, 0xC6A4A7935BD1E995, 47
_WORD = 2**64


def _embedding(call: Call) -> Tensor:
    (table,) = call.arrays((call.config["input_dim"], call.config["output_dim"]))
    if table.dtype.kind != "f":
        raise quantised()
    return categories.embed(call.x, table)


def _encoded(codes: Tensor, mode: str, depth: int) -> Tensor:
    """Apply an ``output_mode`` to codes from 0 to ``depth - 1``."""
    if mode == "int":
        return codes
    if mode == "one_hot":
        last = len(codes.shape) > 1 and codes.shape[-1] == 1
        return categories.one_hot(rearrange(codes, lambda x: x[..., 0]) if last else codes, depth)
    if mode not in ("multi_hot", "binary", "count"):
        raise unsupported(f"the output mode {quote(mode)}")
    # With one axis, these modes pool the whole batch.
    if len(codes.shape) != 2 or (codes.size > 1 and mode != "count"):
        raise unsupported(f"the output mode {quote(mode)} on anything but one column")
    counts: Tensor = operations.reduce(categories.one_hot(codes, depth), [1], keep=False)
    return counts


def _category_encoding(call: Call) -> Tensor:
    return _encoded(call.x, call.config["output_mode"], call.config["num_tokens"])


def _index_lookup(call: Call, text: bool) -> Tensor:
    config, x = call.config, call.x
    mode, spare = config["output_mode"], config["num_oov_indices"]
    masks = [config["mask_token"]] * (config["mask_token"] is not None and mode == "int")
    special = masks + [config["oov_token"]] * spare
    words = _vocabulary(call, text)
    words = words[len(special) :] if words[: len(special)] == special else words
    size = len(special) + len(words)
    if config.get("vocabulary_size") not in (None, size) or len(set(words)) != len(words):
        raise damaged("its vocabulary has the wrong size")
    codes = dict(zip(words, itertools.count(len(special))))
    x.graph.takes_raw = True
    if text:
        coded = categories.code_texts(x, codes)
    else:
        # A mask leaves the other modes with no code at all, and a hash spreads unknown numbers.
        unknown = (
            len(masks) if spare == 1 and len(masks) == (config["mask_token"] is not None) else None
        )
        coded = categories.code_integers(x, dict.fromkeys(masks, 0) | codes, unknown)
    return _encoded(coded, mode, config["max_tokens"] if config.get("pad_to_max_tokens") else size)


def _vocabulary(call: Call, text: bool) -> list[Any]:
    given = literal(call.config.get("vocabulary"))
    if isinstance(given, str):
        raise unsupported("a vocabulary in a file of its own", "Pass it to the layer as a list.")
    if given is None:
        return list(map(str if text else int, call.vocabulary()))
    words: list[Any] = np.asarray(given, dtype=object).tolist()
    if not all(type(word) is (str if text else int) for word in words):
        raise unsupported("a vocabulary of this type")
    return words


def _discretization(call: Call) -> Tensor:
    if call.config["bin_boundaries"] is None:
        raise unsupported("a Discretization without boundaries", "Adapt it, and save it again.")
    boundaries = np.asarray(literal(call.config["bin_boundaries"])).tolist()
    call.x.graph.takes_raw = True
    codes = categories.code_bins(call.x, boundaries)
    return _encoded(codes, call.config["output_mode"], len(boundaries) + 1)


def _hashed_crossing(call: Call) -> Tensor:
    bins = call.config["num_bins"]
    codes = categories.cross(call.inputs, lambda values: _fingerprint(values) % bins)
    return _encoded(codes, call.config["output_mode"], bins)


def _fingerprint(values: tuple[int, ...]) -> int:
    def mixed(word: int) -> int:
        return (word % _WORD) ^ (word % _WORD >> _SHIFT)

    result = _CROSSING_KEY
    for value in values:
        result ^= _MULTIPLIER ^ mixed(value * _MULTIPLIER) * _MULTIPLIER
        result = mixed(mixed(result * _MULTIPLIER) * _MULTIPLIER)
    return result


_LOOKUP = (
    "max_tokens num_oov_indices mask_token oov_token output_mode pad_to_max_tokens vocabulary "
    "vocabulary_size vocabulary_dtype has_input_vocabulary encoding oov_method salt sparse"
)

#: By class name.
LOOKUPS = {
    "Embedding": Kind(_embedding, "input_dim output_dim input_length", weighted=True),
    "CategoryEncoding": Kind(_category_encoding, "num_tokens output_mode sparse"),
    "StringLookup": Kind(lambda call: _index_lookup(call, text=True), _LOOKUP),
    "IntegerLookup": Kind(lambda call: _index_lookup(call, text=False), _LOOKUP),
    "Discretization": Kind(_discretization, "bin_boundaries num_bins epsilon output_mode sparse"),
    "HashedCrossing": Kind(_hashed_crossing, "num_bins output_mode sparse"),
}
