"""Keras's ``.keras`` archives. Members are read into memory by name, and never extracted."""

import contextlib
import functools
import io
import zipfile
import zlib

from fairtwin._base.errors import InputError
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import refuse_foreign_archive
from fairtwin._readers.models.keras.architecture import trace
from fairtwin._readers.models.keras.h5 import KerasFile, parse_config
from fairtwin._readers.models.keras.hdf5 import Hdf5
from fairtwin._readers.models.keras.losses import trained_model
from fairtwin._readers.models.keras.stores import ByClass
from fairtwin._readers.models.refusals import damaged

_CONFIG, _METADATA, _WEIGHTS = "config.json", "metadata.json", "model.weights.h5"
_MEMBER_SIGNATURE = b"PK\x01\x02"


def read_archive(content: bytes, source: str) -> KerasFile:
    limits.require_at_most(content.count(_MEMBER_SIGNATURE), limits.MOST_STEPS, "zipped files")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_keras(archive.namelist())
            config = parse_config(_member(archive, _CONFIG, limits.LARGEST_CONFIG))
            metadata = parse_config(_member(archive, _METADATA, limits.LARGEST_CONFIG))
            stored = _member(archive, _WEIGHTS, limits.LARGEST_FILE)
    except (zipfile.BadZipFile, zlib.error) as error:
        raise damaged(error) from error
    with contextlib.closing(Hdf5(stored)) as file:
        weights = ByClass(file, [], functools.partial(_asset, content))
        outputs = trace(config, weights, str(metadata.get("keras_version")))
    loss = (config.get("compile_config") or {}).get("loss")
    return KerasFile(trained_model(outputs, loss, source), tuple(weights.dense), _WEIGHTS)


def _require_keras(names: list[str]) -> None:
    refuse_foreign_archive(names)
    if _CONFIG not in names:
        raise InputError(
            "this is a zip archive, but not a Keras model. If it holds one, unpack it first."
        )
    if _WEIGHTS not in names:
        raise InputError(
            f'the archive has no {_WEIGHTS}. Save it with model.save("model.keras"), unsharded.'
        )
    if len(set(names)) != len(names):
        raise damaged("two members of the archive have one name")


def _asset(content: bytes, name: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _member(archive, name, limits.LARGEST_CONFIG)
    except (zipfile.BadZipFile, zlib.error) as error:
        raise damaged(error) from error


def _member(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    entry = archive.getinfo(name)
    limits.require_at_most(entry.file_size, limit, f"bytes in {name} when unpacked")
    # zipfile cannot stop other methods at the size that the entry declares.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is compressed unusually. Save the model with Keras.")
    with archive.open(entry) as member:
        return member.read(entry.file_size + 1)
