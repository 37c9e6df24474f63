"""Running a Python module as a measured child process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.runs import Record

_HERE = Path(__file__).resolve().parent


class RunError(Exception):
    """A run gave no figures."""


def run_module(module: str, *arguments: object, patience: float) -> Record:
    """Return the JSON object it prints, with ``status``, ``wall``, ``cpu`` and ``megabytes``.

    Without such an object it raises ``RunError``. It is killed after ``patience`` seconds.
    """
    done, measured = run_python("-m", module, *arguments, patience=patience)
    printed = [line for line in done.stdout.splitlines() if line.startswith("{")]
    if printed:
        return {**json.loads(printed[-1]), **measured}
    complaints = done.stderr.strip().splitlines()[-2:]
    raise RunError(" ".join(complaints) or f"exit status {measured['status']}")


def run_python(
    *arguments: object, patience: float
) -> tuple[subprocess.CompletedProcess[str], Record]:
    """Return what Python prints with these arguments, and what ``meter.py`` measures."""
    with tempfile.TemporaryDirectory() as scratch:
        figures = Path(scratch, "figures.json")
        meter = [sys.executable, "-IS", _HERE / "meter.py", figures, patience]
        command = [*meter, sys.executable, *arguments]
        done = subprocess.run(
            list(map(str, command)), cwd=_HERE.parent, capture_output=True, text=True, check=True
        )
        return done, json.loads(figures.read_text())
