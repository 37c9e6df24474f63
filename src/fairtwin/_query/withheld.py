"""Questions that the spec settles alone, because the model never receives what twins differ in."""

from fairtwin._query.query import Query

#: The method of such a proof in a certificate. It has no content.
WITHHELD = "withheld"


def is_withheld(query: Query) -> bool:
    """Tell whether any two twins are one and the same input to the model."""
    features = query.domain.features
    return not query.loose and not any(features[index].input for index in query.protected)
