"""One column of the table: how accurate a model is, and how fair."""

from dataclasses import replace

import numpy as np

from fairtwin._analyses.answering import Settings, answer_to
from fairtwin._analyses.grouping import grouped
from fairtwin._analyses.measure.sampling import Unbounded, draw
from fairtwin._analyses.repair.parts import Part
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._base.statistics import mean_auc
from fairtwin._engines.audit.jobs import Plan
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.schedule import examine
from fairtwin._engines.shares.oracle import Oracle
from fairtwin._engines.shares.population import Population
from fairtwin._engines.workers import open_pool
from fairtwin._model.classifier import Classifier
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._results.repair import Assessment

# The rate of a smaller group is mostly noise.
_SMALLEST_GROUP = 20


def assess(query: Query, rows: Part, clock: Clock, seed: int, workers: int | None) -> Assessment:
    """Judge the query's model on these rows and on the whole domain."""
    classifier, unknown = query.classifier.extended(rows.points)
    labels, features = classifier.labels(rows.points), query.domain.features
    plan = Plan(replace(query, classifier=classifier), len(labels), concolic=False, seed=seed)
    with open_pool(workers) as pool:
        found = examine(plan, rows.points, pool, clock.part(clock.remaining / 2))[0].found
    found.state[list(unknown)] = State.UNKNOWN
    settings = Settings(seed=seed, workers=workers)
    # No witness is shown, so none is polished, which on a large network takes seconds.
    verdict = answer_to(query, clock.part(clock.remaining / 2), settings).verdict
    gaps = {
        features[index].name: _gap(grouped(features[index], rows.points[:, index])[0], labels)
        for index in query.protected
    }
    truth = rows.labels
    return Assessment(
        accuracy=None if truth is None else float((labels == truth).mean()),
        discriminated=len(found.having(State.DISCRIMINATED)),
        unknown=len(found.having(State.UNKNOWN)),
        share=0.0 if verdict == "fair" else _share(query, clock, seed),
        verdict=verdict,
        gaps=gaps,
        recall={} if truth is None else _recall(query.classifier.label_names, labels, truth),
        auc=None if truth is None else _auc(classifier, rows.points, truth),
    )


def changed(original: Query, repaired: Query, points: Floats) -> int:
    """Count the points that the two models label differently."""
    before, after = (x.classifier.extended(points)[0].labels(points) for x in (original, repaired))
    return int((before != after).sum())


def _recall(names: tuple[str, ...], labels: Ints, truth: Ints) -> dict[str, float | None]:
    return {
        name: float((labels[truth == index] == index).mean()) if index in truth else None
        for index, name in enumerate(names)
    }


def _auc(classifier: Classifier, points: Floats, truth: Ints) -> float | None:
    # Leads keep the order of two classes' scores, and do not saturate as those do.
    decision = classifier.decision
    ranking = decision.leads if decision.classes == 2 else decision.scores
    return mean_auc(ranking(classifier.logits(points)), truth)


def _share(query: Query, clock: Clock, seed: int) -> float | None:
    population = (
        Unbounded(query, Oracle(query)) if query.domain.formulas else Population(Dual(query))
    )
    return draw(population, query.domain, generator(seed), clock).rate


def _gap(groups: Ints, labels: Ints) -> float | None:
    """Return the largest difference between two groups in how often they get one label."""
    names, sizes = np.unique(groups, return_counts=True)
    got = labels[:, None] == np.unique(labels)
    rates = [got[groups == name].mean(axis=0) for name in names[sizes >= _SMALLEST_GROUP]]
    return float(np.ptp(rates, axis=0).max()) if len(rates) > 1 else None
