"""Finding the tensors that a module takes. It does not say, so likely ones are tried."""

import inspect
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import nn

from fairtwin._base.errors import InputError
from fairtwin._readers.models import limits
from fairtwin._readers.models.refusals import UnsupportedError, describe

# Columns that a module skips can make its input wider than its layers.
_SPARE_WIDTHS = 64
# Each try runs the module on a few rows.
_MOST_TRIES = 5_000
# A size that a layer is unlikely to share, so that no batch passes for a row of features.
_BATCH = 7


class _Argument(NamedTuple):
    #: For one person.
    shape: tuple[int, ...]
    dtype: Any
    #: A value that it may hold throughout.
    value: int

    def tensor(self, people: int) -> Any:
        return torch.full((people, *self.shape), self.value, dtype=self.dtype)


def example_for(module: Any, expected: int | None) -> list[Any]:
    """Return arguments for a batch of one person. ``expected`` is their likely total width."""
    failure, found = None, None
    for layout in itertools.islice(_layouts(module, expected), _MOST_TRIES):
        if found and (len(layout), sum(_widths(layout))) != (len(found), sum(_widths(found))):
            break
        if found and _widths(layout) == _widths(found):
            continue
        if error := _failure(module, layout):
            failure = failure or error
        elif len(layout) == 1 or not _broadcasts(module, layout):
            if found:
                raise InputError(
                    f"it is not clear which of the {sum(_widths(found))} inputs go to which "
                    "argument of its forward method, since it skips some. Leave those out of the "
                    "spec, or wrap it in a module that takes one tensor."
                )
            found = layout
    if found:
        return [argument.tensor(1) for argument in found]
    raise UnsupportedError(
        f"it fails on a batch of shape [rows, features] ({describe(failure or TypeError())}). "
        "Wrap it in a module that takes one.",
        "the shape of its input",
    ) from failure


def _widths(layout: list[_Argument]) -> list[int]:
    return [math.prod(argument.shape) for argument in layout]


def _failure(module: Any, layout: list[_Argument]) -> Exception | None:
    try:
        with torch.no_grad():
            module(*(argument.tensor(_BATCH) for argument in layout))
    except Exception as error:
        return error
    return None


def _broadcasts(module: Any, layout: list[_Argument]) -> bool:
    """Tell whether an argument of one column only works because it is spread over several.

    Then one greater width works too, and the next does not. Skipped columns would make all work.
    """
    for index in (i for i, argument in enumerate(layout) if argument.shape == (1,)):

        def works(width: int, index: int = index) -> bool:
            wider = layout[index]._replace(shape=(width,))
            return not _failure(module, [*layout[:index], wider, *layout[index + 1 :]])

        width = next(filter(works, range(2, _widest(module))), None)
        if width and not works(width + 1):
            return True
    return False


def _widest(module: Any) -> int:
    layers = (part.in_features for part in module.modules() if isinstance(part, nn.Linear))
    return min(int(sum(layers)), limits.MOST_STEPS) + _SPARE_WIDTHS


def floats_of(module: Any) -> Any:
    stored = (*module.parameters(), *module.buffers())
    return next((x.dtype for x in stored if x.is_floating_point()), torch.float32)


def _layouts(module: Any, expected: int | None) -> Iterator[list[_Argument]]:
    floats = floats_of(module)
    embeds = any(isinstance(part, nn.Embedding) for part in module.modules())
    for total, count in itertools.product(_totals(module, expected), _counts(module)):
        # Codes may count from 1.
        types = [(floats, 0), (torch.int64, 0), (floats, 1), (torch.int64, 1)]
        for widths in _splits(total, count):
            shapes: list[tuple[int, ...]] = [(width,) for width in widths]
            flat = [() if shape == (1,) else shape for shape in shapes]
            for chosen in [shapes, flat] if count > 1 and 1 in widths else [shapes]:
                for start in (0, 2) if embeds else (0,):
                    options = types[start : start + (2 if embeds or count > 1 else 1)]
                    for kinds in itertools.product(options, repeat=count):
                        yield [_Argument(x, *kind) for x, kind in zip(chosen, kinds, strict=True)]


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
    yield from range(2, _widest(module))
    # This comes last because one column broadcasts against a scaler of any width.
    yield 1


def _splits(total: int, count: int) -> Iterator[list[int]]:
    """Yield the ways to share out the columns. The narrowest first arguments come first."""
    for cuts in itertools.combinations(range(1, total), count - 1):
        yield [end - start for start, end in itertools.pairwise((0, *cuts, total))]
