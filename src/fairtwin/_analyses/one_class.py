"""Does everyone in the domain get the same class? Then ``fair`` holds, and means nothing."""

from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._query.query import Query
from fairtwin._results.one_class import OneClass

# Most models show two classes in the first few draws, and cost no more than those.
_DRAWS = (64, 2000)
# Fewer valid draws than this suggest nothing.
_FEWEST = 100
# The proof is an aside: it gets this many nanoseconds of counted work, in this many steps.
_EFFORT, _STEPS = 3e7, 30


def one_class(query: Query, clock: Clock) -> OneClass | None:
    """Return the only class that was seen, and whether a short proof shows it to be everyone's."""
    classifier, rng = query.classifier, generator(0)
    for count in _DRAWS:
        points = query.domain.sample(rng, count)
        points = points[query.domain.valid(points)]
        seen = set(classifier.leads(points).argmax(axis=1).tolist())
        if len(seen) > 1:
            return None
    if not seen:
        return None
    label = int(classifier.labels(points[:1])[0])
    proved = _all_alike(query, clock)
    if label < 0 or proved is False or (proved is None and len(points) < _FEWEST):
        return None
    return OneClass(label, classifier.label_names[label], bool(proved), len(points))


def _all_alike(query: Query, clock: Clock) -> bool | None:
    """With every feature protected any two people are twins, so no witness means one class."""
    everything = tuple(range(len(query.domain.features)))
    anyone = Query(query.classifier, everything)
    engine = BoundsEngine(Setting(Dual(anyone), clock), anyone.margin)
    for _ in range(_STEPS):
        if clock.expired or engine.effort > _EFFORT or engine.tied:
            break
        outcome = engine.step()
        if outcome is not None:
            return {Proved: True, Confirmed: False}.get(type(outcome))
    return None
