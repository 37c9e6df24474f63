"""Refusing an output that was taken for a logit, and does not behave like one.

A network that ends in a dense layer may give logits, or else prices or points. Cut at 0, those put
everyone in one class, and the model would pass whatever it does.
"""

import numpy as np

from fairtwin._analyses.one_class import one_class
from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._model.classifier import Classifier
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query
from fairtwin._readers.models.refusals import unclear_output

_DRAWS = 256
# Above this a float32 sigmoid is exactly 1. A classifier does not put so many people there, while
# prices and points lie there for all but the corners of the domain, where they may turn negative.
_SATURATED, _MOST_SATURATED = 17, 0.9


def require_logits(classifier: Classifier, protected: tuple[int, ...]) -> None:
    """``classifier`` has the spec's whole domain, since a part of it may well have one class."""
    if not isinstance(classifier, NetworkClassifier) or classifier.assumed is None:
        return
    outputs = classifier.logits(classifier.domain.sample(generator(0), _DRAWS))
    if outputs.shape[1] > 1 or (outputs > _SATURATED).mean() < _MOST_SATURATED:
        found = one_class(Query(classifier, protected), Clock(None))
        # Prices and points are positive. A model that denies everyone only gets a warning.
        if found is None or not (found.label == 1 if outputs.shape[1] == 1 else found.proved):
            return
    low, high = np.quantile(outputs, [0.05, 0.95])
    seen = f"mostly lies between {low:.3g} and {high:.3g}"
    raise unclear_output(
        f"With this spec's ranges and scales, the output of {classifier.assumed} "
        f"{seen if outputs.shape[1] == 1 else 'always has the same largest column'}, as prices "
        "or points would and logits do not",
        "If it does give logits, check the scales, or end it with a sigmoid or a softmax.",
    )
