"""Reading a copy of a module, in evaluation mode."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import torch
from torch import nn

from fairtwin._base.errors import InputError
from fairtwin._base.muting import muted
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.pytorch.arguments import example_for
from fairtwin._readers.models.pytorch.tracing import trace
from fairtwin._readers.models.refusals import describe, quantised, unsupported

_PARALLEL = (nn.DataParallel, nn.parallel.DistributedDataParallel)


def read_module(module: Any, source: str, inputs: int | None) -> Model:
    with evaluating(module) as twin:
        return build_model(trace(twin, example_for(twin, inputs)), source)


@contextlib.contextmanager
def evaluating(module: Any) -> Iterator[Any]:
    """Yield a copy to run, and leave the module and PyTorch's random numbers as they were."""
    with (
        muted(),
        torch.random.fork_rng(devices=[]),
        torch.inference_mode(False),
    ):
        twin = _copy(module)
        if any("quantized" in type(part).__module__ for part in twin.modules()):
            raise quantised()
        parameters = sum(parameter.numel() for parameter in twin.parameters())
        limits.require_at_most(parameters, limits.MOST_PARAMETERS, "parameters")
        yield twin


def _copy(module: Any) -> Any:
    """Return a copy on the CPU, without the wrappers that only change how it is run."""
    while type(module) in _PARALLEL or type(module).__module__.startswith("torch._dynamo"):
        module = module.module if type(module) in _PARALLEL else module._orig_mod
    if any(map(nn.parameter.is_lazy, module.parameters())):
        raise InputError("some of its layers have no weights yet. Train it first.")
    # A weight that a hook computes, as in weight_norm, cannot be copied with its history.
    attributes = (value for part in module.modules() for value in vars(part).values())
    computed = {id(x): x.detach().clone() for x in attributes if torch.is_tensor(x) and x.grad_fn}
    try:
        return copy.deepcopy(module, computed).cpu().eval()
    except Exception as error:
        raise unsupported(
            f"a module that cannot be copied in evaluation mode ({describe(error)})",
            "Export it to ONNX.",
        ) from error
