"""The audit against enumeration and Z3, and on the public models."""

import dataclasses
import json
import pickle
import threading

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.audit.api import run_audit
from fairtwin._analyses.posing import build_query
from fairtwin._base.clock import Clock
from fairtwin._engines.audit import jobs
from fairtwin._engines.audit.twins import Boxes
from fairtwin._engines.kernel.enclosure import Enclosure
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._model.activations import Activation
from fairtwin._model.classifier import Classifier
from fairtwin._model.network import Layer, Network
from fairtwin._query.query import Query
from fairtwin._readers.models.model import Model
from fairtwin._readers.tables.rows import Rows
from tests.support import audits
from tests.support.cases import Case, random_case

SMOOTH = [activation for activation in Activation if activation.smooth]


def number(name, low, high, kind="integer"):
    return {"name": name, "type": kind, "min": low, "max": high}


@pytest.fixture(params=["listing", "bisection", "concolic", "paths alone"])
def engine(request, monkeypatch):
    """Each way to settle a row, made to handle even the small cases."""
    if request.param == "bisection":
        monkeypatch.setattr(jobs.Plan, "enumerates", False)
    if request.param == "paths alone":
        monkeypatch.setattr(jobs, "_bound", lambda *_: None)
    return "concolic" if request.param in ("concolic", "paths alone") else "auto"


@pytest.fixture
def run(tmp_path):
    """Audit some rows, and return the result and the lines of its output."""

    def run(case, rows, model=None, **options):
        data, output = audits.write_rows(tmp_path / "rows.csv", rows), tmp_path / "out.csv"
        options = {**case.options, "workers": 1, "output": output, **options}
        result = fairtwin.audit(model or case.model, data, case.spec, **options)
        return result, audits.read_results(output, case)

    return run


def test_every_way_agrees_with_enumeration_also_outside_the_domain(run, engine):
    outside = flipped = 0
    for seed in range(32):
        case = random_case(seed)
        rows = audits.random_rows(case, seed, 6, stray=0.15)
        result, lines = run(case, rows, engine=engine)
        expected = [audits.has_twin_by_listing(case, row) for row in rows]
        assert [line["twin"] is not None for line in lines] == expected, seed
        for row, line in zip(rows, lines, strict=True):
            assert line["twin"] is None or audits.flips(case, row, line["twin"]), seed
        assert (result.rows, result.discriminated, result.unknown) == (6, sum(expected), 0), seed
        assert result.outside_domain == sum(not case.valid(row) for row in rows), seed
        assert result.bias_percent == pytest.approx(audits.bias_percent(case, rows)), seed
        assert result.bias_interval == (result.bias_percent,) * 2, seed
        outside, flipped = outside + result.outside_domain, flipped + result.discriminated
    assert min(outside, flipped) > 30


@pytest.mark.parametrize("engine", ["auto", "concolic"])
def test_real_features_agree_with_z3(run, engine):
    for seed in range(20):
        case = random_case(seed, real=True)
        rows = [*filter(case.valid, audits.random_rows(case, seed, 3)), case.people()[0]]
        result, lines = run(case, rows, engine=engine)
        expected = [audits.has_twin_by_z3(case, row) for row in rows]
        assert [line["result"] == "discriminated" for line in lines] == expected, seed
        assert result.complete, seed


def test_a_twin_at_a_single_real_point_is_found(run):
    # The logit is |3 age - 1|, so only an age of one third has label 0.
    layers = [([[3], [-3]], [-1, 1]), ([[1, 1]], [0])]
    result, (line,) = run(Case(layers, [number("age", 0, 1, "real")], ["age"]), [{"age": 0.9}])
    assert result.discriminated == 1
    assert line["twin"]["age"] == pytest.approx(1 / 3)


@pytest.mark.parametrize(("reach", "expected"), [(0.1, 1), (0.0999999999999999, 0)])
def test_a_real_tolerance_is_exact_at_its_end(run, engine, reach, expected):
    features = [number("sex", 0, 1), number("x", 0, 1, "real")]
    case = Case([([[0, 10]], [-7])], features, ["sex"], tolerance={"x": reach})
    result, _ = run(case, [{"sex": 0, "x": 0.8}], engine=engine)
    assert (result.discriminated, result.unknown) == (expected, 0)


def test_bias_of_a_real_feature_is_estimated_with_an_interval(run):
    case = Case([([[1, -1]], [0])], [number(n, 0, 10, "real") for n in ("age", "x")], ["age"])
    # Redrawing flips a row with age 0 when age > x: with chances 0.9, 0.6 and 0.
    result, _ = run(case, [{"age": 0, "x": x} for x in (1, 4, 10)])
    low, high = result.bias_interval
    assert 48 < low < 50 < high < 52
    assert low < result.bias_percent < high
    assert not result.to_dict()["bias_exact"]
    assert result.lines == (2, 3)


def test_a_range_of_ties_is_measured_without_replaying_each_draw(run, monkeypatch):
    replays, label = [], Classifier.label
    monkeypatch.setattr(Classifier, "label", lambda *x: replays.append(x) or label(*x))
    # The logit is relu(age - 7.5), which is exactly 0 for three quarters of all ages.
    case = Case([([[1]], [-7.5]), ([[1]], [0])], [number("age", 0, 10, "real")], ["age"])
    result, _ = run(case, [{"age": 9}])
    assert result.bias_interval[0] < 75 < result.bias_interval[1]
    assert len(replays) < 20


def test_where_chooses_rows_and_narrows_twins(run):
    case = Case([([[1, 0]], [-2.5])], [number("group", 0, 3), number("x", 0, 9)], ["group"])
    rows = [{"group": g, "x": x} for g, x in [(0, 5), (3, 5), (0, 1), (1, 12), (2, 5)]]
    result, lines = run(case, rows, where=["x>=5"])
    assert (result.rows, result.discriminated, result.outside_domain) == (4, 4, 1)
    assert [line["result"] == "excluded" for line in lines] == [False, False, True, False, False]
    result, _ = run(case, rows, where=["group=0,2"])
    assert (result.rows, result.discriminated, result.to_dict()["excluded"]) == (3, 0, 2)
    with pytest.raises(fairtwin.InputError, match="No row of the data has x=7"):
        run(case, rows, where=["x=7"])


@pytest.mark.parametrize("activation", SMOOTH, ids=lambda activation: activation.name)
def test_smooth_networks_agree_with_a_fine_grid(run, activation):
    rng = np.random.default_rng(activation)
    hidden = Layer(rng.normal(size=(6, 2)), rng.normal(size=6), activation)
    grid = np.stack(np.meshgrid(np.linspace(-2, 2, 2001), np.linspace(-4, 4, 17)), axis=-1)
    last = rng.normal(size=(1, 6))
    logits = Network((hidden, Layer(last, [0.0]))).forward(grid)[..., 0]
    shift = np.quantile(logits, 0.3) + 0.01
    model = Model(Network((hidden, Layer(last, [-shift]))), "smooth")
    case = Case([], [number("age", -2, 2, "real"), number("x", -4, 4, "real")], ["age"])
    result, lines = run(case, [{"age": 0, "x": x} for x in grid[:, 0, 1]], model)
    expected = (logits.min(axis=1) < shift) & (logits.max(axis=1) > shift)
    assert [line["result"] == "discriminated" for line in lines] == expected.tolist()
    assert result.complete


def test_a_smooth_tie_is_unknown_and_the_concolic_engine_is_refused(run, monkeypatch):
    monkeypatch.setattr("fairtwin._engines.audit.schedule._EFFORTS", (1,))
    # The logit is tanh(age) - tanh(age) - 1e-30: below 0, by less than any bound can show.
    layers = Layer([[1.0], [1.0]], [0.0, 0.0], Activation.TANH), Layer([[1.0, -1.0]], [-1e-30])
    case, model = Case([], [number("age", 1, 2, "real")], ["age"]), Model(Network(layers), "tie")
    monkeypatch.setattr(jobs, "_DRAWS_IN_ALL", 1)
    result, _ = run(case, [{"age": 1}], model)
    assert (result.unknown, result.complete) == (1, False)
    assert "too close" in str(result)
    with pytest.raises(fairtwin.InputError, match="needs a ReLU network"):
        run(case, [{"age": 1}], model, engine="concolic")


@pytest.mark.parametrize("scale", [1e-160, 1e-9, 1.0, 1e12, 1e160])
def test_bounds_never_rule_out_a_label_that_occurs(scale):
    for seed in range(25):
        case = random_case(seed)
        case.layers = [(np.array(w) * scale, np.array(b) * scale) for w, b in case.layers]
        classifier, rng = case.query().classifier, np.random.default_rng(seed)
        corners = classifier.domain.sample(rng, 24).reshape(2, 12, -1)
        boxes = Boxes(np.arange(12), corners.min(axis=0), corners.max(axis=0))
        possible = Enclosure(Query(classifier, ())).leads(boxes.low, boxes.high) >= 0
        for _ in range(3):
            points = rng.integers(boxes.low, boxes.high, endpoint=True).astype(float)
            assert possible[boxes.row, classifier.labels(points)].all(), seed


@pytest.fixture
def table():
    """A query, and enough rows for several jobs."""
    case = Case([([[1, -1]], [0])], [number(n, 0, 9, "real") for n in ("age", "x")], ["age"])
    points = np.random.default_rng(0).uniform(0, 12, (3000, 2))
    return case.query(), Rows(points, np.arange(3000), None, ())


def test_workers_do_not_change_the_result(table, monkeypatch):
    query, rows = table
    alone = run_audit(query, rows, Clock(), workers=1)
    age, x = rows.points.T
    assert alone.lines == tuple(np.flatnonzero((age > x) | (x < 9)).tolist())
    threaded = run_audit(query, rows, Clock(), workers=3)
    submit = Pool.submit
    monkeypatch.setattr(
        Pool, "submit", lambda pool, *job: submit(pool, *pickle.loads(pickle.dumps(job)))
    )
    for other in (threaded, run_audit(query, rows, Clock(), workers=1)):
        assert dataclasses.replace(other, seconds=alone.seconds) == alone


def test_rows_that_are_not_reached_are_unknown(table, monkeypatch):
    monkeypatch.setattr(jobs.Plan, "screen_rows", 1000)
    stop = threading.Event()
    result = run_audit(
        *table, Clock(stop=stop, listener=lambda text: "settled" in text and stop.set()), workers=1
    )
    assert 0 < result.unknown < result.rows
    assert result.bias_interval[1] - result.bias_interval[0] >= 100 * result.unknown / result.rows
    assert result.bias_percent is None
    assert "interrupted" in str(result)

    def lose(*_):
        raise PoolLostError("The workers are gone.")

    monkeypatch.setattr(Pool, "finished", lose)
    result = run_audit(*table, Clock(), workers=1)
    assert (result.unknown, result.to_dict()["reason"]) == (3000, "The workers are gone.")


def test_a_table_that_is_not_read_to_its_end_is_never_complete(tmp_path):
    case = Case([([[0, 1]], [0])], [number("sex", 0, 1), number("x", 0, 9)], ["sex"])
    data = audits.write_rows(tmp_path / "rows.csv", [{"sex": 0, "x": 1}] * 100_000)
    stop = threading.Event()
    stop.set()
    result = run_audit(case.query(), data, Clock(stop=stop))
    assert result.rows < 100_000
    assert not result.complete
    assert "the rest of the table was not read" in str(result)


@pytest.mark.parametrize("name", ["rq1/AC1", "rq1/BM4", "rq1/GC1", "rq1/GC5"])
def test_public_models_give_the_known_counts(shared, name):
    folder = shared / "benchmark"
    tasks = json.loads((folder / "tasks.json").read_text())
    task = next(task for task in tasks if task["id"] == name)
    known = task["audit"]
    query = build_query(folder / task["model"], folder / task["spec"], protected=task["protected"])
    for engine in ["auto", "concolic"] if "GC" in name else ["auto"]:
        result = run_audit(query, folder / known["data"], Clock(), engine=engine)
        assert (result.rows, result.discriminated) == (known["rows"], known["discriminated"])
        assert result.bias_percent == pytest.approx(known["bias_percent"], abs=1e-3)
