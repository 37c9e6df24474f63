"""A table as whole numbers, and the ways in which models take it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.runs import Record
from benchmarks.tasks import read_rows
from fairtwin._base.arrays import Floats, Ints

# A spec states its scales to this many digits, and training uses just those.
_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]
    #: For each feature, a category's values in sorted order, or nothing for a number.
    values: list[list[str]]
    #: [rows, features], with a category as the position of its value.
    points: Ints
    labels: Ints

    def features(self, *, one_hot: bool, scaled: bool) -> list[Record]:
        """Describe the features for a spec. A category with two values is always one input."""
        features = []
        for name, values, column in zip(self.names, self.values, self.points.T, strict=True):
            if values:
                encoding = "one-hot" if one_hot and len(values) > 2 else "ordinal"
                feature = {"type": "category", "encoding": encoding, "values": values}
            else:
                feature = {"type": "integer", "min": int(column.min()), "max": int(column.max())}
                if scaled:
                    scale = {"mean": column.mean(), "std": column.std() or 1}
                    feature["scale"] = {key: float(f"{x:.{_DIGITS}g}") for key, x in scale.items()}
            features.append({"name": name} | feature)
        return features


def read_table(file: Path) -> Table:
    """The last column is the label."""
    rows = read_rows(file)
    values, columns = [], []
    for name in rows[0]:
        texts = [row[name] for row in rows]
        if all(text.removeprefix("-").isdigit() for text in texts):
            found, column = [], np.array(texts, np.int64)
        else:
            found, column = np.unique(texts, return_inverse=True)
        values.append(list(map(str, found)))
        columns.append(column)
    return Table(list(rows[0])[:-1], values[:-1], np.stack(columns[:-1], axis=1), columns[-1])


def encode(features: list[Record], points: Ints) -> Floats:
    """Return the inputs [people, inputs] that a spec with these features gives its model."""
    parts = []
    for feature, column in zip(features, points.T, strict=True):
        if feature.get("encoding") == "one-hot":
            parts.append(column[:, None] == np.arange(len(feature["values"])))
        else:
            scale = feature.get("scale", {"mean": 0, "std": 1})
            parts.append((column[:, None] - scale["mean"]) / scale["std"])
    return np.hstack(parts, dtype=np.float32)
