"""Find two people whom a model treats differently, or prove that there are none.

Only the names in ``__all__`` are public.
"""

import importlib as _importlib
import typing as _typing

from fairtwin._base.version import __version__ as __version__

# Names are imported on first use, so that each command loads only what it needs.
_HOMES = {
    "AuditResult": "_results.audit",
    "CheckResult": "_results.check",
    "InputError": "_base.errors",
    "MeasureResult": "_results.measure",
    "RepairResult": "_results.repair",
    "ReportResult": "_results.report",
    "Spec": "_analyses.spec",
    "Twin": "_results.witness",
    "VerifyResult": "_results.verify",
    "Witness": "_results.witness",
    "WorstResult": "_results.worst",
    "assert_fair": "_analyses.assertion",
    "audit": "_analyses.audit.api",
    "check": "_analyses.check",
    "measure": "_analyses.measure.api",
    "repair": "_analyses.repair.api",
    "report": "_presentation.report.api",
    "verify": "_analyses.verify",
    "worst": "_analyses.worst",
}

if _typing.TYPE_CHECKING:
    from fairtwin._analyses.assertion import assert_fair as assert_fair
    from fairtwin._analyses.audit.api import audit as audit
    from fairtwin._analyses.check import check as check
    from fairtwin._analyses.measure.api import measure as measure
    from fairtwin._analyses.repair.api import repair as repair
    from fairtwin._analyses.spec import Spec as Spec
    from fairtwin._analyses.verify import verify as verify
    from fairtwin._analyses.worst import worst as worst
    from fairtwin._base.errors import InputError as InputError
    from fairtwin._presentation.report.api import report as report
    from fairtwin._results.audit import AuditResult as AuditResult
    from fairtwin._results.check import CheckResult as CheckResult
    from fairtwin._results.measure import MeasureResult as MeasureResult
    from fairtwin._results.repair import RepairResult as RepairResult
    from fairtwin._results.report import ReportResult as ReportResult
    from fairtwin._results.verify import VerifyResult as VerifyResult
    from fairtwin._results.witness import Twin as Twin
    from fairtwin._results.witness import Witness as Witness
    from fairtwin._results.worst import WorstResult as WorstResult
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fairtwin' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"fairtwin.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
