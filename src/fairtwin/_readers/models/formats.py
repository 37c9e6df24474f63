"""Telling a model file's format by its content, whatever its name says."""

import codecs
import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from fairtwin._base.errors import InputError

Format: TypeAlias = Literal["h5", "zip", "onnx", "nnet", "json", "ubjson", "lightgbm", "cbm"]
FOREST_FORMATS = ("json", "ubjson", "lightgbm", "cbm")

_CHECK = '\n    print(fairtwin.check(model, "spec.toml"))'


def _load_it(what: str, code: str, note: str = "") -> str:
    return (
        f"{what}, which can run code when it is opened, so fairtwin never loads it. If you trust "
        f"it, load it yourself{note}:\n    model = {code}{_CHECK}"
    )


_PYTORCH = _load_it(
    "this is a PyTorch file",
    "torch.load(path, weights_only=False)",
    " (a state dict goes into its module first)",
)
_PICKLE = _load_it("this looks like a pickle or joblib file", "joblib.load(path)")
SAVED_MODEL = (
    "this is a TensorFlow SavedModel, which only TensorFlow can open. Convert its folder with the "
    "package tf2onnx, and name model.onnx instead:\n"
    "    python -m tf2onnx.convert --saved-model FOLDER --output model.onnx"
)
_EXPORTED = (
    "this is a PyTorch exported program (.pt2), which can run code when it is opened, so fairtwin "
    "never loads it. If you trust it, convert it, with the package onnxscript installed:\n"
    '    torch.onnx.export(torch.export.load(path), f="model.onnx")\n'
    '    model = "model.onnx"' + _CHECK
)
_SKOPS = (
    "this is a skops file, which only skops can open. Load it yourself, if you trust the types "
    "that the first line shows:\n"
    "    print(types := skops.io.get_untrusted_types(file=path))\n"
    "    model = skops.io.load(path, trusted=types)" + _CHECK
)
_UNKNOWN = (
    "this is not a model in a format that fairtwin reads. "
    "Name a file of XGBoost, LightGBM, CatBoost, Keras or ONNX, or a .nnet file."
)

_FORMATS: tuple[tuple[bytes, Format], ...] = (
    (rb"\x89HDF\r\n\x1a\n", "h5"),
    (rb"PK\x03\x04", "zip"),
    # The first field of an ONNX model is a small version number.
    # A SavedModel starts with a 1 there, and goes on with a long message.
    (rb"(?!\x08\x01\x12[\x80-\xff])\x08[\x01-\x3f][\x12\x1a\x22\x28\x32\x3a\x42]", "onnx"),
    (rb"\s*(//|\d+ *, *\d+ *, *\d+ *, *\d+ *,? *[\r\n])", "nnet"),
    (rb'\s*\{\s*"(learner|version|Config|Model|ctr_data|features_info|model_info)"', "json"),
    (rb"\{(L\0{7}|[iU])\x07(learner|version)", "ubjson"),
    (rb"tree\r?\nversion=", "lightgbm"),
    (rb"CBM1", "cbm"),
)
_REFUSALS = (
    (
        rb"version https://git-lfs",
        "this is a Git LFS pointer, not the model itself. Run 'git lfs pull' to fetch it.",
    ),
    (rb"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19", _PYTORCH),
    (rb"\x80[\x02-\x05]|c(copy_reg|sklearn|__main__)|\(dp\d", _PICKLE),
    # What joblib compresses with: zlib, gzip, bz2, xz, lzma and lz4.
    (rb'\x78[\x01\x5e\x9c\xda]|\x1f\x8b|BZh|\xfd7zXZ|\x5d\x00\x00|\x04"M\x18', _PICKLE),
    (rb"\x08\x01\x12[\x80-\xff]", SAVED_MODEL),
    (
        rb"binf|.{136}.\0{7}(binary|multi|reg|count|rank|survival):",
        "this is XGBoost's old binary format. Convert it, with a release of XGBoost before 3.1:\n"
        '    xgboost.Booster(model_file=path).save_model("model.json")',
    ),
    (
        rb'booster\[0\]|\s*\[\s*\{\s*"nodeid"|\s*\{\s*"name":\s*"tree"',
        "this is a dump of boosted trees, which lacks some of what they compute. Save the model "
        "with its save_model method.",
    ),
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
# Other zip archives, by the name of a member. The first that fits counts.
_ARCHIVES = (
    (r"(.*/)?(archive_format|serialized_exported_program\.json)", _EXPORTED),
    (r".*/constants\.pkl", _load_it("this is a TorchScript file", "torch.jit.load(path)")),
    (r".*/data\.pkl", _PYTORCH),
    (r"schema\.json", _SKOPS),
    (r"(.*/)?saved_model\.pb", SAVED_MODEL),
    (r".*\.pkl", _PICKLE),
)


def refuse_foreign_archive(members: Sequence[str]) -> None:
    """Refuse a zip archive with these members if it is in another framework's format."""
    for pattern, refusal in _ARCHIVES:
        if any(re.fullmatch(pattern, name) for name in members):
            raise InputError(refusal)


def format_of(content: bytes) -> Format:
    """Name the format, or refuse the file as what it seems to be."""
    head = content[:1024].removeprefix(codecs.BOM_UTF8)
    for signature, name in _FORMATS:
        if re.match(signature, head):
            return name
    refusals = (text for signature, text in _REFUSALS if re.match(signature, head, re.DOTALL))
    raise InputError(next(refusals, _UNKNOWN))
