"""Does everyone in the domain get the same class? Then having no witness means nothing."""

from dataclasses import replace

from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._model.black_box import BlackBox
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._model.runner import RunError
from fairtwin._query.gate import Confirmed
from fairtwin._query.query import Query
from fairtwin._results.one_class import OneClass

# Most models show two classes in the first few draws, and cost no more than those.
_DRAWS = (64, 2000)
# Fewer valid draws than this suggest nothing.
_FEWEST = 100
# The proof is an aside: it gets this many nanoseconds of counted work, in this many steps.
_EFFORT, _STEPS = 3e7, 30
# A black box gets this long to answer, even once the time limit has run out.
_RUN_SECONDS = 1.0


def one_class(query: Query, clock: Clock | None = None) -> OneClass | None:
    """Return the only class that was seen. While ``clock`` runs, try to prove it everyone's."""
    classifier, rng = query.classifier, generator(0)
    if query.asked.name != "margin":
        return None
    if isinstance(classifier, BlackBox):
        classifier, clock = replace(classifier, clock=Clock(_RUN_SECONDS)), None
    try:
        for count in _DRAWS:
            points = query.domain.sample(rng, count)
            points = points[query.domain.valid(points)]
            if len(set(classifier.leads(points).argmax(axis=1).tolist())) > 1:
                return None
        label = int(classifier.labels(points[:1])[0]) if len(points) else -1
    except RunError:
        return None
    proved = None if clock is None or clock.expired else _all_alike(query, clock)
    if label < 0 or proved is False or (proved is None and len(points) < _FEWEST):
        return None
    return OneClass(label, classifier.label_names[label], bool(proved), len(points))


def _all_alike(query: Query, clock: Clock) -> bool | None:
    """With every feature protected any two people are twins, so no witness means one class."""
    # Only here, so that verifying a certificate loads no engine.
    from fairtwin._engines.bounds.engine import BoundsEngine
    from fairtwin._engines.protocol import Proved
    from fairtwin._engines.setting import Setting

    if not isinstance(query.classifier, NetworkClassifier):
        return None
    everything = tuple(i for i, derived in enumerate(query.domain.derived) if not derived)
    anyone = Query(query.classifier, everything)
    engine = BoundsEngine(Setting(anyone, clock), anyone.limit)
    for _ in range(_STEPS):
        if clock.expired or engine.effort > _EFFORT or engine.tied:
            break
        outcome = engine.step()
        if outcome is not None:
            return {Proved: True, Confirmed: False}.get(type(outcome))
    return None
