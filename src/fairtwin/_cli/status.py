"""Exit statuses."""

import enum


class Status(enum.IntEnum):
    FAIR = 0
    UNFAIR = 1
    BAD_INPUT = 2
    UNKNOWN = 3
    # Python's own status for an uncaught error is 1, which would read as a verdict.
    CRASH = 70
    INTERRUPTED = 130
    BROKEN_PIPE = 141


DONE = Status.FAIR
