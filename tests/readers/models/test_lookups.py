"""Embeddings, lookups and FeatureSpace, against their frameworks and against enumeration."""

import itertools
import json
import os

import numpy as np
import pytest

import fairtwin
from fairtwin import InputError
from fairtwin._readers.models.load import read_model
from tests.fixtures.models import lookups
from tests.support.models import (
    FIXTURES,
    assert_scores,
    category,
    copy_of,
    edit_config,
    number,
    onnx_file,
    refusal,
    rezip,
    scores,
    spec_of,
)

#: For each file, some ``rows`` and the ``scores`` that Keras gave them on TensorFlow.
RECORDED = json.loads((FIXTURES / "lookups.json").read_text())
OPTIONS = {
    "sex": ["F", "M"],
    "region": ["W", "N", "Süd"],
    "grade": [5, 1, 2],
    "children": range(4),
    "age": range(18, 60),
    "debt": range(10),
}
FEATURES = [
    number(name, x[0], x[-1], "integer") if isinstance(x, range) else category(name, x)
    for name, x in OPTIONS.items()
]
live = pytest.mark.filterwarnings("ignore")


def but(*changed):
    return list({feature["name"]: feature for feature in (*FEATURES, *changed)}.values())


def assert_certified_as_enumerated(model, spec, logits, folder):
    """``logits`` is [values of sex, everyone else], so the largest margin is known."""
    largest = np.minimum(logits.max(axis=0), -logits.min(axis=0)).max()
    assert largest > 0.01
    options = {"protected": "sex", "workers": 1, "timeout": 60}
    witness = fairtwin.check(model, spec, margin=round(largest - 0.002, 3), **options).witness
    assert witness.robust
    path = folder / "proof.certificate"
    proved = fairtwin.check(
        model, spec, margin=round(largest + 0.002, 3), certificate=path, **options
    )
    assert proved.verdict == "fair"
    assert fairtwin.verify(path, model, spec).valid
    return witness, proved


@pytest.mark.parametrize("name", RECORDED)
@pytest.mark.parametrize(
    "features",
    [FEATURES, but(category("children", [3, 0, 1, 2]), number("grade", 1, 5, "integer"))],
    ids=["as-listed", "other-types"],
)
def test_scores_are_those_recorded(name, features):
    rows, theirs = RECORDED[name]["rows"], RECORDED[name]["scores"]
    assert_scores(scores(FIXTURES / name, rows, features), theirs)


@pytest.mark.parametrize("name", ["lookups-space.keras", "lookups-crossed.keras"])
def test_a_feature_space_is_proved_as_enumerated(name, tmp_path):
    rows = [dict(zip(OPTIONS, x, strict=True)) for x in itertools.product(*OPTIONS.values())]
    no, yes = scores(FIXTURES / name, rows, FEATURES).T
    logits = np.log(yes / no).reshape(2, -1)
    assert_certified_as_enumerated(FIXTURES / name, spec_of(FEATURES), logits, tmp_path)


@pytest.mark.parametrize(
    ("name", "feature", "words"),
    [
        ("layers", category("region", ["N", "Sud"]), "Did you mean 'Süd'"),
        ("layers", number("children", 0, 4, "integer"), "no row for 4"),
        ("layers", number("children", 0, 3), "as a whole number"),
        ("crossed", number("age", 18, 60), "real or scaled feature 'age' into bins"),
    ],
)
def test_specs_that_a_table_does_not_cover(name, feature, words):
    with pytest.raises(InputError, match=words):
        fairtwin.check(FIXTURES / f"lookups-{name}.keras", spec_of(but(feature)), protected="sex")


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("Embedding", {"mask_zero": True}, "setting 'mask_zero'"),
        ("StringLookup", {"invert": True}, "setting 'invert'"),
        ("StringLookup", {"vocabulary": "words.txt"}, "a file of its own"),
        ("IntegerLookup", {"output_mode": "tf_idf"}, "mode 'tf_idf'"),
        ("IntegerLookup", {"vocabulary_size": 9}, "wrong size"),
    ],
)
def test_lookups_that_are_refused(kind, change, words, tmp_path):
    def edit(model):
        layers = model["config"]["layers"]
        next(layer for layer in layers if layer["class_name"] == kind)["config"].update(change)

    assert words in refusal(edit_config(copy_of("lookups-layers.keras", tmp_path), edit))


def test_a_vocabulary_saved_on_windows(tmp_path):
    path, member = copy_of("lookups-layers.keras", tmp_path), "assets/layers/string_lookup"
    words, recorded = "\r\n[UNK]\r\n[UNK]\r\nN\r\nSüd\r\nW", RECORDED[path.name]
    rezip(path, {f"{member}/vocabulary.txt": words.encode()})
    assert_scores(scores(path, recorded["rows"], FEATURES), recorded["scores"])
    assert "not UTF-8" in refusal(rezip(path, {f"{member}/vocabulary.txt": words.encode("cp1252")}))


def test_a_draft_lists_what_is_looked_up():
    table = pytest.importorskip("pandas").DataFrame(lookups.columns())
    model = FIXTURES / "lookups-crossed.keras"
    text = str(fairtwin.Spec.from_data(table, model=model, protected=["sex"]))
    assert '"grade", type = "category", encoding = "one-hot", values = [1, 2, 5]' in text
    assert '"age", type = "integer"' in text


def test_codes_that_count_from_one(tmp_path):
    body = "e = Gather(table, x) y = Flatten(e)"
    path = onnx_file(tmp_path, body, inputs="int64[N,1] x", table=[[9], [-1], [2]])
    sex = category("sex", ["F", "M"]) | {"scale": {"mean": -1, "std": 1}}
    witness = fairtwin.check(path, spec_of([sex]), protected="sex").witness
    assert [(x.inputs, x.logits) for x in (witness.a, witness.b)] == [((1,), (-1,)), ((2,), (2,))]


# Codes of sex and of a job, and then two numbers.
CODED = [
    category("sex", ["F", "M"]),
    category("job", list("abcde")),
    number("children", 0, 3, "integer"),
    number("years", 0, 20, "integer", scale={"mean": 10, "std": 5}),
]
EVERYONE = np.array(
    list(itertools.product(range(2), range(5), range(4), (np.arange(21) - 10) / 5)), np.float32
)


def tabular(torch):
    nn = torch.nn

    class Tabular(nn.Module):
        def __init__(self):
            super().__init__()
            self.tables = nn.ModuleList(nn.Embedding(count, 3) for count in (2, 5, 4))
            self.norm = nn.BatchNorm1d(1)
            self.layers = nn.Sequential(nn.Linear(10, 8), nn.ReLU(True), nn.Linear(8, 1))

        def forward(self, x_cat, x_cont=None):
            x = torch.cat([table(x_cat[:, i]) for i, table in enumerate(self.tables)], 1)
            return self.layers(torch.cat([x, self.norm(x_cont)], 1))

    torch.manual_seed(0)
    model = Tabular().eval().requires_grad_(False)
    model.layers[-1].bias -= model(*arguments(torch, EVERYONE)).mean()
    return model


def arguments(torch, rows):
    rows = torch.tensor(rows, dtype=torch.float32)
    return rows[:, :3].long(), rows[:, 3:]


@pytest.mark.frameworks
@live
@pytest.mark.parametrize("exported", [False, True])
def test_a_pytorch_embedding_is_proved_as_enumerated(exported, tmp_path):
    torch = pytest.importorskip("torch")
    model = source = tabular(torch)
    if exported:
        source = tmp_path / "model.onnx"
        torch.onnx.export(model, arguments(torch, EVERYONE[:2]), source, dynamo=False)
    logits = model(*arguments(torch, EVERYONE)).numpy().reshape(2, -1)
    witness, _ = assert_certified_as_enumerated(source, spec_of(CODED), logits, tmp_path)
    replayed = model(*arguments(torch, [witness.a.inputs, witness.b.inputs]))
    assert (replayed.ravel() > 0).tolist() == [False, True]


@pytest.mark.frameworks
@live
def test_a_keras_embedding_is_proved_as_enumerated(tmp_path):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    keras.utils.set_random_seed(0)
    codes, years, layers = keras.Input((3,), dtype="int32"), keras.Input((1,)), keras.layers
    shared = layers.Embedding(11, 2, "uniform")(codes + np.array([0, 2, 7]))
    both = layers.Concatenate()([layers.Flatten()(shared) * 30, years])
    model = keras.Model([codes, years], layers.Dense(1)(layers.Dense(6, "relu")(both)))

    def run():
        return model.predict([EVERYONE[:, :3], EVERYONE[:, 3:]], batch_size=1000, verbose=0)

    model.layers[-1].bias.assign([-run().mean()])
    model.save(tmp_path / "model.keras")
    spec = spec_of([*CODED[:2], category("children", [0, 1, 2, 3]), CODED[3]])
    _, proved = assert_certified_as_enumerated(
        tmp_path / "model.keras", spec, run().reshape(2, -1), tmp_path
    )
    assert proved.float32_margin < proved.to_dict()["question"]["margin"] + 0.001
    assert fairtwin.check(model, spec, protected="sex").witness.robust


@pytest.mark.frameworks
@live
def test_bins_of_a_real_feature_are_only_run():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    sex, age = keras.Input((1,), name="sex"), keras.Input((1,), name="age")
    older = keras.layers.Discretization([40.5], output_mode="one_hot")(age)[:, 1:]
    model = keras.Model([sex, age], keras.ops.cast(older, "float32") + sex - 1.5)
    for kind in ("integer", "real"):
        spec = spec_of([category("sex", ["F", "M"]), number("age", 18, 60, kind)])
        result = fairtwin.check(model, spec, protected="sex")
        assert result.witness.a.features["age"] >= 40.5
        assert result.to_dict()["black_box"] == (kind == "real")


@pytest.mark.frameworks
@live
def test_arguments_are_not_guessed_at():
    torch = pytest.importorskip("torch")

    class Scaled(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.table, self.last = torch.nn.Embedding(2, 1), torch.nn.Linear(4, 1)

        def forward(self, numbers, codes):
            return self.last(torch.cat([numbers - torch.ones(3), self.table(codes[:, 0])], 1))

    class Sliced(Scaled):
        def forward(self, numbers, codes):
            return super().forward(numbers[:, [0, 1, 2]], codes)

    # One column of numbers would broadcast, and the other codes would be skipped.
    for inputs in (4, None):
        assert read_model(Scaled(), inputs=inputs).input_shapes == ((3,), (1,))
    with pytest.raises(InputError, match="which of the 5 inputs"):
        read_model(Sliced(), inputs=5)
