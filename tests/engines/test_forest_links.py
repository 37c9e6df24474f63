"""Shifts and formulas in forests, against enumeration."""

import pandas as pd
import pytest

import fairtwin
from fairtwin._engines.audit import jobs
from tests.support.linked import (
    LinkedForest,
    as_forest,
    forged,
    formula_case,
    near_worst,
    shifted_case,
)
from tests.support.models import number

SEX = {"name": "sex", "type": "category", "values": ["F", "M"], "input": False}


def forest(seed):
    return as_forest((formula_case if seed % 2 else shifted_case)(seed), seed)


@pytest.mark.parametrize("seed", range(16))
def test_the_worst_case_equals_enumeration(seed, tmp_path):
    case, proof = forest(seed), tmp_path / "proof.json"
    worst, options = (float(case.worst_margin() or 0), {}) if seed % 3 else near_worst(case, seed)
    twins = {"tolerance": case.tolerance, "where": case.options["where"]}
    result = fairtwin.worst(case.model, case.spec, certificate=proof, workers=1, **twins, **options)
    assert result.lower - 1e-9 <= worst <= result.upper + 1e-9
    assert result.closed
    assert not result.witness or case.are_twins(
        result.witness.a.features, result.witness.b.features
    )
    assert fairtwin.verify(proof, case.model, case.spec, data=options.get("data")).valid


@pytest.mark.parametrize("seed", range(100, 108))
def test_audits_equal_enumeration(seed, monkeypatch):
    case = forest(seed)
    if seed % 3:
        monkeypatch.setattr(jobs.Plan, "enumerates", False)
    rows = case.people()[:: 1 + len(case.people()) // 25]
    found = fairtwin.audit(case.model, pd.DataFrame(rows), case.spec, workers=1, **case.options)
    assert found.lines == tuple(k for k, row in enumerate(rows, 1) if case.affected(row))
    assert not found.unknown


def stairs(amount, formula="log(pay)"):
    """The label changes between a pay of 20.09 and one of 24, past a stretch with no lead."""
    features = [
        number("pay", 1, 99, input=False),
        SEX,
        number("y", -9, 9, formula=formula),
        number("z"),
    ]
    trees = [(0, 3, [-1], [0]), (0, 3.178, [0], [1])]
    shifts = [{"feature": "pay", "by": "sex", "amounts": {"F": amount}}]
    return LinkedForest([([], [0])], features, ["sex"], margin=0.5, shifts=shifts, trees=trees)


def test_real_features_are_proved_and_the_proof_needs_its_shift_and_its_formula(tmp_path):
    case, proof = stairs(-3.9), tmp_path / "proof.json"
    for other in stairs(-3.92), stairs(-3.9, "2 * log(pay)"):
        result = fairtwin.check(case.model, case.spec, margin=0.5, certificate=proof)
        assert result.verdict == "fair"
        assert fairtwin.verify(proof, case.model, case.spec).valid
        assert fairtwin.check(other.model, other.spec, margin=0.5).verdict == "unfair"
        assert not forged(proof, other).valid
