"""How the checker says no."""


class RejectedError(Exception):
    """The certificate does not prove its claim. The message says which step failed."""
