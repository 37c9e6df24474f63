"""Finding the model file in an MLflow folder."""

import os
import re
from pathlib import Path

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE, read_bytes

# The keys under which a flavour's entry in the file MLmodel names its data.
_DATA = re.compile(r"^ {4}(?:data|model_data|pickled_model): *['\"]?([^'\"\r\n]+)", re.MULTILINE)
# Keras and PyTorch name a folder, which holds one of these.
_WITHIN = ("model.keras", "model.h5", "model.pth", "model/saved_model.pb")


def model_file(path: str) -> str:
    """Return the file that an MLflow folder describes, and any other path as it is."""
    described = Path(path, "MLmodel")
    if not os.path.isfile(described):  # noqa: PTH113
        return path
    text = read_bytes(described, "model", MEGABYTE).decode(errors="replace")
    for name in _DATA.findall(text):
        for file in (Path(path, name.strip(), inner) for inner in ("", *_WITHIN)):
            if file.is_file() and file.resolve().is_relative_to(Path(path).resolve()):
                return str(file)
    raise InputError(
        f"{path}: this MLflow folder holds no model file that fairtwin reads. If you trust it, "
        "load it yourself:\n    model = mlflow.pyfunc.load_model(path)"
    )
