"""Reading a model exactly where that can be done, and otherwise getting ready to run it."""

import importlib.util
import os
from dataclasses import replace
from functools import partial

from fairtwin._base.errors import InputError
from fairtwin._readers.models.formats import FOREST_FORMATS, format_of
from fairtwin._readers.models.load import (
    framework_of,
    model_bytes,
    read_content,
    read_model,
    source_of,
)
from fairtwin._readers.models.model import Model, Signature
from fairtwin._readers.models.refusals import MalformedError, UnsupportedError, at, unsupported
from fairtwin._readers.models.scikit_learn.wrappers import Steps, steps_of
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel

_LOAD_IT = (
    "\n  To test it without a proof, load it yourself if you trust it, and pass the model:\n"
    '    print(fairtwin.check(keras.saving.load_model(path), "spec.toml"))'
)


def open_model(model: object, *, inputs: int | None = None, table: object = None) -> AnyModel:
    """Take a model file or a live model. ``inputs`` is as for ``read_model``.

    ``table`` holds the user's rows, which show how a black box takes its columns.
    """
    opened = _open(model, inputs)
    if table is None:
        return opened
    if isinstance(opened, OpaqueModel):
        return replace(opened, data=table)
    fallback = opened.fallback
    return replace(opened, fallback=fallback and (lambda x: open_model(fallback(x), table=table)))


def _open(model: object, inputs: int | None) -> AnyModel:
    if isinstance(model, Signature):
        return model
    if (parts := _preprocessed(model)) is not None:
        return _open_both(*parts)
    if isinstance(model, str | os.PathLike):
        content, source = model_bytes(model)
        read, run = partial(read_content, content, source), partial(_run_file, content, source)
    else:
        read, run = partial(read_model, model, inputs=inputs), partial(_run_object, model)
    try:
        return replace(read(), fallback=run)
    except (UnsupportedError, MalformedError) as error:
        return run(error)


def _run_file(content: bytes, source: str, error: InputError) -> OpaqueModel:
    """Get ready to run a file whose reader raised ``error``, or refuse it."""
    if (kind := format_of(content)) == "onnx":
        from fairtwin._readers.running.opaque_onnx import keeps_the_standard, opaque_onnx

        if isinstance(error, UnsupportedError) or keeps_the_standard(content):
            with at(source):
                return opaque_onnx(content, source, _obstacle(error))
    if isinstance(error, MalformedError):
        raise error
    if kind in FOREST_FORMATS:
        from fairtwin._readers.models.forests.files import library_of, load_with_library
        from fairtwin._readers.running.opaque_estimator import opaque_estimator

        if not importlib.util.find_spec(library := library_of(content, kind)):
            raise InputError(f"{error} To test it without proofs, run 'pip install {library}'.")
        with at(source):
            return opaque_estimator(load_with_library(content, kind), source, _obstacle(error))
    raise InputError(str(error) + _LOAD_IT * (kind in ("h5", "zip"))) from None


def _run_object(model: object, error: InputError) -> OpaqueModel:
    from fairtwin._readers.running.opaque_estimator import opaque_estimator
    from fairtwin._readers.running.opaque_networks import opaque_keras, opaque_module

    describe = {"keras": opaque_keras, "torch": opaque_module}
    source = source_of(model)
    with at(source.replace("the", "The", 1)):
        return describe.get(framework_of(model), opaque_estimator)(model, source, _obstacle(error))


def _obstacle(error: InputError) -> str:
    if isinstance(error, UnsupportedError):
        return error.part or "one of its parts"
    return "a layout that fairtwin cannot follow"


def _preprocessed(model: object) -> tuple[Steps, object] | None:
    """Take apart ``(preprocessor, network)``, or a pipeline that ends in a bare network."""
    if isinstance(model, tuple | list):
        if len(model) < 2 or not all(hasattr(step, "transform") for step in model[:-1]):
            raise InputError(
                "A model in several parts is a fitted scikit-learn preprocessor and then the "
                "network that takes its output: (preprocessor, network)."
            )
        steps, last = [(type(step).__name__, step) for step in model[:-1]], model[-1]
    elif (inner := steps_of(model)) and framework_of(inner[-1][1]) in ("keras", "torch"):
        steps, last = inner[:-1], inner[-1][1]
    else:
        return None
    return [(name, step) for name, step in steps if hasattr(step, "transform")], last


def _open_both(steps: Steps, last: object) -> AnyModel:
    from fairtwin._readers.models.forests.binding import ForestSignature
    from fairtwin._readers.models.forests.live import is_forest, signature_after
    from fairtwin._readers.models.preprocessed import joined, prepared_inputs
    from fairtwin._readers.running.preprocessed_runtime import opaque_after, runtime_after

    if not steps:
        return open_model(last)
    name = os.fspath(last) if isinstance(last, str | os.PathLike) else source_of(last)
    source = f"{name} with its preprocessor"
    # Only a live network may need to be told how many inputs it takes.
    network = open_model(last) if isinstance(last, str | os.PathLike) or is_forest(last) else None

    def run(error: InputError) -> OpaqueModel:
        inner = network or open_model(last)
        if isinstance(inner, ForestSignature) and inner.fallback:
            inner = inner.fallback(unsupported(_obstacle(error)))
        return opaque_after(steps, inner, source, _obstacle(error))

    try:
        with at("The preprocessor"):
            if isinstance(network, ForestSignature):
                trees, runtime = signature_after(steps, network, source), network.runtime
                return replace(
                    trees, runtime=runtime and runtime_after(steps, network), fallback=run
                )
            x = prepared_inputs(steps)
        network = network or open_model(last, inputs=x.size)
        if isinstance(network, OpaqueModel):
            return opaque_after(steps, network, source, network.obstacle)
        assert isinstance(network, Model)
        with at(source):
            read = joined(x, network, source)
        return replace(read, runtime=runtime_after(steps, network), fallback=run)
    except UnsupportedError as error:
        return run(error)
