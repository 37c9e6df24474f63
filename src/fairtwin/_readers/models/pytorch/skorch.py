"""The PyTorch module within a skorch classifier, as a step after others."""

from typing import Any

import torch
from torch import nn

from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.pytorch.arguments import example_for, floats_of
from fairtwin._readers.models.pytorch.reader import evaluating
from fairtwin._readers.models.pytorch.tracing import trace
from fairtwin._readers.models.refusals import unsupported


class _Predicting(nn.Module):  # type: ignore[misc]
    """What ``predict_proba`` computes."""

    def __init__(self, classifier: Any, module: Any) -> None:
        super().__init__()
        self.module, self.finish = module, classifier._get_predict_nonlinearity()
        self.binary = hasattr(classifier, "threshold")

    def forward(self, x: Any) -> Any:
        result = self.module(x)
        result = result[0] if isinstance(result, tuple) else result
        return self.finish(result.reshape(-1) if self.binary else result)


def width_of(classifier: Any, expected: int | None) -> int:
    with evaluating(classifier.module_) as module:
        first, *others = example_for(module, expected)
    if others:
        raise unsupported("a skorch network that takes several tensors")
    return int(first.numel())


def probabilities(classifier: Any, x: Tensor) -> Output:
    with evaluating(classifier.module_) as module:
        example = torch.zeros(x.shape, dtype=floats_of(module))
        (output,) = trace(_Predicting(classifier, module), [example], x)
    return output
