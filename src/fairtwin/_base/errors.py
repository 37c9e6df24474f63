"""The error for bad input, and helpers that word it."""

import re
from collections.abc import Collection, Iterable

_MOST_LISTED = 12
_LONGEST_QUOTE = 80


class InputError(ValueError):
    """A file or option cannot be used. The message names the place and the remedy."""

    def __str__(self) -> str:
        # A message's own further lines are indented. Any other line break is part of a name.
        return "\n".join(map(printable, re.split(r"\n(?=  )", super().__str__())))


def quote(value: object) -> str:
    """Show a user's value in a message, cut short and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def printable(text: str) -> str:
    """Escape what could steer a terminal or forge a line of output, such as a line break."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that names the choice nearest to ``word``, or lists the choices."""
    import difflib

    names = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold()[:200], names, n=1)
    if nearest:
        return f"Did you mean {quote(names[nearest[0]])}?"
    listed = ", ".join(quote(name) for name in list(names.values())[:_MOST_LISTED])
    return f"Choose from {listed}{', ...' if len(names) > _MOST_LISTED else '.'}"


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"There is no {option} {quote(value)}. {suggest(value, choices)}")
