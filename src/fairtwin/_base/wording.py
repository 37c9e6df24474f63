"""Counts and long lists in sentences."""

from collections.abc import Iterable


def plural(noun: str, count: float) -> str:
    return noun if count == 1 else f"{noun}s"


def abridged(items: Iterable[str], most: int) -> str:
    """List the first few items, and count the rest."""
    texts = list(items)
    rest = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {rest} more" if rest > 0 else "")
