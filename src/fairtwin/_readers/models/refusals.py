"""The wording that all model readers share."""

import contextlib
from collections.abc import Iterator

from fairtwin._base.errors import InputError, quote

# What indexing into a malformed structure raises, here or in h5py, zipfile and NumPy.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Name ``place`` in any refusal, and refuse whatever turns out to be malformed there."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except _MALFORMED as error:
        raise damaged(error, f"{place}: ") from error


def damaged(problem: Exception | str, prefix: str = "") -> InputError:
    """Return the refusal for content that breaks the rules of its own format."""
    detail = problem if isinstance(problem, str) else describe(problem)
    return InputError(
        f"{prefix}this is damaged, cut short or laid out in an unknown way ({detail}). "
        "Save or copy the model again."
    )


def unsupported(what: str) -> InputError:
    """Return the refusal for a valid part of a model that has no exact reading."""
    return InputError(
        f"{what} is not supported. fairtwin reads dense layers, scaling and the usual "
        "activations: build the model from those, or move this step out of it."
    )


def describe(error: Exception) -> str:
    """Show another library's error on one short line."""
    return f"{type(error).__name__} {quote(str(error))}"


QUANTISED = "this model is quantised. Use the floating-point model that it was made from."
TREES = "this model is made of decision trees. Use a neural network or a logistic regression."
