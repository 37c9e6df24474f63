"""The spec file: what it means, and how each mistake in it is reported."""

import random
import re
from fractions import Fraction

import numpy as np
import pytest

from fairtwin import InputError, Spec, _example
from fairtwin._analyses.spec import read_spec
from fairtwin._base.exact import Rational

LOAN = _example.SPEC.read_text()


def content(spec):
    return read_spec(Spec(spec) if isinstance(spec, str) else spec)[0]


def edited(old, new):
    assert old in LOAN
    return LOAN.replace(old, new, 1)


def constraints(*texts, names=("a", "b")):
    """Return each inequality as ``(*weights, bound, strict)``."""
    features = "".join(f'{{ name = "{n}", type = "real", min = 0, max = 9 }},' for n in names)
    spec = f"format = 1\nconstraints = {list(texts)}\nfeatures = [{features}]"
    return [(*c.weights, c.bound, c.strict) for c in content(spec).domain.constraints]


def test_every_key_is_read():
    spec = content(LOAN)
    assert spec.protected == (1,)
    assert spec.threshold == Fraction(1, 2)
    assert spec.labels == ("denied", "approved")
    point = np.array([[55, 1, 77, 2, 750, 8, 2, 1]], dtype=float)
    assert spec.domain.encode(point).tolist() == [[1, 1, 1, -1, 1, -1, 0, 0, 1, 1, 0]]


def test_numbers_are_the_decimals_they_are_written_as():
    feature = content(edited("min = 15, max = 150", "min = 0.1, max = 3e-1")).domain.features[2]
    assert (feature.low, feature.high) == (Fraction(1, 10), Fraction(3, 10))


def test_a_one_hot_category_may_have_a_scale_for_each_input():
    text = edited('"West"]', '"West"], scale = { mean = [0.5, 0.25, 0], std = 0.5 }')
    assert content(text).domain.features[6].encode(Rational(1)) == [-1, 1.5, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "'format' is missing"),
        ("format = 1", "format = 2", "upgrade fairtwin"),
        ("format = 1", 'format = "1"', "without quotes"),
        ("format = 1", "format = true", "whole number"),
        ("format = 1", "format =\xa01", "no-break space"),
        ("format = 1", "```toml\nformat = 1", "'```toml'"),
        ("format = 1", "format = " + "[" * 2000, "nested too deeply"),
        ("format = 1", "format = 0x" + "f" * 5000, "not valid TOML"),
        ('["sex"]', "[“sex”]", "straight quotes"),
        ("},\n]", "},\n", "every bracket and quote is closed"),
        ("protected", "protcted", "unknown key 'protcted' at the top. Did you mean 'protected'?"),
        ('["sex"]', '["Sex"]', "no feature 'Sex'. Did you mean 'sex'?"),
        ('["sex"]', '"sex"', "'protected' must be a list"),
        ("threshold = 0.5", "threshold = 1", "strictly between 0 and 1"),
        ("threshold = 0.5", "threshold = nan", "must be a number"),
        ('"approved"]', '"denied"]', "the label 'denied' is listed twice"),
        ('name = "age", ', "", "feature 1 has no name"),
        ('name = "age"', 'nme = "age"', "Did you mean 'name'?"),
        ('name = "income"', 'name = "age "', "the feature 'age' is listed twice"),
        ("min = 18", "min = 18, threshold = 0.6", "Move it above the features"),
        ('type = "integer", ', "", "feature 'age': 'type' is missing"),
        ('"integer"', '"integr"', "Did you mean 'integer'?"),
        ("min = 18", "min = 80", "feature 'age': min 80 is above max 75"),
        ("min = 18, ", "", "feature 'age': 'min' is missing"),
        ("min = 18", "min = 18.5", "must be whole"),
        ("min = 18", 'min = "18"', "without quotes"),
        ("min = 18", "min = false", "must be a number"),
        ("max = 75", "max = 9007199254740993", "integers stop at 2^51"),
        ("max = 150", "max = inf", "must be a number"),
        ("min = 18", "min = 18, values = [1]", "feature 'age' has both 'values' and a range"),
        ("std = 13", "std = 0", "'std' must be above 0"),
        ("std = 13", "sd = 13", "Did you mean 'std'?"),
        ("mean = 42", "mean = [1, 2]", "one for each of its inputs"),
        ("{ mean = 42, std = 13 }", '"standard"', "write the scale like"),
        ('encoding = "ordinal", ', "", "'encoding' is missing"),
        ('"one-hot"', '"onehot"', "Did you mean 'one-hot'?"),
        ('["Female", "Male"]', "[]", "list its values"),
        ('["Female", "Male"]', "[0, inf]", "list its values"),
        ('["Female", "Male"]', '["Male", "Male "]', "'Male' is listed twice"),
        ('["Female", "Male"]', "[1, 1.0]", "1.0 is listed twice"),
        ("age - 16", "region", "'region' is a category"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^loan.toml: .*{re.escape(message)}"):
        Spec(edited(old, new), source="loan.toml")


def test_a_spec_needs_features():
    with pytest.raises(InputError, match="'features' must describe from 1"):
        Spec("format = 1")


@pytest.mark.parametrize("argument", ["loan.toml", _example.SPEC, {"format": 1}])
def test_the_constructor_points_to_load(argument):
    with pytest.raises(InputError, match=r"Spec\.load"):
        Spec(argument)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a <= b - 16", [(-1, 1, 16, False)]),
        ("a > 0.1", [(1, 0, Fraction(1, 10), True)]),
        ("a - b - 1 ≥ 0", [(1, -1, 1, False)]),
        ("-(a - 2 * b) / 3 < 1e1", [(Fraction(1, 3), Fraction(-2, 3), -10, True)]),
        ("a * 2 * 3 + b / 2 / 2 >= --1", [(6, Fraction(1, 4), 1, False)]),
        ("a == b", [(1, -1, 0, False), (-1, 1, 0, False)]),
        ("1 <= a < b", [(1, 0, 1, False), (-1, 1, 0, True)]),
    ],
)
def test_constraints_mean_what_they_say(text, expected):
    assert constraints(text) == expected


def test_the_longest_name_that_fits_is_taken():
    names = ("a", "b", "a-b", " loan amount", "2nd")
    assert constraints("a-b >= 1", "a - b >= loan amount + 2*2nd", names=names) == [
        (0, 0, 1, 0, 0, 1, False),
        (1, -1, 0, -1, -2, 0, False),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a * b <= 1", "not linear"),
        ("1 / a <= 1", "not linear"),
        ("a / (1 - 1) <= 1", "divides by zero"),
        ("a + b", "compares nothing"),
        ("a != b", "cannot read '!= b'"),
        ("a <= 1,000", "cannot read ',000'"),
        ("a <= 1 or b <= 1", "cannot read 'or"),
        ("a <=", "expected a feature or a number at 'the end'"),
        ("(a <= 1", "bracket is not closed"),
        ("ab <= 1", "no feature 'ab'"),
        ("a - a >= 1", "no feature is left"),
        ("a <= 1e999", "too large"),
        ("a <= 1e99 * 1e99", "between 1e-100 and 1e100"),
        ("(" * 99 + "a", "nested too deeply"),
        ("a" + " + a" * 6000, "longer than"),
        ("__import__(a) <= 1", "no feature '__import__'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_constraint_is_named(text, message):
    with pytest.raises(InputError, match=f"constraint '.*{re.escape(message)}"):
        constraints(text)


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_specs_saved_on_other_systems_load(tmp_path, encoding, line_end):
    text = edited('"South"', '"Süd-Größe"')
    path = tmp_path / "spec.toml"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert content(path) == content(text)


@pytest.mark.parametrize(("word", "encoding"), [("Север", "cp1251"), ("北", "gbk")])
def test_another_code_page_is_refused_rather_than_garbled(tmp_path, word, encoding):
    path = tmp_path / "spec.toml"
    path.write_bytes(edited("North", word).encode(encoding))
    with pytest.raises(InputError, match="save it as UTF-8"):
        Spec.load(path)


def test_files_that_are_no_spec(tmp_path):
    (tmp_path / "empty.toml").touch()
    for path, message in [
        (tmp_path / "absent.toml", "no such spec file"),
        (tmp_path / "empty.toml", "is empty"),
        (tmp_path, "is a folder"),
        (_example.MODEL, "not UTF-8 text"),
        (_example.DATA, "not valid TOML"),
    ]:
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}"):
            Spec.load(path)


def test_saving_keeps_comments_and_existing_files(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text("mine")
    with pytest.raises(InputError, match="the file exists"):
        Spec(LOAN).save(path)
    assert path.read_text() == "mine"
    Spec(LOAN).save(path, overwrite=True)
    assert str(Spec.load(path)) == LOAN


def test_fuzzed_specs_give_a_usable_domain_or_an_input_error():
    rng = random.Random(0)
    tokens = re.findall(r'"[^"\s]*"|[\w.]+|\s+|.', LOAN)
    values = ["[]", "{}", "[[1]]", "[{}]", '""', "true", "-0.0", "nan", "1e100", "-1e100", "5e-324"]
    values += ["1979-05-27", "07:32:00", "9" * 400, '["x"]', "0", "-1", "", '"\\u0000"']
    accepted = 0
    for _ in range(1500):
        mutant = list(tokens)
        for _ in range(rng.randint(1, 2)):
            mutant[rng.randrange(len(mutant))] = rng.choice(rng.choice([values, tokens]))
        try:
            domain = content("".join(mutant)).domain
        except InputError:
            continue
        accepted += 1
        points = domain.sample(np.random.default_rng(0), 3)
        assert np.isfinite(domain.encode(points)).all()
        assert domain.valid(points).shape == (3,)
    assert accepted > 100
