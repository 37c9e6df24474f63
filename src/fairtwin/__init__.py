"""Find two people whom a neural network treats differently, or prove that there are none.

Only the names exported here are public.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

# Names are imported on first use, so that each command loads only what it needs.
_HOMES = {
    "AuditResult": "_results.audit",
    "CheckResult": "_results.check",
    "InputError": "_base.errors",
    "MeasureResult": "_results.measure",
    "RepairResult": "_results.repair",
    "Spec": "_readers.spec",
    "Twin": "_results.witness",
    "VerifyResult": "_results.verify",
    "Witness": "_results.witness",
    "WorstResult": "_results.worst",
    "assert_fair": "_analyses.assertion",
    "audit": "_analyses.audit.api",
    "check": "_analyses.check",
    "measure": "_analyses.measure.api",
    "repair": "_analyses.repair.api",
    "verify": "_analyses.verify",
    "worst": "_analyses.worst",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fairtwin' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"fairtwin.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(_HOMES)
