"""Finding the tensors that a module takes. It does not say, so likely ones are tried."""

import inspect
import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import nn

from fairtwin._readers.models import limits
from fairtwin._readers.models.refusals import UnsupportedError, describe

# Columns that a module skips can make its input wider than its layers.
_SPARE_WIDTHS = 64
# Each try runs the module on a few rows.
_MOST_TRIES = 5_000
# A size that a layer is unlikely to share, so that no batch passes for a row of features.
_BATCH = 7


def example_for(module: Any, expected: int | None) -> list[Any]:
    """Return arguments for a batch of one person. ``expected`` is their likely total width."""
    floats, failure = floats_of(module), None
    for layout in itertools.islice(_layouts(module, expected, floats), _MOST_TRIES):
        try:
            with torch.no_grad():
                module(*(torch.full((_BATCH, *shape), x, dtype=t) for shape, t, x in layout))
        except Exception as error:
            failure = failure or error
        else:
            return [torch.full((1, *shape), x, dtype=dtype) for shape, dtype, x in layout]
    raise UnsupportedError(
        f"it fails on a batch of shape [rows, features] ({describe(failure or TypeError())}). "
        "Wrap it in a module that takes one.",
        "the shape of its input",
    ) from failure


def floats_of(module: Any) -> Any:
    stored = (*module.parameters(), *module.buffers())
    return next((x.dtype for x in stored if x.is_floating_point()), torch.float32)


def _layouts(module: Any, expected: int | None, floats: Any) -> Iterator[list[Any]]:
    """Yield, for each argument, its shape for one person, its type and a value to fill it with."""
    embeds = any(isinstance(part, nn.Embedding) for part in module.modules())
    for total, count in itertools.product(_totals(module, expected), _counts(module)):
        # Codes may count from 1.
        types = [(floats, 0), (torch.int64, 0), (floats, 1), (torch.int64, 1)]
        for widths in _splits(total, count):
            shapes = [(width,) for width in widths]
            flat = [() if shape == (1,) else shape for shape in shapes]
            for chosen in [shapes, flat] if count > 1 and 1 in widths else [shapes]:
                for start in (0, 2) if embeds else (0,):
                    options = types[start : start + (2 if embeds or count > 1 else 1)]
                    for kinds in itertools.product(options, repeat=count):
                        yield [(shape, *kind) for shape, kind in zip(chosen, kinds, strict=True)]


def _counts(module: Any) -> list[int]:
    """How many tensors to pass: the required ones, or with one more, as in ``x_cont=None``."""
    try:
        parameters = inspect.signature(module.forward).parameters.values()
    except ValueError:
        # A traced TorchScript module has a schema instead.
        return [len(module.forward.schema.arguments) - 1]
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = max(1, sum(p.default is p.empty for p in positional))
    optional = [p for p in positional[required : required + 1] if p.default is None]
    return list(range(required, required + len(optional) + 1))


def _totals(module: Any, expected: int | None) -> Iterator[int]:
    layers = [part.in_features for part in module.modules() if isinstance(part, nn.Linear)]
    yield from [expected] if expected else []
    if _counts(module) == [1] and not any(isinstance(x, nn.Embedding) for x in module.modules()):
        yield from layers[:1]
    yield from range(2, min(sum(layers), limits.MOST_STEPS) + _SPARE_WIDTHS)
    # This comes last because one column broadcasts against a scaler of any width.
    yield 1


def _splits(total: int, count: int) -> Iterator[list[int]]:
    """Yield the ways to share out the columns. The narrowest first arguments come first."""
    for cuts in itertools.combinations(range(1, total), count - 1):
        yield [end - start for start, end in itertools.pairwise((0, *cuts, total))]
