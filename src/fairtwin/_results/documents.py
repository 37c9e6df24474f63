"""Results as JSON."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

#: The version of every ``to_dict()`` and ``--json`` object.
JSON_FORMAT = 1


def document(result: Any, names: str, **more: object) -> dict[str, Any]:
    """Return a result's whole object: ``fields``, between those that every result has."""
    black_box = bool(result._question and result._question.black_box)
    return {"format": JSON_FORMAT, "black_box": black_box} | fields(
        result, names, **more, seconds=result.seconds
    )


def fields(owner: object, names: str, **more: object) -> dict[str, Any]:
    """Return the attributes that ``names`` lists, less any leading underscore, and ``more``."""
    values = {name.lstrip("_"): getattr(owner, name) for name in names.split()} | more
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return dict(value)
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
