"""``--protected``, ``--where`` and ``--tolerance``, and questions that have no twins."""

import contextlib
import random
import re
from fractions import Fraction

import pytest

from fairtwin import InputError, Spec, _example
from fairtwin._analyses.posing import build_query
from fairtwin._analyses.spec import read_spec
from fairtwin._base.exact import Rational
from fairtwin._model.feature import Feature
from fairtwin._readers import conditions

DOMAIN = read_spec(
    Spec("""
format = 1
features = [
  { name = "n", type = "integer", min = 0, max = 9 },
  { name = "n-big", type = "integer", min = 0, max = 5000 },
  { name = " x", type = "real", min = 0, max = 1 },
  { name = "city", type = "category", encoding = "one-hot", values = ["Paris", "Paris, TX", "<9"] },
  { name = "own, car", type = "category", encoding = "ordinal", values = [false, true] },
]
""")
)[0].domain


def restricted(*where):
    domain = DOMAIN
    for condition in where:
        domain = conditions.restrict(domain, condition)
    return domain


def loan_with(*constraints):
    extra = "".join(f'"{constraint}", ' for constraint in constraints)
    return Spec(_example.SPEC.read_text().replace("constraints = [", "constraints = [" + extra))


@pytest.mark.parametrize(
    ("where", "index", "options"),
    [
        (["n=3"], 0, [3]),
        ([" n == 3..5 "], 0, [3, 4, 5]),
        (["n=-5..1.5"], 0, [0, 1]),
        (["n>=8"], 0, [8, 9]),
        (["n>7"], 0, [8, 9]),
        (["n>7.5"], 0, [8, 9]),
        (["n>7.99999999999999999999"], 0, [8, 9]),
        (["n<2"], 0, [0, 1]),
        (["n≤1.5"], 0, [0, 1]),
        (["n=7,1,3,99"], 0, [1, 3, 7]),
        (["n=1,3,7", "n>1"], 0, [3, 7]),
        (["n>1", "n=1,2,3"], 0, [2, 3]),
        (["n-big=1, 500"], 1, [1, 500]),
        (["city=Paris"], 3, [0]),
        (["city=Paris, TX"], 3, [1]),
        (["city=<9"], 3, [2]),
        (["city=<9, Paris"], 3, [0, 2]),
        (["city!=Paris, TX,<9"], 3, [0]),
        (["city!=Paris", "city!=<9"], 3, [1]),
        (["own, car=true"], 4, [1]),
    ],
)
def test_conditions_keep_exactly_the_values_they_name(where, index, options):
    domain = restricted(*where)
    feature = domain.features[index]
    assert list(feature.options) == options
    assert (feature.low, feature.high) == (options[0], options[-1])
    assert domain.width == DOMAIN.width
    assert restricted(f"{feature.name}={conditions.describe_values(feature)}") == domain


@pytest.mark.parametrize(
    ("where", "inside"),
    [
        ("x>0.1", ["0.2", "1"]),
        ("x>=0.1", ["0.1", "0.2", "1"]),
        ("x<0.2", ["0", "0.1"]),
        ("x>0", ["0.1", "0.2", "1"]),
        ("x>-1", ["0", "0.1", "0.2", "1"]),
        ("x=0.1", ["0.1"]),
        ("x=.1..0.2", ["0.1", "0.2"]),
    ],
)
def test_the_ends_of_a_real_range_are_exact(where, inside):
    domain, zero = restricted(where), Rational(0)
    tried = ["0", "0.1", "0.2", "1"]
    assert [x for x in tried if domain.contains((zero, zero, Rational(x), zero, zero))] == inside


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("n", "has no comparison"),
        ("", "has no comparison"),
        ("citi=Paris", "no feature 'citi'. Did you mean 'city'?"),
        ("city=paris", "no value 'paris'. Did you mean 'Paris'?"),
        ("city=", "no value ''"),
        ("city>Paris", "is a category"),
        ("n!=3", "!= is for categories"),
        ("n=three", "'three' is not a number"),
        ("n=3-5", "'3-5' is not a number"),
        ("n=3..", "'' is not a number"),
        ("x<nan", "not a number"),
        ("x<1e999", "not a number"),
        ("n=5..3", "runs backwards"),
        ("x=0...5", "two dots"),
        ("x=0,5", "one value or one range"),
        ("n-big=1,500", "Write 1500, or '1, 500'"),
        ("n=10", "leaves no value of 'n', which may be 0..9"),
        ("n=3.5", "leaves no value"),
        ("n>9", "leaves no value"),
        ("x>1", "leaves no value"),
        ("x<0", "leaves no value"),
        ("own, car!=true,false", "leaves no value"),
    ],
)
def test_a_bad_condition_is_named(where, message):
    with pytest.raises(InputError, match=f"^condition {where!r}.*{re.escape(message)}"):
        restricted(where)


@pytest.mark.parametrize("names", ["own, car,x", "x , own, car", ["own, car", " x", "x"]])
def test_protected_names(names):
    assert conditions.parse_protected(DOMAIN, names, "protected") == (2, 4)


@pytest.mark.parametrize("given", [{"x": 0.1, "n": 2}, ["x=0.1", "n = 2", "n=2.0"]])
def test_tolerances_are_exact(given):
    assert conditions.parse_tolerances(DOMAIN, given) == {2: Fraction(1, 10), 0: 2}


def test_an_integer_tolerance_rounds_down():
    query = build_query(_example.MODEL, _example.SPEC, tolerance=["age=2.9", "credit_score=0.5"])
    assert query.tolerances == {0: 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protected": "sx"}, "Did you mean 'sex'?"),
        ({"protected": 3}, "a name or a list of names"),
        ({"protected": []}, "No feature is protected"),
        ({"tolerance": "age"}, "write it like age=5"),
        ({"tolerance": 5}, "write it like age=5"),
        ({"tolerance": "agee=5"}, "Did you mean 'age'?"),
        ({"tolerance": "region=1"}, "it is a category"),
        ({"tolerance": "age=-1"}, "must be a number from 0"),
        ({"tolerance": {"age": float("inf")}}, "must be a number from 0"),
        ({"tolerance": ["age=1", "age=2"]}, "two amounts"),
        ({"tolerance": "age=1", "protected": "age"}, "'age' is protected"),
        ({"margin": -0.1}, "The margin must be a number from 0"),
        ({"margin": "nan"}, "The margin must be a number from 0"),
        ({"where": "sex=Male"}, "'sex' is left with one value, Male"),
        ({"where": "income=50", "protected": "sex,income"}, "'income' is left with one value"),
        ({"where": ["age<30", "age>40"]}, "leaves no value of 'age', which may be 18..29"),
        ({"where": ["income>50", "income<=50"]}, "the domain is empty"),
        ({"where": ["age<=20", "years_employed>4"]}, "the domain is empty"),
        ({"where": ["age<=20", "years_employed>=4"], "protected": "age"}, "no twins exist"),
    ],
)
def test_a_bad_or_vacuous_question_is_refused(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_query(_example.MODEL, _example.SPEC, **options)


@pytest.mark.parametrize("constraint", ["age > 75", "2 * age == 61", "30 < age < 31"])
def test_constraints_that_no_whole_number_meets_leave_the_domain_empty(constraint):
    with pytest.raises(InputError, match="the domain is empty"):
        build_query(_example.MODEL, loan_with(constraint))


def test_a_tolerance_frees_a_protected_feature_that_a_constraint_ties():
    spec = loan_with("years_employed == age - 30")
    with pytest.raises(InputError, match="no twins exist"):
        build_query(_example.MODEL, spec, protected="age")
    query = build_query(_example.MODEL, spec, protected="age", tolerance="years_employed=1")
    assert query.tolerances == {3: 1}


def test_an_empty_domain_is_never_fair(cli):
    where = ("--where", "age=18", "--where", "years_employed>=3")
    run = cli("check", _example.MODEL, "--spec", _example.SPEC, *where)
    assert (run.status, run.out) == (2, "")
    assert "the domain is empty" in run.err


def test_fuzzed_options_only_ever_narrow_the_domain_or_raise_an_input_error():
    rng = random.Random(0)
    operators = ["=", "==", "!=", "<", "<=", ">", ">=", "=<", ""]
    pieces = ["0", "1", "5", "-", ".", "..", ",", " ", "e", "e308", "e-400", "Paris", "true", "٣"]
    accepted = 0
    for _ in range(5000):
        text = rng.choice(DOMAIN.names) + rng.choice(operators)
        text += "".join(rng.choices(pieces, k=rng.randint(0, 4)))
        with contextlib.suppress(InputError):
            assert min(conditions.parse_tolerances(DOMAIN, text).values()) >= 0
        with contextlib.suppress(InputError):
            for before, after in zip(DOMAIN.features, restricted(text).features, strict=True):
                assert before.low <= after.low <= after.high <= before.high
            accepted += 1
    assert accepted > 100


def test_a_whole_float_is_named_with_or_without_its_point():
    job = Feature("job", "category", Rational(0), Rational(2), values=(7.0, 2.5, 2.0))
    assert [conditions.code_of(job, x, "here") for x in ("2", "2.0", "2.5")] == [2, 2, 1]
