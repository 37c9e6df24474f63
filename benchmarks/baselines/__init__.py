"""What a competent user would try without fairtwin.

Each of ``MODULES`` has ``solve(problem)``, which returns a witness, returns ``None`` when it holds
that there is none, or raises ``GaveUpError``. None of them watches the time: the process is killed.
"""

#: The module of each tool.
MODULES = {"sampling": "sampling", "z3": "smt", "milp": "milp", "marabou": "marabou"}
NAMES = {"sampling": "sampling", "z3": "Z3", "milp": "MILP", "marabou": "Marabou"}


class GaveUpError(Exception):
    """The tool stopped with neither a witness nor a proof."""
