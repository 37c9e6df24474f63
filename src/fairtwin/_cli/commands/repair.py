"""Train a fairer copy of a network on your data, write it to a new file, and compare
the two on rows that the repair did not see."""

import sys
from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "write a fairer network, and compare it with the original"
EXAMPLE = "fairtwin repair model.h5 train.csv --spec spec.toml --output fair.h5"

_LABEL_NOTICE = (
    "fairtwin: the repair fitted the original's scores, not the --label column. Add --fit labels "
    "to learn from that column, or --fit scores to silence this notice."
)


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", "data", "--spec", "--protected", "--scores")
    parser.add_argument(
        "--label", metavar="COLUMN", help="the true outcomes, to compare accuracy, recall and AUC"
    )
    parser.add_argument(
        "--output",
        required=True,
        metavar="FILE",
        help="the new model, with the original's extension or .onnx",
    )
    parser.add_argument(
        "--method",
        choices=("blind", "retrain"),
        default="blind",
        help="blind cuts the protected inputs off, which is provably fair; retrain keeps them "
        "and trains on witnesses (default: blind)",
    )
    parser.add_argument(
        "--fit",
        choices=("scores", "labels"),
        help="stay close to the original's scores, or learn from the --label column "
        "(default: scores)",
    )
    options.add(parser, *options.RUN)


def run(args: Namespace) -> Status:
    from fairtwin._analyses.repair.api import run_repair
    from fairtwin._cli import running

    chosen = running.given(args, "label scores output method seed workers")
    chosen["fit"] = args.fit or "scores"
    with running.interruptible_clock(args.timeout) as clock:
        protected = running.protected_from(args)
        result = run_repair(args.model, args.data, args.spec, clock, protected=protected, **chosen)
    if args.label is not None and args.fit is None:
        print(_LABEL_NOTICE, file=sys.stderr)
    running.emit(result, args)
    return DONE
