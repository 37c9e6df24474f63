"""Tracing a copy of a module with ``torch.fx``, and running the trace on unknowns."""

import copy
import functools
import inspect
import operator
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import fx, nn

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.heads import Output, Ranking, hidden, logits_of
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Graph
from fairtwin._readers.models.graph.operations import Operand
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.pytorch.operators import FUNCTIONS, LAYERS, array
from fairtwin._readers.models.refusals import UnsupportedError, at, describe, quantised, unsupported

_NAMESPACES = (torch, nn.functional, operator)
# Columns that a module skips can make its input wider than its layers.
_SPARE_WIDTHS = 64


def read_module(module: Any, source: str, inputs: int | None) -> Model:
    # torch.compile wraps a module without changing what it computes.
    module = module._orig_mod if type(module).__module__.startswith("torch._dynamo") else module
    _require_plain(module)
    with warnings.catch_warnings(action="ignore"), torch.random.fork_rng(devices=[]):
        twin, traced = _trace(module)
        outputs = _interpret(traced, _width(twin, inputs))
        for weights in (*twin.parameters(), *twin.buffers()):
            logits_of(outputs).graph.computes_in(str(weights.dtype))
        return build_model(outputs, source)


def _require_plain(module: Any) -> None:
    """Refuse code that a trace would not show."""
    if isinstance(module, torch.jit.ScriptModule):
        raise unsupported("TorchScript", "Pass the original module, or export it to ONNX.")
    if any(map(nn.parameter.is_lazy, module.parameters())):
        raise InputError("some of its layers have no weights yet. Train it first.")
    parameters = sum(parameter.numel() for parameter in module.parameters())
    limits.require_at_most(parameters, limits.MOST_PARAMETERS, "parameters")
    everywhere = nn.modules.module
    hooked = everywhere._global_forward_hooks or everywhere._global_forward_pre_hooks
    for name, part in module.named_modules():
        if "quantized" in type(part).__module__:
            raise quantised()
        if hooked or part._forward_hooks or part._forward_pre_hooks or "forward" in vars(part):
            raise UnsupportedError(
                f"{quote(name or type(part).__name__)} has a forward hook or a replaced forward "
                "method, which may change its result. Remove that first.",
                "a forward hook or a replaced forward method",
            )


def _trace(module: Any) -> tuple[Any, Any]:
    """Return a copy in evaluation mode, and its trace."""
    try:
        # The wrapper makes a lone layer traceable, and leaves further arguments at their defaults.
        twin = nn.Sequential(copy.deepcopy(module)).cpu().eval()
        return twin, fx.symbolic_trace(copy.deepcopy(twin))
    except Exception as error:
        raise UnsupportedError(
            f"its forward method cannot be traced ({describe(error)}). It must take one tensor "
            "and not branch on it. Wrap it in a module that does so, or export it to ONNX.",
            "a forward method that cannot be traced",
        ) from error


def _width(module: Any, expected: int | None) -> int:
    """Return a number of inputs that the module accepts."""
    failures = []
    for width in _widths(module, expected):
        try:
            _run(module, np.zeros((2, width)))
        except Exception as error:
            failures.append(error)
        else:
            return width
    raise InputError(
        f"it fails on a batch of shape [rows, features] ({describe(failures[0])}). "
        "Wrap it in a module that takes one."
    ) from failures[0]


def _widths(module: Any, expected: int | None) -> Iterator[int]:
    layers = [part.in_features for part in module.modules() if isinstance(part, nn.Linear)]
    yield from [expected] if expected else []
    yield from layers[:1]
    yield from range(2, min(sum(layers), limits.MOST_STEPS) + _SPARE_WIDTHS)
    # This comes last because one column broadcasts against a scaler of any width.
    yield 1


def _run(module: Any, rows: NDArray[Any]) -> list[Any]:
    dtype = next((p.dtype for p in module.parameters()), torch.float32)
    with torch.no_grad():
        result = module(torch.tensor(rows.astype(np.float64), dtype=dtype))
    return [array(x) for x in _outputs(result)]


def _outputs(result: Any) -> list[Any]:
    if isinstance(result, dict):
        return list(result.values())
    several = isinstance(result, list | tuple) and not isinstance(result, Ranking)
    return list(result) if several else [result]


def _interpret(traced: Any, width: int) -> list[Output]:
    start, *steps, end = traced.graph.nodes
    limits.require_at_most(len(steps), limits.MOST_STEPS, "operators")
    values: dict[Any, Operand] = {start: Graph().input([1, width])}
    for node in steps:
        # The wrapper adds "0" to each name.
        with at(f"step {quote(node.name.removeprefix('_0').lstrip('_') or 'forward')}"):
            values[node] = _step(traced, node, values)
    outputs = _outputs(fx.node.map_arg(end.args[0], values.__getitem__))
    return [x if isinstance(x, Ranking) else hidden(x) for x in outputs]


def _step(traced: Any, node: Any, values: dict[Any, Operand]) -> Operand:
    if node.op == "get_attr":
        return array(operator.attrgetter(node.target)(traced))
    args, given = fx.node.map_arg((node.args, node.kwargs), values.__getitem__)
    options = dict(given)
    in_place = options.pop("inplace", False)
    if node.op == "call_module":
        layer = traced.get_submodule(node.target)
        if type(layer) not in LAYERS:
            raise unsupported(f"the layer type {quote(type(layer).__name__)}")
        function = functools.partial(LAYERS[type(layer)], layer)
        in_place = getattr(layer, "inplace", False)
    else:
        function = functools.partial(FUNCTIONS[_function_name(node)])
    try:
        inspect.signature(function).bind(*args, **options)
    except TypeError:
        raise unsupported("calling it with these arguments") from None
    result = function(*args, **options)
    if in_place:
        values.update({key: result for key, value in values.items() if value is args[0]})
    return result


def _function_name(node: Any) -> str:
    method = node.op == "call_method"
    name = str(node.target if method else node.target.__name__)
    genuine = node.target is getattr or any(
        getattr(x, name, None) is node.target for x in _NAMESPACES
    )
    if name not in FUNCTIONS or not (method or genuine):
        raise unsupported(f"the function {quote(name)}")
    return name
