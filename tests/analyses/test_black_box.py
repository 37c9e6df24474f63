"""Models that are only run: what each analysis says of them, and what it must never say."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import onnx
import pandas as pd
import pytest

import fairtwin
from tests.support.models import category, number, onnx_file, spec_of

FEATURES = [category("sex", ["F", "M"]), number("age", 18, 80, "integer"), number("pay", 0, 100)]
SPEC = spec_of(FEATURES, protected=["sex"])
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "sex": RNG.choice(["F", "M"], 300),
        "age": RNG.integers(18, 81, 300),
        "pay": RNG.uniform(0, 100, 300).round(1),
    }
)
NUMBERS = spec_of([number("sex", 0, 1, "integer"), number("x")], protected=["sex"])
ONCE = "was run and not read"


def sigmoid(z):
    return 1 / (1 + np.exp(-z))


def biased(people):
    """Twins differ where the pay is in (40, 50], by a margin of at most 0.5."""
    return sigmoid((people.pay - 50) / 10 + (people.sex == "M"))


def blind(people):
    return sigmoid((people.pay - 50) / 10)


def wavy(tmp_path, sex):
    body = "s = Sin(x) y = MatMul(s, w)"
    (tmp_path / "spec.toml").write_text(str(NUMBERS))
    (tmp_path / "rows.csv").write_text("sex,x,label\n0,-0.2,0\n1,2,1\n0,-2,0\n")
    return onnx_file(tmp_path, body, w=[[sex], [1]]), "--spec", tmp_path / "spec.toml"


def refusal(model, spec=SPEC, **options):
    with pytest.raises(fairtwin.InputError) as caught:
        fairtwin.audit(model, PEOPLE, spec, **options)
    return str(caught.value)


def test_each_analysis_of_a_function(tmp_path):
    check = fairtwin.check(biased, SPEC)
    twins = pd.DataFrame([check.witness.a.features, check.witness.b.features])
    assert ((biased(twins) > 0.5).tolist(), check.witness.robust) == ([False, True], True)
    worst = fairtwin.worst(biased, SPEC)
    assert (worst.lower, worst.upper) == (pytest.approx(0.5, abs=0.005), np.inf)
    share = fairtwin.measure(biased, SPEC, witnesses=50, output=tmp_path / "pairs.csv")
    assert (share.lower, share.upper, share.witnesses) == (0, 1, 50)
    assert 0.09 < share.interval[0] < share.estimate < share.interval[1] < 0.11
    assert share.rules[0].where == ("pay=40..50",)
    assert pd.read_csv(tmp_path / "pairs.csv").a_pay.between(40, 50).all()
    audit = fairtwin.audit(biased, PEOPLE, SPEC)
    assert list(audit.lines) == (PEOPLE.query("40 < pay <= 50").index + 1).tolist()
    assert audit.bias_percent == pytest.approx(50 * audit.discriminated / 300)
    for result in (check, worst, share, audit):
        assert result.to_dict()["black_box"] is True
        assert str(result).count(ONCE) == str(result).count("its Python code") == 1
        assert "Proved" not in str(result)


def test_a_blind_black_box_is_never_fair():
    check = fairtwin.check(blind, SPEC, timeout=None)
    assert (check.verdict, check.proved_share, check.proved_margin) == ("unknown", None, None)
    assert f"{check.stats['pairs']:,} pairs" in check.reason
    assert fairtwin.check(biased, SPEC, margin=0.51, timeout=1).verdict == "unknown"
    assert fairtwin.worst(blind, SPEC, timeout=1).to_dict()["margin"] == {"lower": 0, "upper": None}
    share = fairtwin.measure(blind, SPEC)
    assert (share.estimate, share.upper) == (0, 1)
    with pytest.raises(AssertionError, match=ONCE):
        fairtwin.assert_fair(blind, SPEC, timeout=1)


def test_the_search_follows_the_scores_to_a_needle():
    names = [f"x{i}" for i in range(8)]
    spec = spec_of([FEATURES[0], *map(number, names)], protected=["sex"])

    def model(people):
        closeness = -((people[names] - 1) ** 2).sum(axis=1)
        return closeness + 0.5 * (people.sex == "M")

    # A function's values would pass for log-probabilities, being negative nearly everywhere.
    estimator = SimpleNamespace(decision_function=model, predict=None)
    assert fairtwin.check(estimator, spec).verdict == "unfair"


@pytest.mark.parametrize("margin", [0, 0.2])
def test_the_audit_agrees_with_enumeration_under_tolerances_and_constraints(margin):
    def logit(sex, age, pay):
        return np.cos(age) + (pay - 50) / 20 + (sex == "M") / 3

    def flips(row):
        own = logit(*row)
        others = itertools.product({"F", "M"} - {row.sex}, range(row.age - 2, row.age + 3))
        valid = [
            logit(sex, age, row.pay)
            for sex, age in others
            if 18 <= age <= 80 and (age <= row.pay or row.age > row.pay)
        ]
        return any(own * z < 0 and min(abs(own), abs(z)) > margin for z in valid)

    spec = spec_of(FEATURES, protected=["sex"], constraints=["age <= pay"])
    result = fairtwin.audit(
        lambda x: logit(x.sex, x.age, x.pay), PEOPLE, spec, tolerance={"age": 2}, margin=margin
    )
    expected = [n for n, row in enumerate(PEOPLE.itertuples(index=False), 1) if flips(row)]
    assert (list(result.lines), result.unknown) == (expected, 0)


def test_rules_and_alike_values_apply():
    role = category("role", ["Wife", "Husband", "Single"])
    rules = ["role=Husband -> sex=M", "role=Wife -> sex=F"]
    people = PEOPLE.assign(role=np.where(PEOPLE.sex == "M", "Husband", "Wife"))

    def model(x):
        return (x.pay - 50) / 10 + (x.role == "Husband")

    bound = spec_of([*FEATURES, role], protected=["sex"], rules=rules)
    assert fairtwin.check(model, bound, timeout=2).verdict == "unknown"
    assert fairtwin.audit(model, people, bound).to_dict()["without_twin"] == 300
    alike = {"role": [["Husband", "Wife"]]}
    spec = spec_of([*FEATURES, role], protected=["sex"], rules=rules, alike=alike)
    witness = fairtwin.check(model, spec).witness
    assert [witness.a.features["role"], witness.b.features["role"]] == ["Wife", "Husband"]
    assert fairtwin.audit(model, people, spec).lines == fairtwin.audit(biased, PEOPLE, SPEC).lines


def test_the_search_starts_from_the_rows_and_keeps_to_their_neighbourhoods():
    def needle(x):
        return np.where((x.pay == PEOPLE.pay[7]) & (x.age == PEOPLE.age[7]), x.sex == "M", 0.1)

    assert fairtwin.check(needle, SPEC, data=PEOPLE).to_dict()["witness"]["line"] == 8
    rich = PEOPLE.query("pay > 55")
    assert fairtwin.check(biased, SPEC, data=rich, radius=0.5).verdict == "unfair"
    for analysis in (fairtwin.check, fairtwin.worst):
        result = analysis(biased, SPEC, data=rich, radius=0.25, timeout=2).to_dict()
        assert (result["witness"], result["neighbourhoods"]["proved"]) == (None, 0)
        assert result.get("verdict") != "fair"


def test_rows_with_too_many_twins_are_searched_and_never_cleared():
    result = fairtwin.audit(biased, PEOPLE, SPEC, tolerance={"pay": 5})
    own = biased(PEOPLE) > 0.5
    other = PEOPLE.assign(sex=PEOPLE.sex.map({"F": "M", "M": "F"}))
    ends = [biased(other.assign(pay=other.pay + shift)) > 0.5 for shift in (-4.999, 4.999)]
    expected = (ends[0] != own) | (ends[1] != own)
    assert list(result.lines) == (np.flatnonzero(expected) + 1).tolist()
    assert (result.unknown, result.complete) == (300 - result.discriminated, False)
    assert "too many twins" in str(result)


def test_what_a_function_may_return():
    expected = fairtwin.audit(biased, PEOPLE, SPEC).lines
    named = spec_of(FEATURES, protected=["sex"], labels=["no", "yes"])
    for model in [
        lambda x: biased(x).tolist(),
        lambda x: np.c_[1 - biased(x), biased(x)],
        lambda x: list(np.c_[1 - biased(x), biased(x)]),
        lambda x: pd.DataFrame({"no": 1 - biased(x), "yes": biased(x)}),
        lambda x: (x.pay - 50) / 10 + (x.sex == "M"),
        lambda x: biased(x) > 0.5,
        lambda x: (biased(x) > 0.5).astype(int),
        lambda x: np.where(biased(x) > 0.5, "yes", "no"),
    ]:
        assert fairtwin.audit(model, PEOPLE, named).lines == expected


def test_labels_are_the_models_own_and_a_threshold_overrides_them():
    class Strict:
        classes_ = np.array(["no", "yes"])

        def predict_proba(self, people):
            return np.c_[1 - biased(people), biased(people)]

        def predict(self, people):
            return self.classes_[(biased(people) > sigmoid(2)).astype(int)]

    assert 60 < fairtwin.check(Strict(), SPEC).witness.a.features["pay"] <= 70
    halves = spec_of(FEATURES, protected=["sex"], threshold=0.5)
    assert 40 < fairtwin.check(Strict(), halves).witness.a.features["pay"] <= 50


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_score_on_the_threshold_is_not_above_it(kind):
    spec = spec_of(FEATURES, protected=["sex"], threshold=0.8)
    for other, count in [(0.7, 0), (0.9, 300)]:
        model = lambda x: np.where(x.sex == "M", 0.8, other).astype(kind)  # noqa: B023, E731
        assert fairtwin.audit(model, PEOPLE, spec).discriminated == count


def raising(people):
    raise KeyError("income")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x: np.random.default_rng().random(len(x)), "answers differently on the same"),
        (lambda x: np.random.default_rng().random(len(x)) > 0.5, "answers differently on the same"),
        (lambda x: sigmoid(x.pay - x.pay.mean()), "mixes the rows"),
        (lambda x: biased(x).where(x.age < 70), "it returns NaN"),
        (lambda x: biased(x).where(x.pay != PEOPLE.pay[7]), f"pay={PEOPLE.pay[7]}, it returns NaN"),
        (lambda x: biased(x).where(x.pay != PEOPLE.pay[7], 7), "no probability"),
        (lambda x: biased(x)[:-1], "returns the shape"),
        (lambda x: 0.5, "returns the shape ()"),
        (lambda x: np.c_[biased(x), biased(x)].T, "returns the shape (2, "),
        (lambda x: np.ones((len(x), len(x))), "changes with the batch"),
        (lambda x: None, "returns nothing"),
        (lambda x: x.pay.astype(str), "list the classes as 'labels'"),
        (raising, "The function raising: it fails in Python (KeyError \"'income'\")"),
    ],
)
def test_a_model_that_misbehaves_gets_one_message(model, words):
    message = refusal(model)
    assert words in message
    assert "\n" not in message


def test_only_valid_people_need_a_score(tmp_path):
    spec = spec_of(FEATURES, protected=["sex"], constraints=["pay >= age"])

    def model(people):
        return biased(people).where(people.pay >= people.age)

    assert fairtwin.check(model, spec).verdict == "unfair"
    assert fairtwin.worst(model, spec).lower > 0.49


def test_a_slow_model_keeps_to_the_time_limit():
    def slow(people):
        time.sleep(len(people) / 5000)
        return blind(people)

    result = fairtwin.audit(slow, pd.concat([PEOPLE] * 100), SPEC, timeout=3)
    assert 0 < result.unknown < result.rows
    assert "time limit" in str(result)


def looping(tmp_path, condition):
    body = f"""
        {condition}
        z = Loop<body = step (int64 i, bool go, float[N,2] v) => (bool again, float[N,2] u) {{
            again = Identity(go) u = Identity(v)
        }}>("", on, x)
        y = MatMul(z, w)"""
    return onnx_file(tmp_path, body, w=[[0], [1]], true=np.array(True), at=np.float32([0.125]))


def test_a_graph_that_never_ends_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("fairtwin._model.runner._PATIENCE_SECONDS", 0.2)
    with pytest.raises(fairtwin.InputError, match="loop in its graph did not end"):
        fairtwin.check(looping(tmp_path, "on = Identity(true)"), NUMBERS)
    rarely = "d = Sub(x, at) e = Abs(d) m = ReduceMin<keepdims=0>(e) b = Cast<to=9>(m) on = Not(b)"
    people = pd.DataFrame({"sex": [0], "x": [0.125]})
    result = fairtwin.audit(looping(tmp_path, rarely), people, NUMBERS, timeout=0.5)
    assert (result.unknown, result.complete) == (1, False)


@pytest.mark.parametrize(
    ("shape", "rows"),
    [
        ("[N,W]", "r = Identity(x)"),
        ("[1,2]", "r = Identity(x)"),
        ("[4,2]", "r = Identity(x)"),
        ("[2]", "r = Reshape(x, one)"),
        ("[N,2]", "r = Reshape(x, one)"),
        ("[N,T,1]", "r = Flatten(x)"),
        ("[2,N,1]", "t = Transpose<perm=[1,0,2]>(x) r = Flatten(t)"),
    ],
)
def test_the_shapes_that_a_graph_may_take(tmp_path, shape, rows):
    body = f"{rows} s = Sin(r) y = MatMul(s, w)"
    path = onnx_file(tmp_path, body, inputs=f"float{shape} x", w=[[1], [1]], one=np.array([1, 2]))
    people = pd.DataFrame({"sex": 0, "x": [1, -0.5, -1.5, -0.2, 2]})
    assert fairtwin.audit(path, people, NUMBERS).lines == (2, 4)


def test_a_sound_graph_that_the_reader_cannot_follow_is_run(tmp_path, monkeypatch):
    monkeypatch.setattr("fairtwin._readers.models.onnx.reader.build_model", lambda *_, **__: [][0])
    path = onnx_file(tmp_path, "y = MatMul(x, w)", w=[[1], [1]])
    assert fairtwin.check(path, NUMBERS).to_dict()["black_box"]
    with pytest.raises(fairtwin.InputError, match="damaged"):
        fairtwin.check(onnx_file(tmp_path, "y = MatMul(x, w)", w=[[1], [1], [1]]), NUMBERS)


def test_side_files_stay_within_the_folder(tmp_path):
    path = wavy(tmp_path, 1)[0]
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="w", size_threshold=0)
    assert fairtwin.check(path, NUMBERS).verdict == "unfair"
    model = onnx.load(path, load_external_data=False)
    model.graph.initializer[0].external_data[0].value = "../w"
    (tmp_path / "inner").mkdir()
    (moved := tmp_path / "inner" / "model.onnx").write_bytes(model.SerializeToString())
    with pytest.raises(fairtwin.InputError, match="outside the model's folder"):
        fairtwin.check(moved, NUMBERS)


def test_an_operator_outside_the_standard_is_not_run(tmp_path):
    path = onnx_file(tmp_path, "y = com.microsoft.EPContext(x)")
    with pytest.raises(fairtwin.InputError, match="not part of the ONNX standard"):
        fairtwin.check(path, NUMBERS)


@pytest.mark.parametrize("sex", [0, 1])
def test_the_commands(cli, tmp_path, sex):
    files, rows = wavy(tmp_path, sex), tmp_path / "rows.csv"
    runs = {
        "check": cli("check", *files, "--json"),
        "worst": cli("worst", *files, "--json"),
        "measure": cli("measure", *files, "--json"),
        "audit": cli("audit", files[0], rows, *files[1:], "--json"),
        "report": cli(
            "report", *files, "--data", rows, "--output", tmp_path / "page.html", "--json"
        ),
        "init": cli("init", files[0], rows, "--output", tmp_path / "new.toml", "--json"),
    }
    assert {name: run.json["black_box"] for name, run in runs.items()} == dict.fromkeys(runs, True)
    assert runs["check"].json["verdict"] == ("unfair" if sex else "unknown")
    assert runs["audit"].json["discriminated"] == sex
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count(ONCE) == page.count("Sin") == 1


def test_what_needs_a_proof_is_refused(cli, tmp_path):
    files, out = wavy(tmp_path, 1), tmp_path / "out"
    (tmp_path / "exact").mkdir()
    exact = onnx_file(tmp_path / "exact", "y = MatMul(x, w)", w=[[0], [1]])
    proof = cli("check", exact, *files[1:], "--certificate", tmp_path / "proof", "--json")
    assert (proof.json["verdict"], proof.json["black_box"]) == ("fair", False)
    for arguments in [
        ("check", *files, "--certificate", out),
        ("check", *files, "--checkpoint", out),
        ("check", *files, "--engine", "bounds"),
        ("check", *files, "--engine", "concolic"),
        ("worst", *files, "--certificate", out),
        ("measure", *files, "--checkpoint", out),
        ("audit", files[0], tmp_path / "rows.csv", *files[1:], "--engine", "concolic"),
        ("repair", files[0], tmp_path / "rows.csv", *files[1:], "--output", f"{out}.onnx"),
        ("verify", tmp_path / "proof", *files),
    ]:
        run = cli(*arguments)
        assert (run.status, "can only be run, because of the operator 'Sin'" in run.err) == (
            2,
            True,
        )
    assert not list(tmp_path.glob("out*"))


def test_a_spec_is_drafted_for_a_function():
    table = PEOPLE.assign(score=biased(PEOPLE), label=(biased(PEOPLE) > 0.5) * 1)
    spec = fairtwin.Spec.from_data(table, model=biased, scores="score")
    assert fairtwin.audit(biased, table, spec).lines == fairtwin.audit(biased, table, SPEC).lines
    with pytest.raises(fairtwin.InputError, match="rows are off"):
        fairtwin.Spec.from_data(table, model=blind, scores="score")
