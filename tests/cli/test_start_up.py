"""Most of a quick ``check`` is start-up, so it may load only what it uses."""

import re
import subprocess
import sys

from fairtwin import _example

LIBRARIES = """
    catboost dask distributed email highspy importlib.metadata jinja2 keras lightgbm matplotlib
    numpy.ma onnx onnxruntime pandas polars pyarrow rich scipy sklearn torch xgboost z3
"""
PACKAGES = """
    _analyses.audit _analyses.drafting _analyses.measure _analyses.repair _analyses.report _checker
    _cli.commands.audit _engines.audit _engines.cluster _engines.concolic _engines.forest
    _engines.search.black_box _engines.semidefinite.engine _engines.shares _model.forest
    _presentation.report _readers.models.forests _readers.models.onnx _readers.models.pytorch
    _readers.models.runtimes _readers.tables _writers
"""


def test_check_on_a_network_loads_nothing_heavy():
    arguments = ["check", _example.MODEL, "--spec", _example.SPEC]
    command = [sys.executable, "-v", "-m", "fairtwin", *arguments]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.startswith("UNFAIR")
    loaded = set(re.findall(r"^import '([\w.]+)'", run.stderr, re.MULTILINE))
    assert {"gmpy2", "fairtwin._analyses.check"} <= loaded
    heavy = {*LIBRARIES.split(), *(f"fairtwin.{name}" for name in PACKAGES.split())}
    assert sorted(loaded & heavy) == []
