"""Running a module once for real, while each operation is repeated on the unknown inputs.

PyTorch reports every operation that it dispatches, whether a layer, a hook or TorchScript asked
for it. One that touches nothing made from the inputs needs no reading: its result is a constant.
"""

import contextlib
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils import _python_dispatch, _pytree

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.heads import Output, Terminal, hidden
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.graph.operations import Operand, cast, whole
from fairtwin._readers.models.pytorch.memory import Memory
from fairtwin._readers.models.pytorch.operators import OPERATORS
from fairtwin._readers.models.refusals import at, describe, unsupported

# These take nothing from a tensor but its shape and type.
_SHAPE_ONLY = {
    *(f"{kind}_like" for kind in ("empty", "zeros", "ones", "full")),
    *(f"new_{kind}" for kind in ("empty", "empty_strided", "zeros", "ones", "full")),
}
# Views that their schemas do not declare.
_UNDECLARED_VIEWS = ("_unsafe_view", "unsafe_split", "unsafe_split_with_sizes")
# These hand a tensor's values over without dispatching anything.
_EXITS = ("numpy", "tolist", "apply_", "map_", "data_ptr", "storage", "__array__", "__dlpack__")
_FROM_LISTS = ("tensor", "as_tensor", "asarray", "new_tensor")
_BRANCH = "using a tensor's value in Python, as in a branch,"


def trace(module: Any, example: Sequence[Any], given: Tensor | None = None) -> list[Output]:
    """Return the module's outputs. ``example`` is its arguments for a batch of one person.

    They are the model's inputs, unless earlier steps have made the only one, which is ``given``.
    """
    tracer = _Tracer(given.graph if given else Graph())
    for tensor in example:
        tracer.take(tensor, given)
    for name, part in module.named_modules():
        tracer.watch(name, part)
    try:
        with torch.no_grad(), torch.jit.optimized_execution(False), _Exits(tracer), tracer:
            result = module(*example)
    except Exception as error:
        raise tracer.refusal or unsupported(f"its forward method ({describe(error)})") from None
    # The module may have caught it.
    if tracer.refusal:
        raise tracer.refusal
    leaves = [leaf for leaf in _pytree.tree_leaves(result) if leaf is not None]
    if not leaves or not all(map(tracer.memory.depends, leaves)):
        raise unsupported("an output that is not a tensor made from the input")
    return [x if isinstance(x, Terminal) else hidden(x) for x in map(tracer.memory.read, leaves)]


class _Tracer(_python_dispatch.TorchDispatchMode):  # type: ignore[misc]
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.memory = Memory()
        self.refusal: InputError | None = None
        self._graph = graph
        self._places = ["forward"]
        self._steps = limits.Allowance(limits.MOST_STEPS, "operators")

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Nothing is compiled here, and importing the compiler takes seconds."""
        return False

    def take(self, tensor: Any, given: Tensor | None) -> None:
        """Make an argument of the module unknown."""
        values = given or self._graph.input(list(tensor.shape))
        floats = tensor.is_floating_point()
        self.memory.write(tensor, cast(values, str(tensor.dtype)) if floats else whole(values))

    def watch(self, name: str, part: Any) -> None:
        """Keep track of the layer that is running, for refusals."""

        def leave(*_: object) -> None:
            self._places.pop()

        if name and not isinstance(part, torch.jit.ScriptModule):
            place = f"layer {quote(name)}, a {quote(type(part).__name__)}"
            part.register_forward_pre_hook(lambda *_: self._places.append(place))
            part.register_forward_hook(leave)

    @contextlib.contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            with at(self._places[-1]):
                yield
        except InputError as error:
            self.refusal = self.refusal or error
            raise

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        with self:
            # In inference mode, a composite operation arrives whole.
            result = func.decompose(*args, **kwargs) if torch.is_inference_mode_enabled() else None
        if result is not None and result is not NotImplemented:
            return result
        with self.refusing(), torch._C.DisableTorchFunction():
            return self._step(func, args, kwargs)

    def _step(self, func: Any, args: Any, kwargs: Any) -> Any:
        name = func.overloadpacket.__name__
        if torch.Tag.nondeterministic_seeded in func.tags and "attention" not in name:
            raise InputError(
                "it draws random numbers in evaluation mode, as when dropout stays on, so the "
                "label is random. Write F.dropout(x, p, training=self.training)."
            )
        depends = any(map(self.memory.depends, _pytree.tree_leaves((args, kwargs))))
        if not depends or name in _SHAPE_ONLY or torch.Tag.inplace_view in func.tags:
            return func(*args, **kwargs)
        if func.is_view or name in _UNDECLARED_VIEWS:
            views = func(*args, **kwargs)
            if not all(self.memory.depends(x) for x in _pytree.tree_leaves(views) if x.numel()):
                raise unsupported(f"the function {quote(name)}")
            return views
        self._steps.spend()
        values = self._repeat(func, args, kwargs)
        result = func(*args, **kwargs)
        # Further results, as of batch normalisation, are only for training.
        tensors = result if isinstance(result, tuple) else [result]
        pairs = zip(tensors, values if type(values) is list else [values], strict=False)
        for tensor, value in pairs:
            floats = tensor.is_floating_point()
            self.memory.write(tensor, cast(value, str(tensor.dtype)) if floats else value)
        return result

    def _repeat(self, func: Any, args: Any, kwargs: Any) -> Operand:
        name = func.overloadpacket.__name__
        if name in ("_local_scalar_dense", "is_nonzero", "equal"):
            raise unsupported(_BRANCH)
        # An operation in place has the name of its plain form, with an underscore after it.
        operator = OPERATORS.get(name.removesuffix("_")) if func.namespace == "aten" else None
        if operator is None:
            raise unsupported(f"the function {quote(name.strip('_').removeprefix('native_'))}")
        given = {key: value for key, value in kwargs.items() if key != "out"}
        if name == "copy_":
            args = (torch.zeros_like(args[0]), args[1])
            given = {"dtype": args[0].dtype}
        args, given = _pytree.tree_map_only(torch.Tensor, self.memory.read, (args, given))
        try:
            inspect.signature(operator).bind(*args, **given)
        except TypeError:
            raise unsupported(f"calling {quote(name)} with these arguments") from None
        return operator(*args, **given)


class _Exits(TorchFunctionMode):  # type: ignore[misc]
    """Refuses the ways in which values can leave PyTorch unseen."""

    def __init__(self, tracer: _Tracer) -> None:
        super().__init__()
        self._tracer = tracer

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        lists = [x for x in args if isinstance(x, list | tuple)] if name in _FROM_LISTS else []
        leaving = _pytree.tree_leaves(args if name in _EXITS else lists)
        # PyTorch itself fails on a batch of one there, before it dispatches anything.
        if name == "batch_norm" and (kwargs or {}).get("training"):
            with self._tracer.refusing():
                raise unsupported("batch normalisation by each batch's own statistics")
        if any(map(self._tracer.memory.depends, leaving)):
            with self._tracer.refusing():
                raise unsupported(_BRANCH)
        return func(*args, **(kwargs or {}))
