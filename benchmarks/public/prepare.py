"""Laying out a folder of tasks from the pinned files and the facts beside this module."""

import argparse
import csv
import io
import tomllib
from pathlib import Path
from typing import Any

import h5py

from benchmarks.public import sources
from benchmarks.public.tables import TABLES
from benchmarks.runs import Record, read_runs
from benchmarks.tasks import write_file, write_spec, write_tasks

_HERE = Path(__file__).resolve().parent
_BLIND, _BLIND_TO = "-blind", "age"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sources",
        type=lambda text: Path(text).expanduser(),
        metavar="FOLDER",
        help="take the public networks and tables from this folder, and download nothing",
    )
    parser.add_argument(
        "--cache",
        type=Path,
        default=_HERE.parents[1] / "build" / "benchmarks",
        metavar="FOLDER",
        help="keep them here; by default in build/benchmarks",
    )


def prepare(cache: Path, origin: Path | None) -> Path:
    """Return the folder of tasks. The files come from ``origin``, or else from GitHub."""
    folder, tasks = cache / "public", questions()
    sources.fetch(sources.pinned(), folder, origin or sources.GITHUB)
    for name, domain in domains().items():
        features = [_feature(*each) for each in domain["features"].items()]
        write_spec(folder / f"specs/{name}.toml", domain["protected"], features)
        text = io.StringIO()
        columns = [*domain["features"], "label"]
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(TABLES[name](folder / "raw"))
        write_file(folder / f"data/{name}.csv", text.getvalue().encode())
        for model in domain["models"]:
            if any(task["model"] == f"models/{model}{_BLIND}.h5" for task in tasks):
                content = blinded(folder / f"models/{model}.h5", columns.index(_BLIND_TO))
                write_file(folder / f"models/{model}{_BLIND}.h5", content)
    write_tasks(folder, tasks)
    return folder


def domains() -> dict[str, Any]:
    return tomllib.loads((_HERE / "domains.toml").read_text(encoding="utf-8"))


def questions() -> list[Record]:
    """Return the entries of ``tasks.json``."""
    tables = {model: name for name, domain in domains().items() for model in domain["models"]}
    published = {row.pop("task"): row for row in read_runs(_HERE / "published.csv")}
    groups = tomllib.loads((_HERE / "questions.toml").read_text(encoding="utf-8"))
    tasks = []
    for group, common in groups.items():
        for name, own in common.pop("questions").items():
            network = name.split("-")[0]
            table, model = tables[network], name if name.endswith(_BLIND) else network
            task = {"id": f"{group}/{name}", "group": group, "model": f"models/{model}.h5"}
            task |= {"spec": f"specs/{table}.toml", **common, **own}
            if "audit" in task:
                task["audit"] = task["audit"] | {"data": f"data/{table}.csv"}
            if figures := published.get(task["id"]):
                task["paper"] = figures
            tasks.append(task)
    return tasks


def blinded(model: Path, position: int) -> bytes:
    """Return the Keras file with the first layer's weights for one input set to zero."""
    copy = io.BytesIO(model.read_bytes())
    with h5py.File(copy, "r+") as file:
        weights = file["model_weights"]
        first = next(weights[name] for name in weights.attrs["layer_names"] if len(weights[name]))
        first[first.attrs["weight_names"][0]][position] = 0
    return copy.getvalue()


def _feature(name: str, values: list[str] | dict[str, int]) -> Record:
    if isinstance(values, dict):
        return {"name": name, "type": "integer", **values}
    return {"name": name, "type": "category", "encoding": "ordinal", "values": values}
