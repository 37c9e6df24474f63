"""Choosing the reader for a model."""

import io
import json
import os

import h5py
import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE, read_bytes
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.model import Model


def read_model(model: object) -> Model:
    """Read a Keras ``.h5`` stack of Dense layers."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"The model must be a path, not a {type(model).__name__}.")
    layers = []
    with h5py.File(io.BytesIO(read_bytes(model, "model", 256 * MEGABYTE))) as file:
        config = json.loads(file.attrs["model_config"])["config"]
        entries = config["layers"] if isinstance(config, dict) else config
        for entry in entries:
            if entry["class_name"] == "InputLayer":
                continue
            name, activation = entry["config"]["name"], entry["config"].get("activation")
            allowed = ("sigmoid", "softmax", "linear") if entry is entries[-1] else ("relu",)
            if entry["class_name"] != "Dense" or activation not in allowed:
                raise InputError(f"{model}: the layer {name!r} is not supported.")
            group = file["model_weights"][name]
            kernel, bias = (np.asarray(group[key]) for key in group.attrs["weight_names"])
            kind = Activation.RELU if activation == "relu" else Activation.IDENTITY
            layers.append(Layer(kernel.T, bias, kind))
    return Model(Network(tuple(layers)), str(model))
