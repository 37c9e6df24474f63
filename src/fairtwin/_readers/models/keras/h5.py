"""Keras's ``.h5`` files."""

import contextlib
import json
from typing import Any, NamedTuple

from fairtwin._base.errors import InputError
from fairtwin._readers.models import limits
from fairtwin._readers.models.keras.architecture import trace
from fairtwin._readers.models.keras.hdf5 import Hdf5
from fairtwin._readers.models.keras.losses import trained_model
from fairtwin._readers.models.keras.stores import ByName, DenseLocation
from fairtwin._readers.models.model import Model

WEIGHTS_ONLY = (
    "this file holds weights but no architecture. Build the model in Python, call "
    'model.load_weights(...), and then model.save("model.keras").'
)


class KerasFile(NamedTuple):
    model: Model
    #: Each Dense layer once, in the order of first use.
    dense: tuple[DenseLocation, ...]
    #: The member of the archive that is the HDF5 file, or ``None`` if the file itself is.
    member: str | None = None


def read_h5(content: bytes, source: str) -> KerasFile:
    with contextlib.closing(Hdf5(content)) as file:
        configs = file.texts("", "model_config")
        if not configs:
            raise InputError(WEIGHTS_ONLY)
        training = [parse_config(text) for text in file.texts("", "training_config")]
        version = "".join(file.texts("", "keras_version"))
        weights = ByName(file, [])
        outputs = trace(parse_config(configs[0]), weights, version)
    loss = training[0].get("loss") if training else None
    return KerasFile(trained_model(outputs, loss, source), tuple(weights.dense))


def parse_config(text: str | bytes) -> Any:
    limits.require_at_most(len(text), limits.LARGEST_CONFIG, "bytes of configuration")
    return json.loads(text)
