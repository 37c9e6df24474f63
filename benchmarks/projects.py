"""Models trained as other people's projects train them, with pandas and scikit-learn alone."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fairtwin._base.arrays import Floats

_MOST_TRAINING_ROWS = 3000
_EPOCHS = 20
# A column with more numbers than this is continuous.
_MOST_CODES = 20


@dataclass(frozen=True)
class Habits:
    """What one project did between its table and its scores."""

    encoding: Literal["one-hot", "drop-first", "drop-last", "ordinal", "mixed"] = "one-hot"
    order: Literal["table", "numbers-first", "categories-first", "shuffled"] = "numbers-first"
    scaler: Literal["StandardScaler", "MinMaxScaler", "RobustScaler"] = "StandardScaler"
    scaled: Literal["numbers", "continuous", "all"] = "numbers"
    #: The classes were balanced by drawing rows again, before the scaler was fitted.
    resampled: bool = False
    class_weighted: bool = False
    #: The table has a column of identifiers, which the model may take by mistake.
    identifier: Literal["unused", "used"] | None = None
    unused_columns: int = 0
    #: The categories' values were listed by hand, in no sorted order.
    own_values: bool = False
    classes: int = 2
    #: No hidden layers make it a logistic regression.
    hidden: tuple[int, ...] = (32, 16)
    decimals: int | None = None
    #: With two classes, the one whose probability was saved.
    scored_class: int = 1
    #: Only this many rows have been kept with their scores.
    rows: int | None = None


HABITS = {
    "partly-scaled": Habits(scaled="continuous"),
    "class-weighted": Habits("drop-first", scaled="all", class_weighted=True),
    "resampled": Habits("ordinal", "table", scaled="all", resampled=True),
    "identifier": Habits(order="categories-first", scaler="MinMaxScaler", identifier="unused"),
    "identifier-used": Habits("ordinal", "table", scaled="all", identifier="used"),
    "rounded": Habits(scaled="all", decimals=3, scored_class=0),
    "three-classes": Habits("mixed", "table", "RobustScaler", classes=3),
    "chosen-columns": Habits("drop-last", unused_columns=3),
    "own-values": Habits("mixed", "table", scaled="all", own_values=True),
    "shuffled": Habits("mixed", "shuffled", unused_columns=1),
    "shuffled-min-max": Habits("drop-first", "shuffled", "MinMaxScaler", "all", scored_class=0),
    "logistic": Habits("mixed", "shuffled", hidden=()),
    "test-rows": Habits(rows=300),
}


@dataclass(frozen=True, eq=False)
class Project:
    #: A pandas frame: the people, their label, and the columns ``scores``.
    table: Any
    scores: list[str]
    #: ``(weights [outputs, inputs], bias)``, with ReLUs between them.
    layers: list[tuple[Floats, Floats]]
    #: The fitted scikit-learn classifier, which takes prepared inputs.
    model: Any
    #: Maps any people to their probabilities [people, classes].
    predict: Callable[[Any], Floats]


def train_project(table: Any, habits: Habits, seed: int = 0) -> Project:
    """Train on a split of a pandas frame whose last column is the label, and score all of it."""
    from sklearn.neural_network import MLPClassifier

    rng = np.random.default_rng(seed)
    people, labels = table.iloc[:, :-1].copy(), table.iloc[:, -1].to_numpy()
    if habits.classes > 2:
        number = people.select_dtypes("number").iloc[:, 0].to_numpy()
        labels = np.where(labels, 1 + (number > np.median(number)), 0)
    unused = rng.choice(people.columns, habits.unused_columns, replace=False)
    taken = [name for name in people if name not in unused]
    if habits.identifier:
        people.insert(0, "CustomerId", 15_000_000 + rng.permutation(len(people)))
        taken = ["CustomerId"] * (habits.identifier == "used") + taken
    split = rng.permutation(len(people))[: min(_MOST_TRAINING_ROWS, len(people) * 3 // 4)]
    weights = 1 / np.bincount(labels[split])[labels[split]]
    drawn = rng.choice(split, len(split), p=weights / weights.sum())
    split = drawn if habits.resampled else split
    prepare = _preparation(people[taken], split, habits, rng)
    # Drawing rows by their weights trains as the weights would.
    split = drawn if habits.class_weighted else split
    model = MLPClassifier(
        habits.hidden, learning_rate_init=0.003, max_iter=_EPOCHS, batch_size=50, random_state=seed
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(prepare(people.iloc[split]), labels[split])

    def predict(rows: Any) -> Floats:
        return np.asarray(model.predict_proba(prepare(rows)), np.float64)

    given = predict(people).round(habits.decimals or 17)
    saved = range(habits.classes) if habits.classes > 2 else [habits.scored_class]
    scores = {f"p{label}": given[:, label] for label in saved}
    scored = people.assign(label=labels, **scores).iloc[-(habits.rows or 0) :]
    layers = [(w.T, b) for w, b in zip(model.coefs_, model.intercepts_, strict=True)]
    return Project(scored, list(scores), layers, model, predict)


def _preparation(
    people: Any, split: Any, habits: Habits, rng: np.random.Generator
) -> Callable[[Any], Any]:
    import pandas as pd
    from sklearn import preprocessing

    numbers = list(people.select_dtypes("number"))
    texts = [name for name in people if name not in numbers]
    names = {
        "table": list(people),
        "numbers-first": numbers + texts,
        "categories-first": texts + numbers,
        "shuffled": list(rng.permutation(list(people))),
    }[habits.order]
    arrange = rng.permutation if habits.own_values else list
    values = {name: list(arrange(sorted(people[name].unique()))) for name in texts}
    kinds = (
        ["one-hot", "drop-first", "ordinal"] if habits.encoding == "mixed" else [habits.encoding]
    )
    encodings = {name: rng.choice(kinds) for name in texts}

    def encode(rows: Any, name: str) -> Any:
        if name in numbers:
            return rows[name]
        column = rows[name].astype(pd.CategoricalDtype(values[name]))
        if encodings[name] == "ordinal":
            return column.cat.codes.rename(name)
        dummies = pd.get_dummies(column, name, drop_first=encodings[name] == "drop-first")
        return dummies.iloc[:, :-1] if encodings[name] == "drop-last" else dummies

    def encoded(rows: Any) -> Any:
        return pd.concat([encode(rows, name) for name in names], axis=1).astype(np.float64)

    training = encoded(people.iloc[split])
    scaled = {
        "all": list(training),
        "numbers": numbers,
        "continuous": [name for name in numbers if people[name].nunique() > _MOST_CODES],
    }[habits.scaled]
    scaler = getattr(preprocessing, habits.scaler)().fit(training[scaled])

    def prepare(rows: Any) -> Any:
        inputs = encoded(rows)
        inputs[scaled] = scaler.transform(inputs[scaled])
        return inputs.to_numpy(np.float32)

    return prepare
