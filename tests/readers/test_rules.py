"""Reading a spec's rules, alike values and sets of integers."""

import numpy as np
import pytest

import fairtwin
from fairtwin import InputError
from fairtwin._analyses.posing import build_query
from fairtwin._model.rulebook import Rulebook, overlap
from fairtwin._model.rules import Condition, Interval, Rule
from fairtwin._query.record import question_record
from fairtwin._readers.spec_format import parse_spec
from tests.support.cases import Case
from tests.support.models import category, number, spec_of

FEATURES = [
    number("age", 18, 90, "integer"),
    number("income", 0, 100),
    category("band", ["young", "old"]),
    category("role", ["Husband", "Wife", "a->b"]),
    category("sex", ["F", "M"]),
    {"name": "thal", "type": "integer", "values": [7, 3, 6]},
]
SPOUSES = ["role=Husband -> sex=M", "role=Wife -> sex=F"]
ALIKE = {"role": [["Husband", "Wife"]]}


def spec(features=FEATURES, **keys):
    return spec_of(features, **{"protected": ["sex"], **keys})


def domain_of(**keys):
    return parse_spec(str(spec(**keys)), "spec").domain


def model(**weights):
    row = [weights.get(feature["name"], 0) for feature in FEATURES]
    return Case([([row], [weights.get("bias", 0)])], FEATURES, []).model


@pytest.mark.parametrize(
    ("rule", "valid", "invalid"),
    [
        ("age<=25 <-> band=young", [25, 0, 0, 0], [26, 0, 0, 0]),
        ("age<=25<->band=young", [26, 0, 1, 0], [25, 0, 1, 0]),
        ("age<=25 → band=young", [26, 0, 0, 0], [25, 0, 1, 0]),
        ("income>0.1 -> band!=young", [30, 0.1, 0, 0], [30, np.nextafter(0.1, 1), 0, 0]),
        ("band=old -> income<50", [30, 49.99, 1, 0], [30, 50, 1, 0]),
        ("role=a->b -> age=20,30", [30, 0, 0, 2], [25, 0, 0, 2]),
        ("thal=3 -> age=-5..20", [20, 0, 0, 0], [21, 0, 0, 0]),
    ],
)
def test_a_rule_decides_who_is_valid(rule, valid, invalid):
    points = np.array([[*valid, 0, 3], [*invalid, 0, 3]], dtype=float)
    assert domain_of(rules=[rule]).valid(points).tolist() == [True, False]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rules": "age<20 -> band=young"}, "'rules' must be a list"),
        ({"rules": ["age<20"]}, "needs one arrow"),
        ({"rules": ["age<20 -> band=young -> sex=M"]}, "needs one arrow"),
        ({"rules": ["age<20 ->"]}, "one side is empty"),
        ({"rules": ["aeg<20 -> band=young"]}, "no feature 'aeg'. Did you mean 'age'"),
        ({"rules": ["age<20 -> band=yuong"]}, "no value 'yuong'. Did you mean 'young'"),
        ({"rules": ["age>200 -> band=old"]}, "no value of 'age', which may be 18..90"),
        ({"rules": ["thal=3,4 -> band=old"]}, "no value of 'thal', which may be 3,6,7"),
        ({"rules": ["band<old -> age<20"]}, "is a category"),
        (
            {"rules": [*SPOUSES, "role=Husband -> sex=F"]},
            "contradict each other: no value of 'sex'",
        ),
        ({"rules": ["age<30 <-> band=old", "age<30 <-> band=young"]}, "contradict each other"),
        (
            {
                "rules": [
                    *SPOUSES,
                    "age<30 <-> band=old",
                    "band=old <-> thal=3",
                    "thal=3 <-> age>=30",
                ]
            },
            "rules 'age<30 <-> band=old', 'band=old <-> thal=3', 'thal=3 <-> age>=30' contradict",
        ),
        ({"alike": [["Husband", "Wife"]]}, "'alike' must be a table"),
        ({"alike": {"rol": []}}, "no feature 'rol'"),
        ({"alike": {"role": ["Husband", "Wife"]}}, "list of lists"),
        ({"alike": {"role": [["Husband", "wife"]]}}, "no value 'wife'"),
        ({"alike": {"role": [["Husband"]]}}, "two values or more"),
        ({"alike": {"role": [["Husband", "Wife"], ["Wife", "a->b"]]}}, "'Wife' is listed twice"),
        ({"alike": {"sex": [["F", "M"]]}}, "it is protected"),
        ({"alike": {"age": [[18, 19]]}}, "--tolerance"),
    ],
)
def test_bad_rules_and_alike_values_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        spec(**keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"values": []}, "list from 1"),
        ({"values": [1, 2.5]}, "must be whole"),
        ({"values": [1, "2"]}, "without quotes"),
        ({"values": [1, True]}, "must be a number"),
        ({"values": [1, 1.0]}, "listed twice"),
        ({"values": [1, 2], "min": 1}, "both 'values' and a range"),
        ({"values": [1, 2], "type": "real"}, "unknown key 'values'"),
    ],
)
def test_bad_sets_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        spec([*FEATURES, {"name": "x", "type": "integer", **keys}])


def test_the_model_receives_only_the_listed_integers():
    assert fairtwin.check(model(thal=1, sex=1, bias=-4.5), spec()).verdict == "fair"
    witness = fairtwin.check(model(thal=1, sex=1, bias=-6.5), spec()).witness
    assert witness.a.features["thal"] == witness.b.features["thal"] == 6


def test_a_husbands_twin_is_a_wife():
    only_wives = model(role=1, bias=-0.5)
    without = fairtwin.check(only_wives, spec(rules=SPOUSES))
    assert without.verdict == "fair"
    assert "without a twin, such as someone with role=" in str(without)
    result = fairtwin.check(only_wives, spec(rules=SPOUSES, alike=ALIKE))
    twins = {(x.features["role"], x.features["sex"]) for x in (result.witness.a, result.witness.b)}
    assert twins == {("Husband", "M"), ("Wife", "F")}
    assert "without a twin" not in str(result)


def test_a_proof_says_that_alike_values_may_differ():
    result = fairtwin.check(model(role=1, bias=-1.5), spec(alike=ALIKE))
    assert "only in sex (and in role between Husband and Wife)" in " ".join(str(result).split())


def test_rules_that_leave_no_twins_are_refused():
    with pytest.raises(InputError, match=r"The rules leave sex no room.*'alike'"):
        fairtwin.check(model(), spec(rules=["band=old <-> sex=M"]))
    with pytest.raises(InputError, match="the domain is empty"):
        fairtwin.check(model(), spec(rules=["age<30 -> band=young"]), where=["age=20", "band=old"])


def test_values_that_the_rules_leave_to_no_one_are_named():
    rules = ["age<=25 -> band=young", "age>=25 -> band=old"]
    assert "no one has age=25" in str(fairtwin.check(model(), spec(rules=rules)))


def test_the_hash_of_a_spec_follows_what_it_means():
    def digest(**keys):
        return question_record(build_query(model(), spec(**keys)))["spec_sha256"]

    assert digest() == digest(rules=[], alike={})
    assert digest(rules=["age<26 -> band=young"]) == digest(rules=["age<=25->band!=old"])
    assert (
        len({digest(), digest(rules=SPOUSES), digest(rules=SPOUSES[1:]), digest(alike=ALIKE)}) == 4
    )


def test_samples_keep_rules_that_few_uniform_points_meet():
    features = [category(name, [f"v{k}" for k in range(20)]) for name in "abcd"]
    rules = [f"{x}=v{k} -> {y}=v{k}" for x, y in ("ab", "bc", "cd") for k in range(20)]
    domain = parse_spec(str(spec([*features, FEATURES[4]], rules=rules)), "spec").domain
    points = domain.sample(np.random.default_rng(0), 500)
    assert (points[:, :4] == points[:, :1]).all()
    assert len(np.unique(points[:, 0])) == 20


def test_overlap_equals_comparing_every_two_sets():
    rng = np.random.default_rng(0)
    for items in 1, 8, 21:
        first, second = (rng.random((count, items)) < 0.15 for count in (40, 30))
        assert (overlap(first, second) == (first[:, None] & second).any(axis=2)).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_closure_keeps_just_the_pairs_that_every_feature_has_a_value_for(seed):
    rng, cells = np.random.default_rng(seed), tuple(map(Interval.at, range(5)))

    def condition(feature):
        return Condition(int(feature), tuple(cell for cell in cells if rng.random() < 0.6))

    rules = [Rule(*map(condition, rng.integers(3, size=2))) for _ in range(5)]
    named = sorted({index for rule in rules for index in rule.features})
    book = Rulebook(rules, dict.fromkeys(named, cells))
    table = book._table.copy()
    for sorts in list(book._sorts.values()) * table.size:
        table &= table[:, sorts] @ table[:, sorts].T
    assert (book._closure == table).all()
