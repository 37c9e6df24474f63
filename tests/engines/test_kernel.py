"""The kernel's bridge to Python, and rules of its own that no small model reaches."""

import ctypes
import shutil
import subprocess

import pytest

from fairtwin._engines.kernel.library import check_layout, fields
from tests.support.places import ROOT

SURVEY = "int count depth", "* boxes"


def mirror(*groups):
    return type("_Survey", (ctypes.Structure,), {"_fields_": fields(*groups)})


@pytest.mark.parametrize(
    "groups",
    [
        SURVEY,
        (*SURVEY, "* ranges extra"),
        (*SURVEY, "*[3] ranges"),
        ("int depth count", *SURVEY[1:], "* ranges"),
    ],
    ids=["a field short", "a field more", "a wider field", "two swapped"],
)
def test_a_structure_that_differs_from_the_librarys_is_refused(groups):
    check_layout(mirror(*SURVEY, "* ranges"))
    with pytest.raises(ImportError, match="another Survey"):
        check_layout(mirror(*groups))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_individuals_in_a_cut_tail_are_not_counted_once_for_each_class(tmp_path):
    kernel, program = ROOT / "kernel", tmp_path / "program"
    parts = [*kernel.glob("trusted/ranges/*.c"), *kernel.glob("trusted/shares/*.c")]
    sources = [path for path in parts if path.name != "judging.c"]
    harness = ROOT / "tests/engines/overlapping_tails.c"
    subprocess.run(["cc", f"-I{kernel}", harness, *sources, "-lm", "-o", program], check=True)
    for classes in "234":
        # Below 0.1 the leads contradict each other, so only those from 0.1 to 0.3 are clear.
        assert 0.19 < float(subprocess.check_output([program, classes])) <= 0.2
