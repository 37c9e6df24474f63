"""PyTorch modules, run in evaluation mode and left as they were."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from fairtwin._base.clock import Clock
from fairtwin._base.muting import muted
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import Answer, Runtime, Wanted
from fairtwin._readers.models.pytorch.arguments import example_for
from fairtwin._readers.models.pytorch.reader import evaluating
from fairtwin._readers.models.runtimes.tensors import answer_of, cast, tensors

# The names that autograd gives these operations.
_DENSE = ("addmm", "mm", "mv", "linear")
_MOVING = "(View|UnsafeView|Squeeze|Unsqueeze|Select|Slice|Reshape|ReshapeAlias|ToCopy)Backward"


class TorchRuntime(Runtime):
    name = "PyTorch"

    def __init__(self, module: Any, shapes: Sequence[Sequence[int]], whole: Sequence[bool]) -> None:
        """For each argument of ``forward``: its shape for one person, and if it holds integers."""
        # torch.compile wraps a module without changing what it computes.
        self._module = getattr(module, "_orig_mod", module)
        self._shapes, self._whole, self._noting = shapes, whole, False

    @classmethod
    def of(cls, module: Any, inputs: int | None) -> "TorchRuntime":
        """Call the module with the arguments that its reader finds for this many inputs."""
        with evaluating(module) as twin:
            example = example_for(twin, inputs)
        shapes = [tuple(x.shape[1:]) for x in example]
        return cls(module, shapes, [not x.is_floating_point() for x in example])

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        with _evaluating(self._module), torch.no_grad():
            arrays = list(tensors(columns, self._shapes))
            if self._noting:
                self._noting, self.ending = False, self._ending([x[:2] for x in arrays])
            return answer_of(self._module(*self._arguments(arrays)), len(columns))

    def noting_ending(self) -> "TorchRuntime":
        """Find out, on the first batch, which operation gives the first output."""
        self._noting = True
        return self

    def _ending(self, arrays: Iterable[NDArray[Any]]) -> str:
        with contextlib.suppress(Exception), torch.enable_grad():
            arguments = (x.requires_grad_(x.is_floating_point()) for x in self._arguments(arrays))
            result = self._module(*arguments)
            outputs: Any = list(result.values()) if isinstance(result, dict) else result
            step = (outputs if torch.is_tensor(outputs) else outputs[0]).grad_fn
            while re.match(_MOVING, type(step).__name__):
                step = step.next_functions[0][0]
            name = type(step).__name__.partition("Backward")[0].lower()
            return "dense" if name in _DENSE else name
        return ""

    def _arguments(self, arrays: Iterable[NDArray[Any]]) -> list[Any]:
        stored = (*self._module.parameters(), *self._module.buffers())
        like = next((x for x in stored if x.is_floating_point()), torch.zeros(0))
        kinds = [torch.long if whole else like.dtype for whole in self._whole]
        return [
            torch.tensor(cast(values, np.int64 if kind == torch.long else np.float64)).to(
                like.device, kind
            )
            for values, kind in zip(arrays, kinds, strict=True)
        ]


@contextlib.contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    # A frozen TorchScript module has no modes.
    modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
    try:
        for part, _ in modes:
            part.training = False
        with muted():
            yield
    finally:
        for part, training in modes:
            part.training = training
