"""An output is a logit, a probability, or refused. Nothing else is cut at 0."""

import numpy as np
import pytest

import fairtwin
from fairtwin import InputError
from fairtwin._readers.models.load import read_model
from tests.support.models import number, onnx_file, refusal, spec_of

SPEC = spec_of([number("income", 0, 100), number("sex", 0, 1, "integer")], protected=["sex"])
TWO = {"w": [[0.1, 0.2], [1, 2]], "b": [-5, -10]}


def mixed(folder, activation, weights, bias=0):
    body = f"z = Gemm(x, w, b)  p = {activation}(z)  y = Gemm(p, v, c)"
    return onnx_file(folder, body, **TWO, v=np.vstack(weights).tolist(), c=[bias])


@pytest.mark.parametrize("weights", [(0.5, 0.5), (0.3, 0.7), (0.4, 0.4)])
def test_mixed_probabilities_are_never_cut_like_a_logit(weights, tmp_path):
    path = mixed(tmp_path, "Sigmoid", weights)
    assert "an average" in refusal(path)
    with pytest.raises(InputError, match="may be probabilities, so its decision is not defined"):
        fairtwin.check(path, SPEC)
    result = fairtwin.check(path, fairtwin.Spec(f'task = "regression"\nthreshold = 0.5\n{SPEC}'))
    assert result.witness.a.score <= 0.5 < result.witness.b.score


def test_a_probability_behind_a_matrix_is_still_one(tmp_path):
    model = read_model(mixed(tmp_path, "Sigmoid", (0, 1)))
    assert model.head.scores == "sigmoid"
    assert model.logits(np.array([[0.0, 1.0]])).tolist() == [[-8]]


@pytest.mark.parametrize(
    ("activation", "weights", "bias"),
    [("Sigmoid", (250, 300), 300), ("Sigmoid", (1, 1), 1), ("Softplus", (-0.5, -0.5), 0)],
    ids=["points", "class-number", "log-probability"],
)
def test_other_mixtures_are_refused(activation, weights, bias, tmp_path):
    with pytest.raises(InputError, match="decision is not defined"):
        fairtwin.check(mixed(tmp_path, activation, weights, bias), SPEC)


def test_sigmoids_may_be_a_hidden_layer(tmp_path):
    assert fairtwin.check(mixed(tmp_path, "Sigmoid", (2, 3), -2), SPEC).verdict == "unfair"


@pytest.mark.parametrize(
    ("w", "b"),
    [([[2], [40]], [520]), ([[20], [300]], [-50]), ([[0.001], [0.03]], [0.1])],
    ids=["points", "price-with-a-negative-corner", "rate"],
)
def test_a_bare_output_on_one_side_is_refused(w, b, tmp_path):
    path = onnx_file(tmp_path, "y = Gemm(x, w, b)", w=w, b=b)
    (rows := tmp_path / "rows.csv").write_text("income,sex\n50,0\n60,1\n")
    for ask in (fairtwin.check, fairtwin.worst, lambda *x: fairtwin.audit(x[0], rows, x[1])):
        with pytest.raises(InputError, match=r"mostly lies between .* end it with a sigmoid"):
            ask(path, SPEC)
    path = onnx_file(tmp_path, "z = Gemm(x, w, b)  y = Sigmoid(z)", w=w, b=b)
    assert fairtwin.check(path, SPEC).verdict in ("fair", "unfair")


def test_rare_approvals_and_narrow_questions_are_no_reason_to_refuse(tmp_path):
    path = onnx_file(tmp_path, "y = Gemm(x, w, b)", w=[[1], [2**-10]], b=[-100])
    assert fairtwin.check(path, SPEC).verdict == "unfair"
    assert fairtwin.check(path, SPEC, where="income<=50").verdict == "fair"


def test_denying_everyone_is_a_warning(tmp_path):
    result = fairtwin.check(onnx_file(tmp_path, "y = Gemm(x, w, b)", w=[[-1], [1]], b=[-3]), SPEC)
    assert (result.verdict, result.to_dict()["one_class"]["label"]) == ("fair", 0)


def test_two_bare_outputs_of_which_one_always_wins_are_refused(tmp_path):
    arrays = {"w": [[9, 1], [90, 10]], "b": [500, 20]}
    path = onnx_file(tmp_path, "y = Gemm(x, w, b)", outputs="float[N,2] y", **arrays)
    with pytest.raises(InputError, match="same largest column"):
        fairtwin.check(path, SPEC)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("d = Add(z, z)  q = Sigmoid(d)  y = Sigmoid(z)  l = Greater(q, cut)", "different things"),
        (
            "p = Sigmoid(z)  n = Sub(one, p)  c = Concat<axis=1>(n, p)  y = ArgMax<axis=1>(c)"
            "  l = Greater(p, cut)",
            "different things",
        ),
        (
            "t = Gemm(x, w, b)  y = Softmax(t)  p = Gather<axis=1>(y, second)  l = Greater(p, cut)",
            "threshold beside",
        ),
    ],
)
def test_one_heads_threshold_is_not_applied_to_another(body, words, tmp_path):
    arrays = {"v": [[0.1], [1]], "cut": [0.7], "one": [1], "second": np.array([1]), **TWO}
    outputs = "float[N,1] y, bool[N,1] l"
    assert words in refusal(
        onnx_file(tmp_path, f"z = MatMul(x, v) {body}", outputs=outputs, **arrays)
    )
