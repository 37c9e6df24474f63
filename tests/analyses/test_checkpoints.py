import json
import random

import pytest

import fairtwin
from fairtwin._analyses.checkpoint import _checksum
from fairtwin._example import MODEL, SPEC
from tests.support import processes
from tests.support.models import number, spec_of
from tests.support.places import FORMAT_1


def work_in(path):
    return json.loads(path.read_text())["work"]


def test_many_short_runs_make_one_valid_proof(tmp_path):
    case, saved, proof = processes.lengthy(), tmp_path / "work.json", tmp_path / "proof.json"
    options = {"margin": case.margin, "checkpoint": saved, "certificate": proof, "engine": "bounds"}
    results = [fairtwin.check(case.model, case.spec, **options, timeout=0)]
    while results[-1].verdict == "unknown":
        results.append(
            fairtwin.check(case.model, case.spec, **options, timeout=0.05 * len(results))
        )
    counts = [result.stats["nodes"] for result in results]
    assert counts == sorted(counts)
    assert fairtwin.verify(proof, case.model, case.spec).verdict == "fair"


def test_a_killed_run_resumes(cli, tmp_path):
    (model, spec), saved = processes.endless().save(tmp_path), tmp_path / "work.json"
    command = ("check", model, "--spec", spec, "--margin", 1.5, "--checkpoint", saved, "--json")
    with processes.start(*command, "--workers", 1) as process:
        processes.wait_until(saved.exists)
        process.kill()
    visited = work_in(saved)["visited"]
    assert cli(*command, "--timeout", 0).json["stats"]["nodes"] == visited > 0


def test_worst_and_measure_keep_their_bounds(tmp_path):
    case = processes.endless()
    for analysis in (fairtwin.worst, fairtwin.measure):
        saved = tmp_path / analysis.__name__
        first, again, more = (
            analysis(case.model, case.spec, checkpoint=saved, timeout=seconds)
            for seconds in (0.4, 0, 0.4)
        )
        assert (again.lower, again.upper) == pytest.approx((first.lower, first.upper), rel=1e-3)
        assert more.upper <= first.upper


@pytest.mark.parametrize(
    ("command", "options", "change", "message"),
    [
        ("check", ("--margin", 0.9), None, "another question"),
        ("check", ("--margin", 1, "--certificate", "proof.json"), None, "without --certificate"),
        ("worst", (), None, "another command"),
        ("check", ("--margin", 1), lambda text: text[:200], "cut short"),
        (
            "check",
            ("--margin", 1),
            lambda text: text.replace('"unvisited": 1', '"unvisited": 0'),
            "checksum",
        ),
        (
            "check",
            ("--margin", 1),
            lambda text: text.replace('"format": ', '"format": 10'),
            "Upgrade",
        ),
    ],
)
def test_a_wrong_file_is_refused_and_kept(
    cli, tmp_path, monkeypatch, command, options, change, message
):
    monkeypatch.chdir(tmp_path)
    saved = tmp_path / "work.json"
    fairtwin.check(MODEL, SPEC, margin=1, checkpoint=saved, timeout=0)
    saved.write_text(text := (change or str)(saved.read_text()))
    run = cli(command, MODEL, "--spec", SPEC, "--checkpoint", saved, *options)
    assert (run.status, saved.read_text()) == (2, text)
    assert message in run.err


@pytest.mark.parametrize("command", ["check", "worst", "measure"])
def test_fuzzed_content_gives_a_result_or_a_clear_error(cli, tmp_path, command):
    """The checksum is made to fit, so that the damage reaches the readers behind it."""
    rng, saved = random.Random(0), tmp_path / "work.json"
    options = ("--margin", 0.62) * (command == "check")
    for _ in range(25):
        document = json.loads((FORMAT_1 / f"{command}.checkpoint").read_text())
        table = document["work"].get("tree") if command == "worst" and rng.random() < 0.5 else None
        table = table or document["work"]
        junk = [
            None,
            -1,
            0,
            1,
            2**70,
            1e308,
            -0.5,
            "",
            "AAAA",
            [],
            [{}],
            [1, "x"],
            {},
            *table.values(),
        ]
        table[rng.choice(list(table))] = json.loads(json.dumps(rng.choice(junk)))
        content = {k: v for k, v in document.items() if k not in ("format", "kind", "sha256")}
        saved.write_text(json.dumps(document | {"sha256": _checksum(content)}))
        inputs = (FORMAT_1 / "model.h5", "--spec", FORMAT_1 / "spec.toml", *options)
        run = cli(command, *inputs, "--checkpoint", saved, "--timeout", 0.02)
        assert run.status in (0, 2, 3), run.err


def test_a_model_that_imputes_another_value_is_another_model(tmp_path):
    pytest.importorskip("sklearn")
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    features = [number("sex", 0, 1, "integer"), number("age", 0, 9, "integer", missing=True)]
    spec, rows = spec_of(features, protected=["sex"]), [[0, 0], [1, 2], [0, 7], [1, 9]]
    first, second = (
        make_pipeline(SimpleImputer(strategy="constant", fill_value=x), LogisticRegression()).fit(
            rows, [0, 0, 1, 1]
        )
        for x in (0, 5)
    )
    fairtwin.worst(first, spec, checkpoint=tmp_path / "work", workers=1)
    with pytest.raises(fairtwin.InputError, match="another model"):
        fairtwin.worst(second, spec, checkpoint=tmp_path / "work", workers=1)
