"""What a model that is only run cannot give, and how its results are worded."""

from fairtwin._model.black_box import BlackBox, not_read
from fairtwin._model.classifier import Classifier
from fairtwin._query.query import Query


def require_read(classifier: Classifier, **wishes: object) -> bool:
    """Tell whether it is a black box. If so, refuse the options given that only a proof can use."""
    if not isinstance(classifier, BlackBox):
        return False
    for name in (name for name, value in wishes.items() if value):
        option = f"--{name.replace('_', ' ')}"
        raise not_read(classifier.runner.source, classifier.obstacle, option, "Leave that out.")
    return True


def replayed(query: Query) -> str:
    """Say how a witness was confirmed."""
    how = "run on the model" if isinstance(query.classifier, BlackBox) else "replayed exactly"
    return f"Both twins were {how}."
