"""Each random graph is refused, or is read as its own framework computes it."""

import os

import pytest

from tests.support.random_graphs import keras_outcomes, torch_outcomes

pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore")]


def assert_read_or_refused(found):
    results = [result for _, result in found]
    assert set(results) <= {"agrees", "refused", "not exported"}
    assert results.count("agrees") > len(results) / 3


def test_pytorch_live_and_by_the_older_exporter(tmp_path):
    pytest.importorskip("torch")
    assert_read_or_refused(x for s in range(20) for x in torch_outcomes(s, tmp_path, ["script"]))


def test_pytorch_by_the_newer_exporter(tmp_path):
    pytest.importorskip("onnxscript")
    assert_read_or_refused(x for s in (3, 6, 15) for x in torch_outcomes(s, tmp_path, ["dynamo"]))


def test_keras_live_and_saved(tmp_path):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    pytest.importorskip("keras")
    assert_read_or_refused(x for seed in range(8) for x in keras_outcomes(seed, tmp_path))
