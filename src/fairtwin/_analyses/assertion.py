"""A gate for test suites."""

from typing import Any

from fairtwin._analyses.check import check
from fairtwin._analyses.spec import Spec
from fairtwin._base.files import PathLike
from fairtwin._results.check import CheckResult


def assert_fair(model: object, spec: Spec | PathLike, **options: Any) -> CheckResult:
    """Raise ``AssertionError`` unless ``check`` proves the model fair. ``unknown`` fails too.

    The options are those of ``check``. The message shows the twins, or what was covered.
    """
    __tracebackhide__ = True
    result = check(model, spec, **options)
    if result.verdict != "fair":
        raise AssertionError(str(result))
    return result
