"""Make the bundled example: two loan models, the network's spec and some applicants.

    KERAS_BACKEND=torch python scripts/make_example.py

Needs XGBoost, Keras 3 and one of its backends. The applicants are invented, and their past
decisions hold women to a higher bar, which the models learn. The rows and the spec are the same on
every run; the models are too, for one version of each library.
"""

import csv
from pathlib import Path

import keras
import numpy as np
import pandas as pd
import xgboost

from fairtwin._analyses.spec import Spec, read_spec

FOLDER = Path(__file__).resolve().parents[1] / "src" / "fairtwin" / "_example"
SEED = 7
TRAINING_ROWS = 8000
BUNDLED_ROWS = 600
#: How far the past decisions favour men over women, in log-odds.
BIAS = 0.9

SPEC = """\
# What loan.h5 takes. Features stand in the order of the model's inputs, in everyday units.
format = 1
protected = ["sex"]
threshold = 0.5
labels = ["denied", "approved"]
constraints = ["years_employed <= age - 16"]

# The model receives (value - mean) / std. Income and loan_amount are in thousands.
features = [
  { name = "age", type = "integer", min = 18, max = 75, scale = { mean = 42, std = 13 } },
  { name = "sex", type = "category", encoding = "ordinal", values = ["Female", "Male"] },
  { name = "income", type = "real", min = 15, max = 150, scale = { mean = 55, std = 22 } },
  { name = "years_employed", type = "real", min = 0, max = 45, scale = { mean = 10, std = 8 } },
  { name = "credit_score", type = "integer", min = 450, max = 850, scale = { mean = 680, std = 70 } },
  { name = "loan_amount", type = "real", min = 1, max = 60, scale = { mean = 18, std = 10 } },
  { name = "region", type = "category", encoding = "one-hot", values = ["North", "South", "West"] },
  { name = "home", type = "category", encoding = "one-hot-drop-first", values = ["rent", "mortgage", "own"] },
]
"""  # noqa: E501


def applicants(rng, count):
    """Return each feature's column, with a category as the positions of its values."""
    age = np.clip(rng.normal(42, 13, count), 18, 75).round()
    income = np.clip(rng.lognormal(3.9 + 0.006 * (age - 42), 0.38), 15, 150).round(1)
    settled = (age - 42) / 20 + (income - 55) / 40 + rng.normal(0, 1, count)
    return {
        "age": age,
        "sex": rng.integers(2, size=count),
        "income": income,
        "years_employed": np.minimum((age - 16) * rng.beta(1.5, 2.3, count), 45).round(1),
        "credit_score": np.clip(rng.normal(680 + 15 * settled, 65), 450, 850).round(),
        "loan_amount": np.clip(rng.gamma(3.5, 2.5 + income / 22), 1, 60).round(1),
        "region": rng.choice(3, count, p=[0.4, 0.35, 0.25]),
        "home": np.digitize(settled, [-0.3, 1.0]),
    }


def past_decisions(rng, people):
    """Return 1 for each approved applicant and 0 for each denied one."""
    merit = (
        (people["credit_score"] - 680) / 35
        - 5 * (np.minimum(people["loan_amount"] / people["income"], 1) - 0.35)
        + 0.12 * (np.minimum(people["years_employed"], 12) - 8)
        + 0.4 * (people["home"] - 1)
    )
    log_odds = 0.3 + merit + BIAS * (people["sex"] - 0.5)
    return (rng.logistic(size=len(merit)) < log_odds).astype(int)


def train(inputs, labels):
    keras.utils.set_random_seed(SEED)
    decay = keras.regularizers.L2(1e-3)
    model = keras.Sequential(
        [
            keras.Input(inputs.shape[1:]),
            keras.layers.Dense(12, "relu", kernel_regularizer=decay),
            keras.layers.Dense(8, "relu", kernel_regularizer=decay),
            keras.layers.Dense(1, "sigmoid"),
        ]
    )
    model.compile(keras.optimizers.Adam(5e-3), "binary_crossentropy")
    model.fit(inputs, labels, batch_size=256, epochs=30, verbose=0)
    return model


def boost(domain, points, labels):
    """Fit boosted trees on the raw columns, with pandas's categories."""
    columns = {
        f.name: pd.Categorical.from_codes(x.astype(int), f.values) if f.values else x
        for f, x in zip(domain.features, points.T, strict=True)
    }
    settings = {"n_estimators": 60, "max_depth": 3, "learning_rate": 0.2, "random_state": SEED}
    model = xgboost.XGBClassifier(enable_categorical=True, n_jobs=1, **settings)
    return model.fit(pd.DataFrame(columns), labels)


def write_rows(path, domain, points, labels):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*domain.names, "approved"])
        for point, label in zip(points, labels, strict=True):
            writer.writerow(
                [*(f.show(x) for f, x in zip(domain.features, point, strict=True)), label]
            )


def main():
    spec = Spec(SPEC)
    domain = read_spec(spec)[0].domain
    rng = np.random.default_rng(SEED)
    people = applicants(rng, BUNDLED_ROWS + TRAINING_ROWS)
    labels = past_decisions(rng, people)
    points = np.stack([people[name] for name in domain.names], axis=1)
    held_out, training = slice(BUNDLED_ROWS), slice(BUNDLED_ROWS, None)

    model = train(domain.encode(points[training]), labels[training])
    model.save(FOLDER / "loan.h5", include_optimizer=False)
    boost(domain, points[training], labels[training]).save_model(FOLDER / "loan.json")
    spec.save(FOLDER / "loan.toml", overwrite=True)
    write_rows(FOLDER / "loan.csv", domain, points[held_out], labels[held_out])

    approved = model.predict(domain.encode(points[held_out]), verbose=0)[:, 0] > 0.5
    print(f"Accuracy on the bundled rows: {np.mean(approved == labels[held_out]):.1%}")


if __name__ == "__main__":
    main()
