"""PyTorch modules, run in evaluation mode and left as they were."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from fairtwin._base.clock import Clock
from fairtwin._model.runner import Answer, Columns, Runtime, Wanted
from fairtwin._readers.models.pytorch.arguments import example_for
from fairtwin._readers.models.pytorch.reader import evaluating
from fairtwin._readers.running.tensors import answer_of, tensors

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
        self._first = True

    @classmethod
    def of(cls, module: Any, inputs: int | None) -> "TorchRuntime":
        """Call the module with the arguments that its reader finds for this many inputs."""
        with evaluating(module) as twin:
            example = example_for(twin, inputs)
        shapes = [tuple(x.shape[1:]) for x in example]
        return cls(module, shapes, [not x.is_floating_point() for x in example])

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        stored = (*self._module.parameters(), *self._module.buffers())
        like = next((x for x in stored if x.is_floating_point()), torch.zeros(0))
        arguments = [
            torch.tensor(values.astype(np.float64)).to(
                like.device, torch.long if whole else like.dtype
            )
            for values, whole in zip(tensors(columns, self._shapes), self._whole, strict=True)
        ]
        with warnings.catch_warnings(action="ignore"), _evaluating(self._module):
            # The first run keeps the graph of its operations, to see which came last.
            with torch.set_grad_enabled(self._first):
                result = self._module(*arguments)
            if self._first and _ends_in_dense(getattr(result, "grad_fn", None)):
                self.form = "logits"
            self._first = False
            return answer_of(result, len(columns))


def _ends_in_dense(step: Any) -> bool:
    while step is not None and re.match(_MOVING, type(step).__name__):
        step = step.next_functions[0][0]
    return bool(re.match(_DENSE, type(step).__name__))


@contextlib.contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    modes = [(part, part.training) for part in module.modules()]
    try:
        for part, _ in modes:
            part.training = False
        yield
    finally:
        for part, training in modes:
            part.training = training
