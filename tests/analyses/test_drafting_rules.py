"""``init`` proposes the rules that the rows were made by, and no others."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from fairtwin import Spec, check
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.tables.rows import read_rows


def people(count=1500):
    rng = np.random.default_rng(0)
    sex, age = rng.choice(["Female", "Male"], count), rng.integers(18, 80, count)
    degree, online = rng.choice(["BSc", "MSc", "none"], count), rng.random(count) < 0.7
    spouse = np.where(sex == "Male", "Husband", "Wife")
    return pd.DataFrame(
        {
            "sex": sex,
            "role": np.where(rng.random(count) < 0.5, spouse, "Single"),
            "age": age,
            "band": np.where(age <= 25, "young", "old"),
            "degree": degree,
            "years": pd.Series(degree).map({"none": 9, "BSc": 13, "MSc": 14}),
            "internet": np.where(online, rng.choice(["DSL", "fibre"], count), "no"),
            "backup": np.where(online, rng.choice(["yes", "no"], count), "no internet"),
            "children": rng.geometric(0.6, count),
        }
    )


def test_planted_rules_are_found_and_hold_in_every_row():
    spec = Spec.from_data(people(), rules=True)
    written = tomllib.loads(str(spec))
    assert set(written["rules"]) == {
        "role=Husband -> sex=Male",
        "role=Wife -> sex=Female",
        "band=young -> age<=25",
        "band=old -> age>=26",
        "degree=none <-> years=9",
        "degree=BSc <-> years=13",
        "degree=MSc <-> years=14",
        "internet=no <-> backup=no internet",
    }
    assert written["alike"] == {"role": [["Husband", "Wife"]]}
    sets = {
        f["name"]: f["values"]
        for f in written["features"]
        if "encoding" not in f and "min" not in f
    }
    assert sets == {"years": [9, 13, 14]}
    domain = read_spec(spec)[0].domain
    assert domain.valid(read_rows(people(), domain).points).all()


def test_without_the_option_they_are_comments_that_can_be_turned_on():
    text = str(Spec.from_data(people()))
    assert not {"rules", "alike"} & set(tomllib.loads(text))
    edited = tomllib.loads(re.sub(r'(?m)^# (rules = |  "|\]|alike = )', r"\1", text))
    expected = tomllib.loads(str(Spec.from_data(people(), rules=True)))
    assert (edited["rules"], edited["alike"]) == (expected["rules"], expected["alike"])


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_columns_give_no_rules(seed):
    rng = np.random.default_rng(seed)
    shuffled = people(10 ** (seed + 1) * 3).apply(lambda column: rng.permutation(column))
    assert "rules" not in tomllib.loads(str(Spec.from_data(shuffled, rules=True)))


def test_a_husbands_twin_is_a_wife():
    table = people()[["sex", "role"]]
    model = LogisticRegression().fit(pd.get_dummies(table).to_numpy(float), table.role == "Husband")
    spec = Spec.from_data(table, model=model, encoding="one-hot", rules=True)
    witness = check(model, spec, workers=1).to_dict()["witness"]
    twins = {tuple(witness[twin]["features"].values()) for twin in "ab"}
    assert twins == {("Male", "Husband"), ("Female", "Wife")}


def test_rules_that_would_leave_no_twins_or_that_a_row_breaks_stay_off():
    table = people()[["sex", "role", "age", "band"]]
    table.loc[table.index[table.role == "Husband"][0], "sex"] = "Female"
    spec = Spec.from_data(table, protected="sex,band", rules=True)
    assert tomllib.loads(str(spec))["rules"] == ["role=Wife -> sex=Female"]
    comments = " ".join(str(spec).replace("#", "").split())
    assert "'age' settles 'band'" in comments
    assert f"but for line {1 + table.index[table.role == 'Husband'][0]}." in comments
