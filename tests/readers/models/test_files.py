"""Saved models read as their own frameworks ran them, and other files are refused."""

import pickle
import shutil
import subprocess
import sys
import zipfile
import zlib
from fractions import Fraction

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.posing import read_classifier
from fairtwin._base import exact
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.affine import rationals, square_root
from fairtwin._readers.models.load import read_model
from tests.support.models import (
    FIXTURES,
    RECORDED,
    assert_scores,
    logits,
    number,
    refusal,
    scores,
    spec_of,
)

NNET = (FIXTURES / "by-hand.nnet").read_text()


@pytest.mark.parametrize("name", RECORDED)
def test_scores_are_those_recorded(name):
    assert_scores(scores(FIXTURES / name, RECORDED[name]["rows"]), RECORDED[name]["scores"])


@pytest.mark.parametrize("kind", ["stack", "graph"])
def test_one_model_has_one_fingerprint(kind):
    paths = FIXTURES.glob(f"keras?-{kind}.*")
    assert len({read_model(path).network.fingerprint() for path in paths}) == 1


@pytest.mark.parametrize("name", ["keras3-stack.h5", "keras3-stack.keras", "tf2onnx-stack.onnx"])
def test_the_format_is_told_by_content(name, tmp_path):
    assert read_model(shutil.copy(FIXTURES / name, tmp_path / "model.pkl")).network.inputs == 4


def test_an_h5_file_loads_no_other_reader():
    code = (
        "import sys; from fairtwin._readers.models.load import read_model;"
        "read_model(sys.argv[1]);"
        "assert not {'onnx', 'torch', 'keras', 'sklearn', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, FIXTURES / "keras3-stack.h5"], check=True)


def test_a_saved_model_folder(tmp_path):
    (tmp_path / "saved_model.pb").touch()
    assert "a TensorFlow SavedModel" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (pickle.dumps([1]), "joblib.load(path)"),
        (zlib.compress(pickle.dumps([1])), "joblib.load(path)"),
        (pickle.dumps(0x1950A86A20F9469CFC6C, protocol=2), "torch.load(path"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x08\x01\x12\xff\xb4\x01\x0a", "tf2onnx.convert --saved-model"),
        (b"\x1c\0\0\0TFL3", "TensorFlow Lite"),
        (b'\x40\0\0\0\0\0\0\0{"weight"', "no architecture"),
        (b'{"class_name": "Sequential"}', "no weights"),
        (b"\n<!DOCTYPE html>", "web page"),
        (b"age,sex\n30,F\n", "not a model in a format"),
    ],
)
def test_foreign_files(content, words, tmp_path):
    (path := tmp_path / "model.h5").write_bytes(content)
    assert words in refusal(path)
    assert refusal(path).startswith(str(path))


@pytest.mark.parametrize(("member", "words"), [("m/data.pkl", "torch.load"), ("a.txt", "unpack")])
def test_foreign_archives(member, words, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.pt", "w") as archive:
        archive.writestr(member, "x")
    assert words in refusal(tmp_path / "model.pt")


@pytest.mark.parametrize("name", ["keras3-stack.h5", "keras3-stack.keras", "tf2onnx-stack.onnx"])
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.99])
def test_truncated_files(name, kept, tmp_path):
    content = (FIXTURES / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content))])
    assert "cut short" in refusal(tmp_path / name)


def test_what_is_no_model(tmp_path):
    assert "no such model file" in refusal(tmp_path / "absent.h5")
    assert "folder" in refusal(tmp_path)
    assert "state dict" in refusal({"weight": 1})
    with (tmp_path / "large.h5").open("wb") as file:
        file.truncate(limits.LARGEST_FILE + 1)
    assert "at most 128 MB" in refusal(tmp_path / "large.h5")


def test_a_refusal_is_exit_status_2(cli, tmp_path):
    (tmp_path / "model.h5").write_bytes(pickle.dumps([1]))
    spec_of([number("a")], protected=["a"]).save(tmp_path / "spec.toml")
    run = cli("check", tmp_path / "model.h5", "--spec", tmp_path / "spec.toml")
    assert (run.status, run.out) == (2, "")
    assert "pickle" in run.err


@pytest.mark.parametrize("value", ["1e-300", "1e-7", "0.5", "2", "1e301", "0.04", "0"])
def test_square_roots(value):
    square = exact.decimal(value)
    (root,) = square_root(rationals([square]))
    assert abs(root**2 - square) <= (square / 2**99 if value != "0.04" else 0)


def nnet_by_hand(a, b):
    a, b = (min(max(a, 0), 4) - 1) / Fraction(2), min(max(b, 0), 10) / Fraction(5)
    hidden = max(a + b / 10, 0) - max(b - a + Fraction(1, 2), 0)
    return 10 * (hidden + Fraction(1, 4)) + Fraction(1, 2)


@pytest.mark.parametrize(("low", "high", "layers"), [(0, 4, 2), (-3, 4, 3), (-3, 12, 3)])
@pytest.mark.parametrize("text", [NNET, "\ufeff" + NNET.replace(",\n", "\r\n")], ids=len)
def test_nnet_scales_and_clips_exactly(text, low, high, layers, tmp_path):
    (tmp_path / "m.nnet").write_bytes(text.encode())
    spec = spec_of(number(name, low, high) for name in "ab")
    network = read_classifier(tmp_path / "m.nnet", spec)[0].network
    assert len(network.layers) == layers
    for point in np.random.default_rng(0).integers(low, high + 1, (30, 2)).tolist():
        assert network.replay(exact.rationals(point))[0][0] == nnet_by_hand(*point)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1,0.1,", "1,nan,", "line 9"),
        ("1,0.1,", "1,0.1,3,", "2 numbers were expected"),
        ("0.25,\n", "", "ends too soon"),
        ("0.25,\n", "0.25,\n1,\n", "after the last layer"),
        ("2,5,10", "0,5,10", "divides by zero"),
        ("2,5,10,\n1,", "1e-300,5,10,\n1e300,", "overflow"),
        ("4,10", "-4,10", "minimum is above"),
        ("\n2,2,1,\n", "\n3,2,1,\n", "contradict"),
        ("\n2,2,1,\n", "\n2,2.5,1,\n", "whole number"),
        ("\n2,2,1,\n", "\n2,2000000,1,\n", "4,000,000 parameters"),
    ],
)
def test_bad_nnet(old, new, words, tmp_path):
    (tmp_path / "m.nnet").write_text(NNET.replace(old, new))
    assert words in refusal(tmp_path / "m.nnet")


def test_every_public_model_gets_a_verdict(shared):
    paths = [p for p in shared.glob("wild/*/*") if p.suffix in (".h5", ".keras", ".onnx", ".nnet")]
    assert len(paths) == 10
    for path in paths:
        reach = {"diabetes": (0, 150), "libra": (0, 1)}.get(path.parent.name, (-1, 2))
        reach = (0, 150) if "heart" in path.name else reach
        features = [number(f"x{i}", *reach) for i in range(read_model(path).network.inputs)]
        result = fairtwin.check(path, spec_of(features), protected="x0,x1")
        assert result.verdict == "unfair", path


@pytest.mark.parametrize(
    ("first", "second", "error"),
    [
        ("churn-twice/churn_model.keras", "churn-twice/churn_model.onnx", 0),
        ("spexplain/heart_attack-10-20-10.h5", "spexplain/heart_attack-10-20-10.nnet", 1e-4),
    ],
)
def test_public_pairs_agree(shared, first, second, error):
    paths = [shared / "wild" / name for name in (first, second)]
    rows = np.random.default_rng(0).random((100, read_model(paths[0]).network.inputs))
    np.testing.assert_allclose(*(logits(path, rows) for path in paths), atol=error)
