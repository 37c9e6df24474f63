"""The files of XGBoost, LightGBM and CatBoost. None holds code, and most need no library."""

import codecs
import importlib
import importlib.util
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE
from fairtwin._readers.models import limits
from fairtwin._readers.models.forests import ubjson
from fairtwin._readers.models.forests.binding import ForestSignature, signature_of
from fairtwin._readers.models.forests.catboost import read_catboost, read_live_catboost
from fairtwin._readers.models.forests.columns import RawColumns
from fairtwin._readers.models.forests.lightgbm import read_lightgbm
from fairtwin._readers.models.forests.model import ForestModel, each_through
from fairtwin._readers.models.forests.xgboost import read_xgboost
from fairtwin._readers.models.refusals import damaged

# Reading takes about eight times a file's size in memory, which this keeps under a gigabyte.
_MOST_MEGABYTES = 100


def file_signature(content: bytes, kind: str, source: str) -> ForestSignature:
    read = read_forest_file(content, kind)
    columns = RawColumns([x.name for x in read.inputs])
    return signature_of(columns.before(read, each_through(len(read.inputs))), source)


def read_forest_file(content: bytes, kind: str) -> ForestModel:
    """``kind`` is "json", "ubjson", "lightgbm" or "cbm"."""
    limits.require_at_most(len(content) // MEGABYTE, _MOST_MEGABYTES, "megabytes of trees")
    if kind == "lightgbm":
        return read_lightgbm(content.decode("utf-8-sig"))
    if kind == "cbm":
        if not importlib.util.find_spec("catboost"):
            raise InputError(
                "only CatBoost can open this format. Run 'pip install catboost', or save the "
                'model with model.save_model("model.json", format="json").'
            )
        return read_live_catboost(load_with_library(content, kind))
    document = _document(content, kind)
    if "learner" in document:
        if "model" not in (booster := document["learner"]["gradient_booster"]).get(
            "gbtree", booster
        ):
            raise InputError(
                "this file holds settings but no trees. Save the model with save_model."
            )
        return read_xgboost(document)
    if "features_info" in document:
        return read_catboost(document)
    raise InputError(
        "this JSON is not a model of XGBoost or CatBoost. Save the model with its save_model "
        "method, and not with dump_model."
    )


def library_of(content: bytes, kind: str) -> str:
    if kind == "json":
        return "catboost" if b'"features_info"' in content else "xgboost"
    return {"ubjson": "xgboost", "cbm": "catboost"}.get(kind, kind)


def load_with_library(content: bytes, kind: str) -> Any:
    """Return the live model, as the class that saved it."""
    library = importlib.import_module(name := library_of(content, kind))
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        if name == "lightgbm":
            return library.Booster(model_str=content.decode().replace("\r\n", "\n"))
        if name == "xgboost":
            model = library.Booster(model_file=bytearray(content))
            if saved := model.attr("scikit_learn"):
                model = library.XGBClassifier() if "classifier" in saved else library.XGBRegressor()
                model.load_model(bytearray(content))
            return model
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model")).write_bytes(content)
            model = library.CatBoost().load_model(str(path), kind)
        return (library.to_classifier if len(model.classes_) else library.to_regressor)(model)
    except Exception as error:
        raise damaged(error) from error


def _document(content: bytes, kind: str) -> Any:
    return ubjson.loads(content) if kind == "ubjson" else json.loads(content, object_hook=_packed)


def _packed(entries: dict[str, Any]) -> dict[str, Any]:
    """Hold each tree's lists as arrays, which take a quarter of the memory."""
    if "left_children" in entries or "leaf_values" in entries:
        lists = (key for key, x in entries.items() if isinstance(x, list) and key != "splits")
        return entries | {key: np.array(entries[key]) for key in lists}
    return entries
