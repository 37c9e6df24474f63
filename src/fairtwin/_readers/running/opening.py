"""Reading a model exactly where that can be done, and otherwise getting ready to run it."""

import os

from fairtwin._base.errors import InputError
from fairtwin._base.files import read_bytes
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import format_of
from fairtwin._readers.models.load import framework_of, read_model, source_of
from fairtwin._readers.models.refusals import UnsupportedError, at
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.running.opaque_estimator import opaque_estimator
from fairtwin._readers.running.opaque_networks import opaque_keras, opaque_module

_LOAD_IT = (
    "\nTo test it without a proof, load it yourself if you trust it, and pass the model:\n"
    '    print(fairtwin.check(keras.saving.load_model(path), "spec.toml"))'
)


def open_model(model: object, *, inputs: int | None = None) -> AnyModel:
    """Take a model file or a live model. ``inputs`` is as for ``read_model``."""
    if isinstance(model, OpaqueModel):
        return model
    try:
        return read_model(model, inputs=inputs)
    except UnsupportedError as error:
        refusal, obstacle = str(error), error.part or "one of its parts"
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
