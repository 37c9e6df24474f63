"""Reading a model exactly where that can be done, and otherwise getting ready to run it."""

import os
from dataclasses import replace

from fairtwin._base.errors import InputError
from fairtwin._base.files import read_bytes
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import format_of
from fairtwin._readers.models.load import framework_of, read_model, source_of
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import MalformedError, UnsupportedError, at
from fairtwin._readers.models.scikit_learn.wrappers import Steps, steps_of
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.running.opaque_estimator import opaque_estimator
from fairtwin._readers.running.opaque_networks import opaque_keras, opaque_module

_LOAD_IT = (
    "\n  To test it without a proof, load it yourself if you trust it, and pass the model:\n"
    '    print(fairtwin.check(keras.saving.load_model(path), "spec.toml"))'
)


def open_model(model: object, *, inputs: int | None = None) -> AnyModel:
    """Take a model file or a live model. ``inputs`` is as for ``read_model``."""
    if isinstance(model, OpaqueModel):
        return model
    if (parts := _preprocessed(model)) is not None:
        return _open_both(*parts)
    try:
        return read_model(model, inputs=inputs)
    except UnsupportedError as error:
        return to_run(model, error)
    except MalformedError as error:
        if not _is_sound(model):
            raise
        return to_run(model, UnsupportedError(str(error), "a layout that fairtwin cannot follow"))


def _is_sound(model: object) -> bool:
    """Tell whether a model that its reader took for damaged is worth running all the same."""
    if not isinstance(model, str | os.PathLike):
        return True
    content = read_bytes(model, "model", limits.LARGEST_FILE)
    if format_of(content) != "onnx":
        return False
    from fairtwin._readers.running.opaque_onnx import keeps_the_standard

    return keeps_the_standard(content)


def to_run(model: object, error: UnsupportedError) -> OpaqueModel:
    """Get ready to run a model that has no exact reading, or refuse it if that cannot be done."""
    refusal, obstacle = str(error), error.part or "one of its parts"
    if isinstance(model, Model):
        raise error
    if not isinstance(model, str | os.PathLike):
        describe = {"keras": opaque_keras, "torch": opaque_module}
        with at(source_of(model).replace("the", "The", 1)):
            return describe.get(framework_of(model), opaque_estimator)(
                model, source_of(model), obstacle
            )
    content, source = read_bytes(model, "model", limits.LARGEST_FILE), os.fspath(model)
    if (kind := format_of(content)) != "onnx":
        raise InputError(refusal + _LOAD_IT * (kind != "nnet"))
    from fairtwin._readers.running.opaque_onnx import opaque_onnx

    with at(source):
        return opaque_onnx(content, source, obstacle)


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
    from fairtwin._readers.models.preprocessed import joined, prepared_inputs
    from fairtwin._readers.running.preprocessed_runtime import opaque_after, runtime_after

    if not steps:
        return open_model(last)
    name = os.fspath(last) if isinstance(last, str | os.PathLike) else source_of(last)
    source, network = f"{name} with its preprocessor", None
    try:
        with at("The preprocessor"):
            x = prepared_inputs(steps)
        network = open_model(last, inputs=x.size)
        if isinstance(network, OpaqueModel):
            return opaque_after(steps, network, source, network.obstacle)
        with at(source):
            return replace(joined(x, network, source), runtime=runtime_after(steps, network))
    except UnsupportedError as error:
        obstacle = error.part or "one of its parts"
    return opaque_after(steps, network or open_model(last), source, obstacle)
