"""Small random questions with missing values, answered by running the model on every person."""

import itertools
import random
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from fairtwin import Spec

NUMBERS, CATEGORIES = ["bureau", "cards", "age"], ["job", "sex"]
VALUES = {
    "bureau": [3, 4, 5, 6],
    "cards": [1, 3, 4],
    "age": [0, 1, 2],
    "job": ["a", "b"],
    "sex": ["F", "M"],
}
_ENTRIES = {
    "bureau": 'type = "integer", min = 3, max = 6',
    "cards": 'type = "integer", values = [1, 3, 4]',
    "age": 'type = "integer", min = 0, max = 2',
    "job": 'type = "category", encoding = "one-hot", values = ["a", "b"]',
    "sex": 'type = "category", encoding = "one-hot", values = ["F", "M"]',
}
# Each has the features that it is about, and who meets it among those who have them all.
CONSTRAINTS = {
    "bureau + age <= 6": (["bureau", "age"], lambda t: t.bureau + t.age <= 6),
    "cards > age": (["cards", "age"], lambda t: t.cards > t.age),
}
RULES = {
    "job=a -> bureau>=5": (["job", "bureau"], lambda t: (t.job != "a") | (t.bureau >= 5)),
    "bureau>=6 -> sex=M": (["bureau", "sex"], lambda t: (t.bureau < 6) | (t.sex == "M")),
    "age<1 <-> job!=a": (["age", "job"], lambda t: (t.age < 1) == (t.job != "a")),
    "cards>3 -> age=1..2": (["cards", "age"], lambda t: (t.cards <= 3) | (t.age >= 1)),
}


def everyone(missing=VALUES):
    columns = ([*values, *[np.nan] * (name in missing)] for name, values in VALUES.items())
    return pd.DataFrame(itertools.product(*columns), columns=list(VALUES))


def imputing(seed):
    """Return steps that impute, in one of several ways."""
    rng = random.Random(seed)
    strategy = rng.choice(["mean", "median", "constant"])
    fill = {"fill_value": -1} if strategy == "constant" else {}
    steps = [SimpleImputer(strategy=strategy, add_indicator=rng.random() < 0.6, **fill)]
    steps.insert(rng.randrange(2), StandardScaler())
    filling = [SimpleImputer(strategy="most_frequent")] * (rng.random() < 0.5)
    return ColumnTransformer(
        [
            ("numbers", make_pipeline(*steps), NUMBERS),
            ("texts", make_pipeline(*filling, OneHotEncoder(sparse_output=False)), CATEGORIES),
        ]
    )


def network(seed, hidden=(5, 3)):
    """Return a pipeline whose network has random weights, and says yes to half of everyone."""
    rng, table = np.random.default_rng(seed), everyone()
    model = make_pipeline(imputing(seed), MLPClassifier(hidden, max_iter=1, random_state=0))
    with warnings.catch_warnings(action="ignore"):
        model.fit(table.sample(60, random_state=seed), [0, 1] * 30)
    last = model[-1]
    last.coefs_ = [rng.normal(size=x.shape) / 2 for x in last.coefs_]
    last.intercepts_[-1] -= np.median(logits(model, table)) + 1e-3
    return model


def forest(seed):
    """Return boosted trees that send blanks their own way, fitted to random labels."""
    table = everyone().sample(200, random_state=seed)
    steps = imputing(seed).set_params(numbers="passthrough")
    trees = HistGradientBoostingClassifier(max_iter=4, learning_rate=0.5, min_samples_leaf=5)
    return make_pipeline(steps, trees).fit(table, np.random.default_rng(seed).integers(2, size=200))


def logits(model, table):
    scores = model.predict_proba(table).astype(float)
    return np.log(scores[:, 1] / scores[:, 0])


@dataclass
class Blanks:
    model: object
    missing: list
    protected: list
    tolerance: dict
    constraints: list
    rules: list
    #: How much higher a woman's ``bureau`` is than her twin's.
    shift: int = 0

    @classmethod
    def draw(cls, seed, model, shift=0):
        rng = random.Random(seed)

        def some(items, chance):
            return [item for item in items if rng.random() < chance]

        protected = rng.choice([["sex"], ["sex"], ["age"], ["age", "sex"]])
        tolerance = dict.fromkeys(some(["bureau", "cards"], 0.3), 1)
        laws = some(CONSTRAINTS, 0.3), some(RULES, 0.25)
        return cls(model, some(VALUES, 0.8), protected, tolerance, *laws, shift)

    @property
    def spec(self):
        features = (
            f'{{ name = "{name}", {entry}, missing = {str(name in self.missing).lower()} }}'
            for name, entry in _ENTRIES.items()
        )
        shifts = f'{{ feature = "bureau", by = "sex", amounts = {{ F = {self.shift} }} }}'
        return Spec(
            f"shifts = [{shifts * bool(self.shift)}]\n"
            f"format = 1\nprotected = {self.protected}\nconstraints = {self.constraints}\n"
            f"rules = {self.rules}\nfeatures = [{', '.join(features)}]"
        )

    @cached_property
    def people(self):
        table = everyone(self.missing)
        for law in (*self.constraints, *self.rules):
            named, meets = (CONSTRAINTS | RULES)[law]
            table = table[meets(table) | table[named].isna().any(axis=1)]
        return table.reset_index(drop=True)

    def within(self, name, reach, shift=0):
        """[people, people]: who both lack the feature, or have it within reach of each other."""
        column = self.people[name]
        column = column - shift * (self.people.sex == "F") if name == "bureau" else column
        own = (column if name in NUMBERS else column.map(VALUES[name].index, "ignore")).to_numpy(
            float
        )
        return (abs(own[:, None] - own) <= reach) | (np.isnan(own)[:, None] & np.isnan(own))

    @cached_property
    def margins(self):
        """[people, people]: the margin of twins with different labels, and otherwise -1."""
        same = {name: self.within(name, self.tolerance.get(name, 0), self.shift) for name in VALUES}
        twins = ~np.all([same.pop(name) for name in self.protected], axis=0)
        twins &= np.all(list(same.values()), axis=0)
        z = logits(self.model, self.people)
        return np.where(twins & ((z > 0)[:, None] != (z > 0)), np.minimum.outer(abs(z), abs(z)), -1)

    def near(self, rows, radius, changes):
        """Tell who lies in the neighbourhood of one of these people."""
        reach = (radius * self.people.loc[rows, NUMBERS].std(ddof=0)).fillna(0)
        free = [name for name in VALUES if name not in self.protected]
        changed = sum(~self.within(name, reach.get(name, 0))[rows] for name in free)
        return (changed <= changes).any(axis=0)

    def individuals(self):
        """Tell, for each valid individual, whether some twins of theirs get different labels."""
        free = [self.people[name].astype(str) for name in VALUES if name not in self.protected]
        harmed = pd.Series((self.margins >= 0).any(axis=1))
        return harmed.groupby(free, dropna=False).any()

    def row_of(self, twin):
        """Find a witness's twin among the valid people."""
        same = [
            self.people[name].isna() if pd.isna(value) else self.people[name] == value
            for name, value in twin.features.items()
        ]
        return int(np.flatnonzero(np.all(same, axis=0)).item())
