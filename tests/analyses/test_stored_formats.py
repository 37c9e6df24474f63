"""Files in every released format keep opening. Add to the fixtures; never regenerate them."""

import shutil

import pytest

import fairtwin
from tests.support.places import FORMAT_1, FORMAT_2, FORMAT_3

INPUTS = FORMAT_1 / "model.h5", FORMAT_1 / "spec.toml"
# The same model, with a rule and alike values.
RULED, ROWS = (FORMAT_1 / "model.h5", FORMAT_2 / "spec.toml"), FORMAT_2 / "rows.csv"
SHIFTED = FORMAT_1 / "model.h5", FORMAT_3 / "shifted.toml"
FOREST = FORMAT_3 / "forest.json", FORMAT_3 / "forest.toml"


@pytest.mark.parametrize(
    ("name", "verdict"), [("witness", "unfair"), ("splits", "fair"), ("paths", "fair")]
)
def test_certificates(name, verdict):
    assert fairtwin.verify(FORMAT_1 / f"{name}.certificate", *INPUTS).verdict == verdict


def test_a_checkpoint_of_check_ends_in_a_valid_certificate(tmp_path):
    saved, proof = shutil.copy(FORMAT_1 / "check.checkpoint", tmp_path), tmp_path / "proof"
    fairtwin.check(*INPUTS, margin=0.62, checkpoint=saved, certificate=proof)
    assert fairtwin.verify(proof, *INPUTS).verdict == "fair"


def test_a_checkpoint_of_worst(tmp_path):
    saved = shutil.copy(FORMAT_1 / "worst.checkpoint", tmp_path)
    assert fairtwin.worst(*INPUTS, checkpoint=saved, timeout=0).witness is not None
    assert fairtwin.worst(*INPUTS, checkpoint=saved).upper == pytest.approx(0.61, abs=0.01)


def test_a_checkpoint_of_measure(tmp_path):
    saved = shutil.copy(FORMAT_1 / "measure.checkpoint", tmp_path)
    stored, later = (fairtwin.measure(*INPUTS, checkpoint=saved, timeout=t) for t in (0, 0.5))
    assert later.lower <= 0.0645 <= later.upper <= stored.upper < 1


@pytest.mark.parametrize("name", ["gaps", "listed"])
def test_the_kinds_of_proof_of_format_2(name):
    files = (FORMAT_2 / name / file for file in ("proof.certificate", "model.h5", "spec.toml"))
    assert fairtwin.verify(*files).verdict == "fair"


def test_certificates_of_worst():
    everywhere = fairtwin.verify(FORMAT_2 / "worst.certificate", *INPUTS).to_dict()
    assert everywhere["margin"] == pytest.approx({"lower": 0.6097, "upper": 0.6147}, abs=1e-4)
    near = fairtwin.verify(FORMAT_2 / "near.certificate", *RULED, data=ROWS).to_dict()
    assert near["margin"] == pytest.approx({"lower": 0.7314, "upper": 0.7371}, abs=1e-4)


def test_a_checkpoint_near_the_rows_ends_in_a_valid_certificate(tmp_path):
    saved, proof = shutil.copy(FORMAT_2 / "near.checkpoint", tmp_path), tmp_path / "proof"
    question = {"margin": 0.7371, "data": ROWS, "radius": 0.25, "changes": 1}
    fairtwin.check(*RULED, **question, checkpoint=saved, certificate=proof)
    assert fairtwin.verify(proof, *RULED, data=ROWS).verdict == "fair"


@pytest.mark.parametrize(
    ("name", "inputs", "data"),
    [
        ("gap", INPUTS, None),
        ("enumeration", INPUTS, None),
        ("shifted", SHIFTED, None),
        ("forest", FOREST, None),
        ("near-forest", FOREST, FORMAT_3 / "rows.csv"),
    ],
)
def test_the_kinds_of_proof_of_format_3(name, inputs, data):
    assert fairtwin.verify(FORMAT_3 / f"{name}.certificate", *inputs, data=data).verdict == "fair"


@pytest.mark.parametrize(
    ("name", "command", "inputs", "question"),
    [
        ("gap", fairtwin.check, INPUTS, {"gap": 0.3}),
        ("forest", fairtwin.worst, FOREST, {"of": "gap"}),
    ],
)
def test_checkpoints_of_format_3_end_in_certificates(tmp_path, name, command, inputs, question):
    saved, proof = shutil.copy(FORMAT_3 / f"{name}.checkpoint", tmp_path), tmp_path / "proof"
    command(*inputs, **question, checkpoint=saved, certificate=proof)
    assert fairtwin.verify(proof, *inputs).verdict == "fair"
