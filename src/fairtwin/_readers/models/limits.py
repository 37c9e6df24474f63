"""How large a model may be. Each limit is checked before the memory is taken."""

from fairtwin._base.files import MEGABYTE
from fairtwin._readers.models.refusals import UnsupportedError

#: Bytes in a model file, and in the unpacked weights of an archive.
LARGEST_FILE = 128 * MEGABYTE
#: Bytes in the JSON that describes a Keras model's layers.
LARGEST_CONFIG = 8 * MEGABYTE
MOST_PARAMETERS = 4_000_000
#: Numbers computed while layers are folded together.
MOST_FOLDED = 4 * MOST_PARAMETERS
#: Values in one layer, or in the input.
WIDEST = 20_000
#: Layers, operators or pipeline steps.
MOST_STEPS = 2_000
#: Models within models, or pipelines within pipelines.
DEEPEST_NESTING = 16


def require_at_most(count: int, limit: int, what: str) -> None:
    """Refuse a model that has more than ``limit`` of ``what``."""
    if count > limit:
        raise UnsupportedError(
            f"the model has more than {limit:,} {what}, which is the limit. "
            "Check that this is the right model, or use a smaller one.",
            f"its size, more than {limit:,} {what}",
        )


class Allowance:
    """A limit on a running total."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit, self._what, self._spent = limit, what, 0

    def spend(self, count: int = 1) -> None:
        self._spent += count
        require_at_most(self._spent, self._limit, self._what)
