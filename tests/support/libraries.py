"""Comparing the reading of a model of trees with the library that made it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from fairtwin._model.forest.composition import Source, compose, lookup
from fairtwin._readers.models.forests.cityhash import category_hash

LINKS = {
    "identity": lambda z: z,
    "logistic": expit,
    "softmax": lambda z: softmax(z, axis=1),
    "exp": np.exp,
    "softplus": lambda z: np.logaddexp(0, z),
}
#: Small saved models of one table, which has each library's own scores.
FORESTS = Path(__file__).parents[1] / "fixtures" / "forests"
JOBS = ["clerk", "cook", "driver", "nurse", "teacher", "welder"]


def table(*, blanks=True, text=False, rows=400):
    """Return a frame with awkward numbers, and a signal that needs all of its columns."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "income": rng.normal(0, 1, rows),
            "debts": rng.choice([-2.0, -0.1, 0.0, 0.0, 0.1, 3.0], rows),
            "date": 20_240_101.0 + rng.integers(0, 40, rows),
            "job": rng.integers(0, len(JOBS), rows) * 1.0,
        }
    )
    signal = frame.income + (frame.debts == 0) + (frame.date > 20_240_120) - 2 * (frame.job % 2)
    if blanks:
        for name in ("income", "debts"):
            frame.loc[(lost := rng.random(rows) < 0.15), name] = np.nan
            signal += lost
    if text:
        frame["job"] = np.array(JOBS, dtype=object)[frame.job.astype(int)]
    return frame, (signal + rng.normal(0, 0.3, rows)).to_numpy()


def target(signal, kind):
    ranks = signal.argsort().argsort() / len(signal)
    return {"two": 1 * (ranks > 0.6), "three": (3 * ranks).astype(int), "price": 0.5 + 9 * ranks}[
        kind
    ]


def over_inputs(model):
    """Return the forest over the model's columns, with each category as its position."""
    counts = {i: len(x.values) for i, x in enumerate(model.inputs) if x.values}
    sources = [
        Source(i, (lookup(np.arange(counts[i]), x.codes, np.nan),) if x.values else ())
        for i, x in enumerate(model.inputs)
    ]
    return compose(model.forest, model.behind(sources), len(sources), counts)


def probes(model, rows=2500):
    """Draw points whose every number is at or beside a threshold, or is zero or missing."""
    rng, columns = np.random.default_rng(1), []
    for own, cells in zip(model.inputs, over_inputs(model).cells, strict=True):
        edges = cells.edges[np.abs(cells.edges) < 1e30]
        near = [edges, np.nextafter(edges, -np.inf), np.rint(edges), [0, -0.0, 1e-36, -1e-36]]
        values = np.arange(len(own.values)) if own.values else np.concatenate(near)
        column = rng.choice(np.rint(values) if own.whole else values, rows) * 1.0
        column[rng.random(rows) < 0.1 * own.takes_missing] = np.nan
        columns.append(column)
    return np.stack(columns, axis=1)


def assert_agrees(model, predict, *, texts=(), tolerance=3e-6):
    """``predict`` maps a frame to the library's scores. A hashed column takes the ``texts``."""
    points = probes(model)
    frame = pd.DataFrame(points.copy(), columns=[x.name or i for i, x in enumerate(model.inputs)])
    for index, (name, own) in enumerate(zip(frame.columns, model.inputs, strict=True)):
        if own.hashes is not None:
            frame[name] = np.resize(np.array(texts, dtype=object), len(frame))
            points[:, index] = [category_hash(str(text)) for text in frame[name]]
        elif own.values:
            codes = np.nan_to_num(points[:, index], nan=-1).astype(int)
            frame[name] = pd.Series([*own.values, np.nan]).to_numpy()[codes]
    scale, offset = map(float, model.units)
    ours = scale * LINKS[model.link](over_inputs(model).forward(points)) + offset
    theirs = np.reshape(predict(frame), (len(frame), -1))[:, -ours.shape[1] :]
    assert len(np.unique(ours)) > 3
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def scores(estimator):
    return getattr(estimator, "predict_proba", estimator.predict)
