"""The command as a real process, and a question that takes it a while."""

import contextlib
import itertools
import subprocess
import sys
import time

import numpy as np

from tests.support.cases import Case

PATIENCE = 30


@contextlib.contextmanager
def start(*arguments):
    command = [sys.executable, "-m", "fairtwin", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def tangle(widths, margin, seed=0):
    """A random deep network over real features. Its proofs need very many nodes."""
    rng = np.random.default_rng(seed)
    layers = [
        ((rng.normal(size=(b, a)) * (2 / a) ** 0.5).tolist(), (rng.normal(size=b) / 10).tolist())
        for a, b in itertools.pairwise(widths)
    ]
    features = [{"name": "p", "type": "integer", "min": 0, "max": 1}]
    features += [
        {"name": f"x{i}", "type": "real", "min": -2, "max": 2} for i in range(1, widths[0])
    ]
    case = Case(layers, features, ["p"], margin)
    middle = np.median(case.model.network.forward(rng.uniform(-2, 2, (999, widths[0]))))
    case.layers[-1][1][0] -= float(middle)
    return case


def endless():
    """No witness is found and no proof ends, in any time that a test has."""
    return tangle([16, 64, 64, 64, 1], margin=1.5)


def lengthy():
    """Fair, after some tens of thousands of nodes."""
    return tangle([7, 20, 20, 1], margin=1.05)
