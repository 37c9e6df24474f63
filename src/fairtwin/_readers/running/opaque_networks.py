"""What a Keras model or a PyTorch module that has no exact reading takes and returns."""

import contextlib
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

from fairtwin._base.errors import InputError
from fairtwin._readers.models.model import Column, Head, unnamed
from fairtwin._readers.models.runtimes.tensors import widths_of
from fairtwin._readers.running.opaque import OpaqueModel, outputs_for


def opaque_keras(model: Any, source: str, obstacle: str) -> OpaqueModel:
    from fairtwin._readers.models.keras.losses import no_logit, trained_to_give
    from fairtwin._readers.models.runtimes.keras_runtime import KerasRuntime

    runtime = KerasRuntime(model)
    widths = widths_of([entry.shape[1:] for entry in runtime.inputs])
    owners = [x for x, width in zip(runtime.inputs, widths, strict=True) for _ in range(width)]
    texts = frozenset(i for i, entry in enumerate(owners) if "string" in str(entry.dtype))
    names = [entry.name for entry in owners] if len(runtime.inputs) == len(owners) > 1 else []
    if names and isinstance(given := getattr(model, "input", None), dict):
        names = sorted(given)
    outputs = getattr(model, "outputs", None) or ()
    runtime.ending = _keras_ending(model)
    compiled = model.get_compile_config() if getattr(model, "loss", None) else {}
    loss, trained = trained_to_give(compiled.get("loss"))
    number = runtime.ending != "sigmoid" and [x.shape[-1] for x in outputs] == [1]
    bare = number and runtime.ending == "dense"
    runtime.form = "logits" if bare and trained == "logits" else None
    return OpaqueModel(
        source,
        obstacle,
        lambda _: [runtime],
        inputs=len(owners),
        outputs=outputs_for(max((entry.shape[-1] or 1 for entry in outputs), default=1)),
        columns=tuple(map(Column, names or map(unnamed, range(len(owners))))) if texts else None,
        input_names=() if texts else tuple(names),
        regressor=number and trained == "numbers",
        head=Head(objection=no_logit(loss) if bare and trained == "probabilities" else None),
        texts=texts,
    )


def _keras_ending(model: Any) -> str:
    """Name the operation that gives the first output, in the order in which they are returned."""
    try:
        last = model.outputs[0]._keras_history[0]
    except (AttributeError, TypeError, ValueError):
        return ""
    if getattr(last, "layers", None):
        return _keras_ending(last)
    activation = getattr(getattr(last, "activation", None), "__name__", "linear")
    return (
        str(type(last).__name__ if activation == "linear" else activation).replace("_", "").lower()
    )


def opaque_module(module: Any, source: str, obstacle: str) -> OpaqueModel:
    from fairtwin._readers.models.runtimes.torch_runtime import TorchRuntime

    def runtimes(taken: Sequence[Column] | int) -> Iterator[TorchRuntime]:
        """Offer it rows, then tokens, then sequences whose steps fit one of its layers."""
        width = taken if isinstance(taken, int) else len(taken)
        if _required_arguments(module) > 1:
            yield TorchRuntime.of(module, width)
            return
        parts = list(module.modules())
        sizes = (getattr(x, name, 0) for x in parts for name in ("input_size", "in_features"))
        steps = dict.fromkeys(
            [*(size for size in sizes if size and width % size == 0), 1, width or 1]
        )
        yield TorchRuntime(module, [(width,)], [False])
        if any(hasattr(part, "num_embeddings") for part in parts):
            yield TorchRuntime(module, [(width,)], [True])
        for size in steps:
            yield TorchRuntime(module, [(width // size, size)], [False])
        # A further argument may be optional only in name, as in forward(x_cat, x_cont=None).
        with contextlib.suppress(InputError):
            yield TorchRuntime.of(module, width)

    return OpaqueModel(source, obstacle, lambda x: map(TorchRuntime.noting_ending, runtimes(x)))


def _required_arguments(module: Any) -> int:
    try:
        parameters = inspect.signature(module.forward).parameters.values()
    except ValueError:
        return 1  # TorchScript has no signature.
    return sum(x.default is x.empty and x.kind < x.VAR_POSITIONAL for x in parameters)
