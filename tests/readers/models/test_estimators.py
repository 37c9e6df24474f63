"""scikit-learn's linear parts and wrappers, imbalanced-learn and skorch, against themselves."""

import numpy as np
import pytest
from sklearn import decomposition, feature_selection, linear_model, model_selection, svm
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import fairtwin
from fairtwin._analyses.posing import read_classifier
from fairtwin._readers.models.load import read_model
from tests.support.models import NUMBERS, category, number, refusal, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

ROWS = np.random.default_rng(0).uniform(-4, 4, (120, 4)).astype(np.float32)
SCORE = ROWS @ [1, -1, 0.5, 0.1] + np.random.default_rng(1).normal(0, 2, 120)
LABELS = {2: (SCORE > 1).astype(np.int64), 3: np.digitize(SCORE, [-2, 2])}
Fixed = model_selection.FixedThresholdClassifier
Tuned = model_selection.TunedThresholdClassifierCV


def assert_read_as_run(model):
    classifier, _ = read_classifier(read_model(model), NUMBERS)
    points = ROWS.astype(np.float64)
    assert classifier.labels(points).tolist() == model.predict(ROWS).tolist()
    if hasattr(model, "predict_proba"):
        ours = classifier.decision.scores(classifier.logits(points))
        np.testing.assert_allclose(ours, model.predict_proba(ROWS), atol=1e-5)
    assert fairtwin.check(model, NUMBERS, protected="a,b", workers=1).witness.robust


@pytest.mark.parametrize(
    "step",
    [
        decomposition.PCA(3),
        decomposition.PCA(3, whiten=True),
        decomposition.IncrementalPCA(3, whiten=True),
        decomposition.TruncatedSVD(3),
        feature_selection.SelectKBest(k=2),
        feature_selection.VarianceThreshold(),
        feature_selection.SelectFromModel(LogisticRegression()),
        FeatureUnion(
            [("a", decomposition.PCA(1)), ("b", "passthrough"), ("c", "drop")],
            transformer_weights={"a": 3},
        ),
        FunctionTransformer(lambda table: table.astype("float32")),
    ],
    ids=lambda step: type(step).__name__,
)
def test_steps(step):
    assert_read_as_run(make_pipeline(step, LogisticRegression()).fit(ROWS, LABELS[2]))


@pytest.mark.parametrize("classes", LABELS)
@pytest.mark.parametrize(
    "last",
    [
        linear_model.SGDClassifier(random_state=0),
        linear_model.Perceptron(),
        linear_model.RidgeClassifier(),
        linear_model.RidgeClassifierCV(),
        svm.LinearSVC(),
        LinearDiscriminantAnalysis(),
        feature_selection.RFE(LogisticRegression()),
        model_selection.GridSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2),
    ],
    ids=lambda step: type(step).__name__,
)
def test_last_steps(last, classes):
    assert_read_as_run(make_pipeline(StandardScaler(), last).fit(ROWS, LABELS[classes]))


@pytest.mark.parametrize(
    "model",
    [
        svm.SVC(kernel="linear"),
        linear_model.SGDClassifier("log_loss", random_state=0),
        Fixed(LogisticRegression()),
        Fixed(LogisticRegression(), threshold=0.8),
        Fixed(LogisticRegression(), threshold=0.8, pos_label=0),
        Fixed(LogisticRegression(), threshold=1.5, response_method="decision_function"),
        Fixed(svm.LinearSVC(), threshold=0.5, pos_label=0),
        Tuned(make_pipeline(StandardScaler(), LogisticRegression()), cv=2),
        make_pipeline(StandardScaler(), Tuned(svm.LinearSVC(), scoring="f1", cv=2)),
    ],
)
def test_binary_classifiers_and_thresholds(model):
    assert_read_as_run(model.fit(ROWS, LABELS[2]))


@pytest.mark.parametrize("cut", [0.0, 1.0])
def test_a_score_right_on_the_threshold_reaches_it(cut):
    model = Fixed(LogisticRegression(), threshold=cut, response_method="decision_function")
    inner = model.fit([[0], [1]], [0, 1]).estimator_
    inner.coef_, inner.intercept_ = np.ones((1, 1)), np.array([cut - 1])
    assert model.predict([[0], [1]]).tolist() == [0, 1]
    spec = spec_of([category("sex", ["F", "M"])], protected=["sex"])
    assert fairtwin.check(model, spec, workers=1).verdict == "unfair"


@pytest.mark.parametrize(
    "model",
    [svm.SVC(), linear_model.SGDClassifier("modified_huber"), type("Own", (svm.LinearSVC,), {})()],
)
def test_classifiers_that_are_not_known_to_be_linear(model):
    assert "is not supported" in refusal(model.fit(ROWS, LABELS[2]))


@pytest.mark.frameworks
def test_samplers_are_skipped():
    imblearn = pytest.importorskip("imblearn")
    steps = StandardScaler(), imblearn.over_sampling.SMOTE(), LogisticRegression()
    assert_read_as_run(imblearn.pipeline.make_pipeline(*steps).fit(ROWS, LABELS[2]))


@pytest.mark.frameworks
def test_skorch():
    skorch, torch = pytest.importorskip("skorch"), pytest.importorskip("torch")
    nn, options = torch.nn, {"verbose": 0, "train_split": None, "lr": 0.2}
    torch.manual_seed(0)

    def module(outputs, *last):
        return nn.Sequential(nn.Linear(4, 5), nn.ReLU(), nn.Linear(5, outputs), *last)

    plain = skorch.NeuralNetClassifier(module(2, nn.Softmax(-1)), **options)
    assert_read_as_run(plain.fit(ROWS, LABELS[2]))
    last = skorch.NeuralNetClassifier(module(3), criterion=nn.CrossEntropyLoss, **options)
    assert_read_as_run(make_pipeline(StandardScaler(), last).fit(ROWS, LABELS[3]))
    binary = skorch.NeuralNetBinaryClassifier(module(1), threshold=0.6, **options)
    assert_read_as_run(binary.fit(ROWS, LABELS[2].astype(np.float32)))
    assert fairtwin.check(binary, spec_of(map(number, "abcd")), protected="a").verdict == "unfair"
