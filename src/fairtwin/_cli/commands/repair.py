"""Train a fairer copy of a model on your data, write it to a new file, and compare
the two on rows that the repair did not see."""

from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "write a fairer model, and compare it with the original"
EXAMPLE = "fairtwin repair model.h5 train.csv --spec spec.toml --label approved --output fair.h5"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", "data", "--spec", "--protected")
    parser.add_argument("--label", required=True, metavar="COLUMN", help="the true outcomes")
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
    options.add(parser, *options.RUN)


def run(args: Namespace) -> Status:
    from fairtwin._analyses.repair.api import run_repair
    from fairtwin._cli import running

    chosen = {name: vars(args)[name] for name in ("label", "output", "method", "seed", "workers")}
    with running.interruptible_clock(args.timeout) as clock:
        protected = running.protected_from(args)
        result = run_repair(args.model, args.data, args.spec, clock, protected=protected, **chosen)
    running.emit(result, args)
    return DONE
