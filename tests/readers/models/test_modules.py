"""What a PyTorch module may do on the way, and the routes out of files that are never opened."""

import re
import textwrap

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.posing import read_classifier
from fairtwin._readers.models.load import read_model
from tests.fixtures.models import zoo
from tests.support.models import NUMBERS, logits, refusal

torch = pytest.importorskip("torch")
nn = torch.nn
pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore")]


def module(forward):
    result = type("Custom", (nn.Module,), {"forward": forward})()
    torch.manual_seed(0)
    result.inner, result.last = nn.Linear(4, 4), nn.Linear(4, 1)
    return result


def stack():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(4, 3), nn.ReLU(), nn.Linear(3, 1))


def aliased_sum(self, x):
    same = total = self.inner(x)
    total += torch.tanh(x[:, :1])
    return self.last(same)


def changed_under_a_view(self, x):
    view = (hidden := self.inner(x)).view(-1, 2, 2)
    hidden[:, 1:].relu_()
    return self.last(view.flatten(1))


def moved(self, x):
    _, width = x.shape
    assert width == 4
    return self.last(x.to(self.last.weight.device).to(dtype=x.dtype).cpu())


def hooked():
    (model := stack())[0].register_forward_hook(lambda layer, x, z: z * -2)
    return model


@pytest.mark.parametrize(
    "make",
    [
        lambda: module(aliased_sum),
        lambda: module(changed_under_a_view),
        lambda: module(moved),
        lambda: module(torch.inference_mode()(lambda self, x: self.last(self.inner(x).relu_()))),
        lambda: nn.utils.weight_norm(nn.Linear(4, 1)),
        lambda: nn.utils.parametrizations.weight_norm(nn.Linear(4, 1)),
        lambda: nn.DataParallel(stack()),
        lambda: torch.jit.trace(stack(), torch.zeros(1, 4)),
        hooked,
    ],
)
def test_modules_are_read_as_they_run(make):
    model = make()
    np.testing.assert_allclose(
        logits(model, zoo.ROWS), zoo.torch_scores(model, zoo.ROWS), atol=1e-5
    )
    assert fairtwin.check(model, NUMBERS, margin=50, workers=1).verdict == "fair"


@pytest.mark.parametrize(
    "decide",
    [
        lambda z: z.sigmoid() > 0.5,
        lambda z: (z.sigmoid() > 0.7).long().squeeze(1),
        lambda z: (z.sigmoid() >= 0.5).float(),
        lambda z: z > 0.25,
        lambda z: z.sigmoid().round(),
    ],
)
def test_a_final_comparison(decide, tmp_path):
    model = module(lambda self, x: decide(self.last(x)))
    torch.onnx.export(model, (torch.zeros(1, 4),), tmp_path / "model.onnx", dynamo=False)
    theirs = zoo.torch_scores(model, zoo.ROWS).ravel().astype(int).tolist()
    assert set(theirs) == {0, 1}
    for source in (model, tmp_path / "model.onnx"):
        classifier, _ = read_classifier(read_model(source), NUMBERS)
        assert classifier.labels(zoo.ROWS.astype(np.float64)).tolist() == theirs
        assert fairtwin.check(source, NUMBERS, workers=1).witness.robust


@pytest.mark.parametrize(
    "escape",
    [
        lambda x: torch.from_numpy(x.numpy() * 2),
        lambda x: torch.tensor(x.tolist()),
        lambda x: torch.tensor([list(row) for row in x]),
        lambda x: x * x[0, 0].item(),
    ],
)
def test_values_that_leave_pytorch(escape):
    assert "value in Python" in refusal(module(lambda self, x: self.last(x + escape(x))))


def save_with_skops(path):
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression().fit(zoo.ROWS, zoo.ROWS[:, 0] > 0)
    pytest.importorskip("skops.io").dump(model, path)


def save_exported(path):
    pytest.importorskip("onnxscript")
    torch.export.save(torch.export.export(stack(), (torch.zeros(2, 4),)), path)


@pytest.mark.parametrize(
    ("save", "words"),
    [
        (lambda path: torch.save(stack(), path), "a PyTorch file"),
        (lambda path: torch.jit.script(stack()).save(path), "a TorchScript file"),
        (save_exported, "exported program (.pt2)"),
        (save_with_skops, "a skops file"),
    ],
)
def test_the_route_in_a_refusal_works(save, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(path := tmp_path / "model.pt2")
    NUMBERS.save("spec.toml")
    sentence, _, code = refusal(path).partition("\n")
    assert words in sentence
    packages = re.findall(r"\b(fairtwin|torch|skops)\.", code)
    exec(textwrap.dedent(code), {"path": str(path)} | {x: __import__(x) for x in packages})
    assert re.search("^(FAIR|UNFAIR|UNKNOWN):", capsys.readouterr().out, re.MULTILINE)
