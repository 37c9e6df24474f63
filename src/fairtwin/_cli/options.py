"""The options that commands share. Nothing heavy is imported, so that ``--help`` is instant."""

from argparse import ArgumentParser
from typing import Any

from fairtwin._base.clock import DEFAULT_TIMEOUT

_OPTIONS: dict[str, dict[str, Any]] = {
    "model": {"metavar": "MODEL", "help": "a file of XGBoost, LightGBM, CatBoost, Keras or ONNX"},
    "data": {"metavar": "DATA", "help": "the rows: CSV, TSV, xlsx or Parquet"},
    "--spec": {
        "required": True,
        "metavar": "FILE",
        "help": "the TOML file that describes the model's inputs; 'fairtwin init' drafts one",
    },
    "--protected": {
        "action": "append",
        "metavar": "A,B",
        "help": "the features in which twins differ (default: the spec's)",
    },
    "--where": {
        "action": "append",
        "default": [],
        "metavar": "COND",
        "help": "look only where age=30..35, age=30, 'age>=30' or race=White,Black; repeatable",
    },
    "--tolerance": {
        "action": "append",
        "default": [],
        "metavar": "NAME=AMOUNT",
        "help": "let a numeric feature differ between twins by up to this much; repeatable",
    },
    "--margin": {
        "default": "0",
        "metavar": "M",
        "help": "count a change of decision only if it is this clear, in log-odds; 0.405 means "
        "from under 40%% to over 60%% (default: 0)",
    },
    "--gap": {
        "metavar": "G",
        "help": "count twins whose scores differ by more than G, whatever their decisions; 0.05 "
        "means five percentage points, and for a price G is in money",
    },
    "--ratio": {
        "metavar": "R",
        "help": "count twins if one has over R times the other's odds, or for a price over R "
        "times the other's price; 1.1 means 10%% more",
    },
    "--data": {
        "metavar": "FILE",
        "help": "real rows, so that the twins who are shown resemble one of them",
    },
    "--scores": {
        "metavar": "COLUMN",
        "help": "the data's column of the model's own probabilities or predictions (A,B,C for "
        "more than two classes), which the spec must reproduce",
    },
    "--radius": {
        "metavar": "R",
        "help": "with --data: look only at people within R standard deviations of a row in each "
        "number, and with its categories; 0.25 is a good start",
    },
    "--changes": {
        "type": int,
        "metavar": "K",
        "help": "with --data: let up to K of a row's features, at most 3, take any value",
    },
    "--timeout": {
        "type": float,
        "default": DEFAULT_TIMEOUT,
        "metavar": "SECONDS",
        "help": "stop after this long and report what was covered (default: %(default)g)",
    },
    "--seed": {"type": int, "default": 0, "metavar": "N", "help": "for random draws (default: 0)"},
    "--workers": {"type": int, "metavar": "N", "help": "threads to use (default: one a core)"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster"},
    "--certificate": {
        "metavar": "FILE",
        "help": "write the proof or witness, for 'fairtwin verify'",
    },
    "--checkpoint": {
        "metavar": "FILE",
        "help": "save open work here, and resume from it if it exists",
    },
    "--json": {"action": "store_true", "help": "print one JSON object instead of text"},
}

TWINS = ("--spec", "--protected", "--where", "--tolerance")
QUESTION = (*TWINS, "--margin", "--gap", "--ratio")
ROWS = ("--data", "--radius", "--changes", "--scores")
RUN = ("--timeout", "--seed", "--workers", "--json")


def add(parser: ArgumentParser, *names: str) -> None:
    """Give a command some of the shared arguments."""
    for name in names:
        parser.add_argument(name, **_OPTIONS[name])
