"""Allowing missing values where the table has blanks and the model takes them."""

from collections.abc import Collection
from dataclasses import replace

from fairtwin._analyses.drafting.features import Input, Layout, domain_of
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._base.errors import InputError
from fairtwin._model.agreement import require_agreement
from fairtwin._model.feature import marks_missing
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.running.probes import valid_probes

# Enough people that each feature is missing in some dozens of them.
_PROBES = 256


def with_blanks(layout: Layout, selection: Selection, model: AnyModel) -> tuple[Layout, Selection]:
    """Make a value of each column's blanks, where the model is seen to work with them."""
    # Any network takes one-hot inputs that are all 0, which does not show that it should.
    bare = isinstance(model, Model) and not model.columns
    wanted = [x for x in layout if _lacks(x) and not (bare and x.dummies)]
    if wanted and not _takes(model, _allowing(layout, wanted)):
        wanted = [entry for entry in wanted if _takes(model, _allowing(layout, [entry]))]
    names = {entry.column.name for entry in wanted}
    columns = [replace(x, missing=True) if x.name in names else x for x in selection.columns]
    return _allowing(layout, wanted), replace(selection, columns=columns)


def with_all_blanks(layout: Layout) -> Layout:
    """Do the same for columns that no model receives."""
    return _allowing(layout, list(filter(_lacks, layout)))


def _lacks(entry: Input) -> bool:
    return entry.column.blanks > 0 and not any(map(marks_missing, entry.column.values))


def _allowing(layout: Layout, chosen: Collection[Input]) -> Layout:
    return [
        replace(x, column=replace(x.column, missing=True)) if x in chosen else x for x in layout
    ]


def _takes(model: AnyModel, layout: Layout) -> bool:
    try:
        classifier = plain_classifier(model, domain_of(layout), "the recipe")
        require_agreement(classifier, valid_probes(classifier.domain, _PROBES))
    except InputError:
        return False
    return True
