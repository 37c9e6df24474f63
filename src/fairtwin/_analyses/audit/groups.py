"""Sorting the audited rows into the groups of each protected feature."""

import numpy as np

from fairtwin._analyses.audit.attribution import attribution_of
from fairtwin._analyses.audit.direction import direction_of
from fairtwin._analyses.grouping import grouped
from fairtwin._analyses.proxies import proxies_of
from fairtwin._base.arrays import Bools, Ints
from fairtwin._engines.audit.batch import Batch
from fairtwin._results.groups import Group, Impact


def impact_of(batch: Batch, flipped: Ints, outcomes: Ints | None, index: int) -> Impact:
    """Sum up one protected feature. ``outcomes`` are the true classes, and -1 where unknown."""
    query, labels = batch.twins.query, batch.found.label
    feature, classes = query.domain.features[index], query.classifier.decision.classes
    member, names, missing = grouped(feature, np.ascontiguousarray(batch.points[:, index]))

    def tally(rows: Ints | Bools, by: Ints) -> list[tuple[int, ...]]:
        counts = np.bincount(member[rows] * classes + by[rows], minlength=len(names) * classes)
        return list(map(tuple, counts.reshape(-1, classes).tolist()))

    counts = [np.bincount(member).tolist(), tally(flipped, labels), tally(labels >= 0, labels)]
    if outcomes is not None:
        known = (labels >= 0) & (outcomes >= 0)
        counts += [tally(known, outcomes), tally(known & (labels != outcomes), outcomes)]
    groups = tuple(Group(feature.name, *x) for x in zip(names, missing, *counts, strict=True))
    favourable = query.classifier.favourable
    # It runs the model again, so it is left out where nothing suggests an interest in groups.
    wanted = favourable is not None or not feature.input
    return Impact(
        feature.name,
        groups,
        favourable,
        direction_of(batch, flipped, index),
        proxies_of(query, batch.points, member),
        attribution_of(batch, member, groups) if wanted else None,
    )
