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
_REMEDY = (
    "fairtwin reads dense layers, scaling and the usual activations: build the model from those, "
    "or move this step out of it."
)
AS_REGRESSOR = 'write task = "regression" in the spec, or draft it with --task regression'


class UnsupportedError(InputError):
    """The model is sound, and its own framework can run it, but it has no exact reading."""

    def __init__(self, message: str, part: str = "") -> None:
        super().__init__(message)
        #: What stands in the way, as a noun phrase such as "the operator 'GRU'".
        self.part = part


class MalformedError(InputError):
    """The reader cannot follow the model. Unless its framework can, it is damaged."""


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Name ``place`` in any refusal, and refuse whatever turns out to be malformed there."""
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(f"{place}: {error}", error.part) from None
    except InputError as error:
        kind = MalformedError if isinstance(error, MalformedError) else InputError
        raise kind(f"{place}: {error}") from None
    except _MALFORMED as error:
        raise damaged(error, f"{place}: ") from error


def damaged(problem: Exception | str, prefix: str = "") -> InputError:
    """Return the refusal for content that breaks the rules of its own format."""
    detail = problem if isinstance(problem, str) else describe(problem)
    return MalformedError(
        f"{prefix}this is damaged, cut short or laid out in an unknown way ({detail}). "
        "Save or copy the model again."
    )


def unsupported(what: str, remedy: str = _REMEDY) -> UnsupportedError:
    """Return the refusal for a valid part of a model that has no exact reading."""
    return UnsupportedError(f"{what} is not supported. {remedy}", what.removesuffix(","))


def unclear_output(what: str, otherwise: str = "") -> InputError:
    """Return the refusal for scores that may be no logits. ``what`` is a clause that says why."""
    return InputError(
        f"{what}, so its decision is not defined. To check that number, {AS_REGRESSOR}. A cut-off "
        f"then goes in the spec's 'threshold'. {otherwise}".strip()
    )


def in_doubt(what: str = "a value") -> UnsupportedError:
    """Return the refusal for a lookup whose result depends on how the runtime rounds."""
    return unsupported(
        f"looking up {what}, where rounding decides which entry it gets,",
        "Move the boundaries away from such values, or make large numbers smaller before they "
        "reach the model.",
    )


def quantised() -> UnsupportedError:
    return UnsupportedError(
        "this model is quantised. Use the floating-point model that it was made from.",
        "its quantised weights",
    )


def describe(error: Exception) -> str:
    """Show another library's error on one short line."""
    return f"{type(error).__name__} {quote(str(error))}"
