"""Laying out a folder of tasks about freshly trained models."""

import importlib.util
import math
import os
import sys
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.commands import RADIUS
from benchmarks.runs import Record
from benchmarks.tasks import read_tasks, write_spec, write_tasks
from benchmarks.trained.models import KINDS, Kind
from benchmarks.trained.search import Search, margin
from benchmarks.trained.table import Table, read_table

#: Each table's protected feature.
PROTECTED = {"adult": "sex", "bank": "age", "german": "sex"}
# The search computes in float32, so its figures are lowered by more than that can be off.
_ROUNDING, _DECIMALS = 1e-4, 4


def prepare(cache: Path, tables: Path) -> Path:
    """Train each model that the cache lacks on its table, and return the folder of tasks."""
    folder = cache / "trained"
    (folder / "models").mkdir(parents=True, exist_ok=True)
    listed = read_tasks(folder) if (folder / "tasks.json").exists() else []
    tasks = {x["id"]: x.fields for x in listed if (folder / x["model"]).exists()}
    kinds = {name: kind for name, kind in KINDS.items() if _is_installed(name, kind)}
    for table_name, protected in PROTECTED.items():
        data = tables / f"{table_name}.csv"
        table = read_table(data)
        for kind_name, kind in kinds.items():
            name = f"{table_name}-{kind_name}"
            if (key := f"{kind.group}/{name}") not in tasks:
                print(f"Training {name}", file=sys.stderr)
                tasks[key] = {"id": key, "data": os.path.relpath(data, folder)}
                tasks[key] |= _train(kind, table, protected, folder, name)
                write_tasks(folder, list(tasks.values()))
    write_tasks(folder, list(tasks.values()))
    return folder


def _is_installed(name: str, kind: Kind) -> bool:
    missing = [package for package in kind.needs if not importlib.util.find_spec(package)]
    if missing:
        print(f"{name}: skipped, because {missing[0]} is not installed", file=sys.stderr)
    return not missing


def _train(kind: Kind, table: Table, protected: str, folder: Path, name: str) -> Record:
    """Write the model and its spec, and return the task's fields."""
    forest = kind.group == "forest"
    features = table.features(one_hot=kind.one_hot, scaled=not forest)
    model, spec = f"models/{name}{kind.suffix}", f"specs/{name}.toml"
    write_spec(folder / spec, [protected], features)
    logits = kind.train(table, features, folder / model)
    search = Search(table, logits, table.names.index(protected))
    low, high = search.extremes(table.points)
    rows, domain = _under(margin(low, high).max()), _under(search.best(margin))
    task = {"group": kind.group, "model": model, "spec": spec, "protected": [protected]}
    if not forest:
        near = _under(search.best(margin, RADIUS))
        return task | {"known_margin": {"rows": rows, "near": near, "domain": max(near, domain)}}
    known = {"rows": rows, "margin": domain}
    if kind.averages:
        known["gap"] = _under(search.best(lambda low, high: expit(high) - expit(low)))
    else:
        known["ratio"] = _under(math.exp(_under(search.best(lambda low, high: high - low))))
    return task | {"known": known, "discriminated": int(np.sum((low <= 0) & (high > 0)))}


def _under(value: float) -> float:
    return max(0, math.floor((value - _ROUNDING) * 10**_DECIMALS) / 10**_DECIMALS)
