"""The public ``Spec``: a description of the model's inputs."""

import os
import warnings
from collections.abc import Iterable, Mapping

from fairtwin._base.errors import InputError, printable
from fairtwin._base.files import MEGABYTE, PathLike, read_bytes, write_bytes
from fairtwin._readers.spec_format import SpecContent, parse_spec
from fairtwin._readers.text import decode

_LARGEST_FILE = 4 * MEGABYTE


class Spec:
    """Which inputs are valid, how they reach the model, and which features are protected.

    ``Spec(text)`` takes the TOML text of a spec file.
    """

    def __init__(self, text: str, *, source: str = "the spec") -> None:
        if not isinstance(text, str) or (text.endswith(".toml") and "=" not in text):
            raise InputError("Spec(text) takes TOML text. Read a file with Spec.load(path).")
        self._text = text.removeprefix("\ufeff")
        self._source = source
        self._content = parse_spec(self._text, source)

    @classmethod
    def load(cls, path: PathLike) -> "Spec":
        """Read a spec file."""
        try:
            text = decode(read_bytes(path, "spec", _LARGEST_FILE))
        except UnicodeDecodeError:
            raise InputError(
                f"{path}: this is not UTF-8 text. Name the spec, a TOML file, and save it as UTF-8."
            ) from None
        return cls(text.replace("\r\n", "\n").replace("\r", "\n"), source=str(path))

    @classmethod
    def from_data(
        cls,
        data: object,
        *,
        model: object | None = None,
        label: str | None = None,
        protected: str | Iterable[str] | None = None,
        columns: str | Iterable[str] | None = None,
        drop: str | Iterable[str] = (),
        encoding: str | Iterable[str] | Mapping[str, str] = "ordinal",
        order: str | None = None,
        scale: str | Iterable[str] | Mapping[str, str] = "none",
        scale_categories: bool = False,
        scores: str | Iterable[str] | None = None,
        rules: bool = False,
        task: str | None = None,
        shift: str | Iterable[str] = (),
        favourable: str | int | None = None,
    ) -> "Spec":
        """Draft a spec from the training rows, a data frame or a path, as ``fairtwin init`` does.

        Args:
            model: If given, its width must match, and its own columns and categories are used.
                With a label, a ``UserWarning`` tells of an accuracy that suggests a wrong recipe.
            label: The column of true outcomes. By default a guess.
            protected: The protected features. By default a guess. One that the model does not
                take gets ``input = false``.
            columns: The columns that the model takes, in its order. By default all but the
                label and identifiers.
            drop: Columns that the model does not take.
            encoding: "ordinal", "one-hot" or "drop-first" for all columns of text; a mapping
                from columns to these; or both, like ``["one-hot", "sex=ordinal"]``.
            order: "one-hot-last" (the default, as ``pandas.get_dummies``), "one-hot-first",
                "numbers-first", "categories-first" or "table" (the default with ``columns``).
            scale: "none", "standard", "min-max" or "robust", fitted to the rows: for all columns
                of numbers, or for single columns as with ``encoding``.
            scale_categories: Whether the scaler ran after the encoder, on all inputs.
            scores: The column of the model's own predictions, or one for each class's probability.
                The recipe is then found from them, and ``InputError`` says if none matches.
            rules: Whether to turn on the rules that hold in every row. Otherwise they are comments.
            task: "regression" for a model that predicts a number and does not say so itself.
            shift: Numbers that move with the protected features, by the means of the groups.
            favourable: The label that a person wants.

        The spec's comments list every guess, so print it and read it.
        """
        from fairtwin._analyses.drafting.draft import SOURCE, draft_spec
        from fairtwin._analyses.drafting.request import Options

        options = Options(
            label,
            protected,
            columns,
            drop,
            encoding,
            order,
            scale,
            scale_categories,
            scores,
            rules,
            task,
            shift,
            favourable,
        )
        draft = draft_spec(data, model, options)
        for warning in draft.warnings:
            warnings.warn(printable(warning), stacklevel=2)
        return cls(draft.text, source=SOURCE)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the spec, with its comments. An existing file is kept unless ``overwrite``."""
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path}: the file exists. Choose another name, or overwrite=True.")
        write_bytes(path, self._text.encode())

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<Spec of {len(self._content.domain.features)} features>"


def read_spec(spec: Spec | PathLike) -> tuple[SpecContent, str]:
    """Return the content of a spec or spec file, and its name for messages."""
    if isinstance(spec, str | os.PathLike):
        spec = Spec.load(spec)
    if not isinstance(spec, Spec):
        raise InputError(f"The spec must be a path or a Spec, not a {type(spec).__name__}.")
    return spec._content, spec._source
