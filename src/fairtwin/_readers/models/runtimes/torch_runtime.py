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
from fairtwin._model.runner import Answer, Columns, Runtime, Wanted
from fairtwin._readers.models.pytorch.arguments import example_for
from fairtwin._readers.models.pytorch.reader import evaluating
from fairtwin._readers.models.runtimes.tensors import answer_of, tensors

# The names that autograd gives these operations.
_DENSE = "(Addmm|Mm|Mv|Linear)Backward"
_MOVING = "(View|UnsafeView|Squeeze|Unsqueeze|Select|Slice|Reshape|ReshapeAlias|ToCopy)Backward"


class TorchRuntime(Runtime):
    name = "PyTorch"

    def __init__(self, module: Any, shapes: Sequence[Sequence[int]], whole: Sequence[bool]) -> None:
        """For each argument of ``forward``: its shape for one person, and if it holds integers."""
        # torch.compile wraps a module without changing what it computes.
        self._module = getattr(module, "_orig_mod", module)
        self._shapes, self._whole = shapes, whole

    @classmethod
    def of(cls, module: Any, inputs: int | None) -> "TorchRuntime":
        """Call the module with the arguments that its reader finds for this many inputs."""
        with evaluating(module) as twin:
            example = example_for(twin, inputs)
        shapes = [tuple(x.shape[1:]) for x in example]
        return cls(module, shapes, [not x.is_floating_point() for x in example])

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        with _evaluating(self._module), torch.no_grad():
            arguments = self._arguments(tensors(columns, self._shapes))
            return answer_of(self._module(*arguments), len(columns))

    def noting_logits(self) -> "TorchRuntime":
        """Find out whether a dense layer comes last, whose values are logits in any range."""
        with contextlib.suppress(Exception), _evaluating(self._module), torch.enable_grad():
            arguments = self._arguments(np.ones((2, *shape)) for shape in self._shapes)
            step = self._module(
                *(x.requires_grad_(x.is_floating_point()) for x in arguments)
            ).grad_fn
            while re.match(_MOVING, type(step).__name__):
                step = step.next_functions[0][0]
            self.form = "logits" if re.match(_DENSE, type(step).__name__) else None
        return self

    def _arguments(self, arrays: Iterable[NDArray[Any]]) -> list[Any]:
        stored = (*self._module.parameters(), *self._module.buffers())
        like = next((x for x in stored if x.is_floating_point()), torch.zeros(0))
        kinds = [torch.long if whole else like.dtype for whole in self._whole]
        return [
            torch.tensor(values.astype(np.float64)).to(like.device, kind)
            for values, kind in zip(arrays, kinds, strict=True)
        ]


@contextlib.contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    modes = [(part, part.training) for part in module.modules()]
    try:
        for part, _ in modes:
            part.training = False
        with muted():
            yield
    finally:
        for part, training in modes:
            part.training = training
