"""PyTorch modules, run in evaluation mode and left as they were."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from fairtwin._base.clock import Clock
from fairtwin._model.runner import Answer, Columns, Runtime
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.tensors import answer_of, tensors


class TorchRuntime(Runtime):
    name = "PyTorch"

    def __init__(self, module: Any, shapes: Sequence[Sequence[int]], whole: Sequence[bool]) -> None:
        """For each argument of ``forward``: its shape for one person, and if it holds integers."""
        # torch.compile wraps a module without changing what it computes.
        self._module = getattr(module, "_orig_mod", module)
        self._shapes, self._whole = shapes, whole

    @classmethod
    def of(cls, module: Any, read: Model) -> "TorchRuntime":
        """Call the module with the arguments that its reader found."""
        raw = itertools.accumulate([0, *(column.width for column in read.columns or ())])
        first = list(raw) if read.columns else range(read.inputs)
        starts = itertools.accumulate([0, *map(math.prod, read.input_shapes[:-1])])
        return cls(module, read.input_shapes, [first[x] in read.whole_inputs for x in starts])

    def run(self, columns: Columns, clock: Clock, *, scores: bool) -> Answer:
        stored = (*self._module.parameters(), *self._module.buffers())
        like = next((x for x in stored if x.is_floating_point()), torch.zeros(0))
        arguments = [
            torch.tensor(values.astype(np.float64)).to(
                like.device, torch.long if whole else like.dtype
            )
            for values, whole in zip(tensors(columns, self._shapes), self._whole, strict=True)
        ]
        with warnings.catch_warnings(action="ignore"), torch.no_grad(), _evaluating(self._module):
            return answer_of(self._module(*arguments), len(columns))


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
