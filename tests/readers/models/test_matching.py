"""A spec's features meet the model's inputs: by position, or by the names of its columns."""

import numpy as np
import pytest

from fairtwin import InputError
from fairtwin._analyses.posing import read_classifier
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.model import Column, Model
from tests.support.models import FIXTURES, PEOPLE, RECORDED, category, number, scores, spec_of

PIPELINE = FIXTURES / "skl2onnx-mlp.onnx"
SCALE = {"mean": 1, "std": 2}


def linear(weights, *columns, **more):
    return Model(Network((Layer([weights], [0.0]),)), "the model", columns=columns or None, **more)


def outputs(model, features, points):
    classifier, _ = read_classifier(model, spec_of(features))
    return classifier.logits(np.array(points, dtype=np.float64)).ravel().tolist()


def refusal(model, features, **more):
    with pytest.raises(InputError) as caught:
        read_classifier(model, spec_of(features, **more))
    return str(caught.value)


def changed(feature):
    return [feature if other["name"] == feature["name"] else other for other in PEOPLE]


def test_columns_and_labels_come_from_the_model():
    model = read_model(PIPELINE)
    assert model.labels == ("no", "yes")
    assert [(column.name, column.values) for column in model.columns] == [
        ("age", ()),
        ("net_income", ()),
        ("sex", ("F", "M")),
        ("region", ("N", "S", "W")),
        ("grade", (1, 2, 5)),
    ]


def test_a_category_may_list_some_of_the_values():
    rows = [row for row in RECORDED[PIPELINE.name]["rows"] if row["region"] != "N"]
    narrow = changed(category("region", ["W", "S"]))
    np.testing.assert_allclose(scores(PIPELINE, rows, narrow), scores(PIPELINE, rows))


@pytest.mark.parametrize(
    ("features", "words"),
    [
        (changed(number("age", kind="integer", scale=SCALE)), "Remove the scale"),
        (changed(number("age")), "as a whole number"),
        (changed(category("age", [1.5, 2])), "as a whole number"),
        (changed(category("age", ["a", "b", "c"], "one-hot")), "as one number"),
        (changed(number("grade", 1, 5, "integer")), "with the values [1, 2, 5]"),
        (changed(category("region", ["N", "E"])), "does not know the value 'E'"),
        ([category("regoin", ["N"]), *PEOPLE[1:]], "Did you mean 'region'?"),
        ([*PEOPLE, number("height")], "no column for the feature 'height'"),
        (PEOPLE[1:], "column 'region', which no feature describes"),
    ],
)
def test_specs_that_do_not_fit_the_columns(features, words):
    assert words in refusal(PIPELINE, features)


def test_labels():
    assert "Write labels = ['no', 'yes']" in refusal(PIPELINE, PEOPLE, labels=["yes", "no"])
    assert "3 labels" in refusal(PIPELINE, PEOPLE, labels=["a", "b", "c"])
    assert "threshold" in refusal(FIXTURES / "skl2onnx-classes.onnx", PEOPLE, threshold=0.3)


@pytest.mark.parametrize(
    ("values", "expected"),
    [([7, 3], [7, 3]), (["7", "3"], [7, 3]), ([True, False], [1, 0]), (["F", "M"], [0, 1])],
)
def test_a_category_in_a_numeric_column(values, expected):
    assert outputs(linear([1.0], Column("k")), [category("k", values)], [[0], [1]]) == expected


def test_a_category_fills_ready_made_dummies():
    model = linear([1.0, 10, 100], Column("home_rent"), Column("age"), Column("home_own"))
    features = [number("age"), category("home", ["none", "own", "rent"], "one-hot-drop-first")]
    assert outputs(model, features, [[1, 0], [1, 1], [1, 2]]) == [10, 110, 11]


def test_an_ignored_column_may_be_anything_or_absent():
    model = linear([2.0, 0], Column("a"), Column("b", ignored=True))
    assert outputs(model, [number("a")], [[3]]) == [6]
    assert outputs(model, [category("b", ["p", "q", "r"], "one-hot"), number("a")], [[1, 3]]) == [6]


def test_values_take_the_spelling_of_the_model():
    model = linear([1.0, 2, 3], Column("job", (" Clerk", " Nurse", "7")))
    classifier, _ = read_classifier(model, spec_of([category("job", [7, "Clerk"])]))
    assert classifier.domain.features[0].values == ("7", " Clerk")
    assert classifier.logits(np.array([[0.0], [1.0]])).tolist() == [[3], [1]]


def test_columns_without_names_go_by_position():
    model = linear([1.0, 10, 100], Column("x0"), Column("x1", ("p", "q")))
    assert outputs(model, [number("a"), category("b", ["q", "p"])], [[1, 0]]) == [101]
    assert "takes 2 columns" in refusal(model, [number("a")])


def test_inputs_by_position():
    model = linear([1.0, 1], input_names=("age", "pay"), whole_inputs=frozenset({0}))
    assert "describes 1 inputs, but the model takes 2" in refusal(model, [number("a")])
    assert "'pay' is input 1 here, but input 2" in refusal(model, map(number, ["pay", "age"]))
    assert "as a whole number" in refusal(model, map(number, "ab"))
    assert outputs(model, [number("age", kind="integer"), number("b")], [[1, 2]]) == [3]


def test_a_scaler_without_columns_is_not_applied_twice():
    features = [number("a", scale=SCALE), *map(number, "bcd")]
    assert "Remove the scale" in refusal(FIXTURES / "skl2onnx-float32-3.onnx", features)
