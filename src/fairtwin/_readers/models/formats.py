"""Telling a model file's format by its content, whatever its name says."""

import codecs
import re
from typing import Literal, TypeAlias

from fairtwin._base.errors import InputError

Format: TypeAlias = Literal["h5", "zip", "onnx", "nnet"]

PYTORCH_FILE = (
    "this is a PyTorch file, which can run code when it is opened, so fairtwin never loads it. "
    "If you trust it, load it yourself (a state dict goes into its module first):\n"
    "    model = torch.load(path, weights_only=False)\n"
    '    print(fairtwin.check(model, "spec.toml"))'
)
_PICKLE = (
    "this looks like a pickle or joblib file, which can run code when it is opened, so fairtwin "
    "never loads it. If you trust it, load it yourself:\n"
    "    model = joblib.load(path)\n"
    '    print(fairtwin.check(model, "spec.toml"))'
)
_UNKNOWN = (
    "this is not a model in a format that fairtwin reads. "
    "Name a Keras .h5 or .keras file, an ONNX file or a .nnet file."
)

_FORMATS: tuple[tuple[bytes, Format], ...] = (
    (rb"\x89HDF\r\n\x1a\n", "h5"),
    (rb"PK\x03\x04", "zip"),
    # The first field of an ONNX model is a small version number.
    (rb"\x08[\x01-\x3f][\x12\x1a\x22\x28\x32\x3a\x42]", "onnx"),
    (rb"\s*(//|\d+ *, *\d+ *, *\d+ *, *\d+ *,? *[\r\n])", "nnet"),
)
_REFUSALS = (
    (
        rb"version https://git-lfs",
        "this is a Git LFS pointer, not the model itself. Run 'git lfs pull' to fetch it.",
    ),
    (rb"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19", PYTORCH_FILE),
    (rb"\x80[\x02-\x05]|c(copy_reg|sklearn|__main__)|\(dp\d", _PICKLE),
    # What joblib compresses with: zlib, gzip, bz2, xz, lzma and lz4.
    (rb'\x78[\x01\x5e\x9c\xda]|\x1f\x8b|BZh|\xfd7zXZ|\x5d\x00\x00|\x04"M\x18', _PICKLE),
    (rb"....TFL3", "this is a TensorFlow Lite model. Use the Keras model that it was made from."),
    (
        rb".\0{7}\{|..\0{6}\{",
        "this file holds weights but no architecture. Load them into the model in Python, and "
        "pass that to fairtwin.check.",
    ),
    (
        rb'\s*\{\s*"(class_name|module)"',
        "this file holds an architecture but no weights. Save the whole model with "
        'model.save("model.keras").',
    ),
    (
        rb"(?i)\s*<(!doctype|html)",
        "this is a web page, not the model itself. Download the raw file.",
    ),
)


def format_of(content: bytes) -> Format:
    """Name the format, or refuse the file as what it seems to be."""
    head = content[:1024].removeprefix(codecs.BOM_UTF8)
    for signature, name in _FORMATS:
        if re.match(signature, head):
            return name
    refusals = (text for signature, text in _REFUSALS if re.match(signature, head, re.DOTALL))
    raise InputError(next(refusals, _UNKNOWN))
