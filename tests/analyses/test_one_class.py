"""A model that never changes its answer is fair, and the verdict says why."""

import fairtwin
from fairtwin._analyses import one_class
from tests.support.cases import Case

FEATURES = [
    {"name": "x", "type": "integer", "min": 0, "max": 1_000_000},
    {"name": "sex", "type": "integer", "min": 0, "max": 1},
]
REGRESSOR = Case([([[1, 5], [2, -3]], [0, 1]), ([[1, 0.5]], [10])], FEATURES, ["sex"])


def test_one_class_for_everyone_is_proved_and_said():
    for ask in (fairtwin.check, fairtwin.worst):
        assert "Everyone in the domain gets the same class (class 1)" in str(
            ask(REGRESSOR.model, REGRESSOR.spec)
        )
    found = fairtwin.check(REGRESSOR.model, REGRESSOR.spec).to_dict()
    assert (found["verdict"], found["one_class"]) == ("fair", {"label": 1, "proved": True})


def test_one_exception_in_a_million_is_enough_to_say_nothing():
    case = Case([([[1, 0]], [-0.5])], FEATURES, ["sex"])
    result = fairtwin.check(case.model, case.spec)
    assert (result.verdict, result.to_dict()["one_class"]) == ("fair", None)


def test_samples_alone_are_not_called_a_proof(monkeypatch):
    monkeypatch.setattr(one_class, "_STEPS", 0)
    text = str(fairtwin.check(REGRESSOR.model, REGRESSOR.spec))
    assert "All 2,000 people drawn at random" in text
    assert "Everyone" not in text


def test_worst_and_verify_say_it_too(tmp_path):
    proof = tmp_path / "proof.json"
    worst = fairtwin.worst(REGRESSOR.model, REGRESSOR.spec, certificate=proof)
    for result in worst, fairtwin.verify(proof, REGRESSOR.model, REGRESSOR.spec):
        assert "the same class (class 1)" in str(result).split("\n\n")[1]
        assert result.to_dict()["one_class"]["label"] == 1


def test_it_is_said_of_a_black_box():
    for ask in (fairtwin.check, fairtwin.worst):
        result = ask(lambda people: 0.6 + 0.3 * people.sex, REGRESSOR.spec, timeout=0.2)
        assert "All 2,000 people drawn at random from the domain get the same class" in str(result)
