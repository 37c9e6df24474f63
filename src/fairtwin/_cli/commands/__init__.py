"""One module for each command, with ``HELP``, ``EXAMPLE``, ``configure`` and ``run``."""
