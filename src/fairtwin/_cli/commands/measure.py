"""Estimate the share of all possible people whose decision depends on the protected
features, prove bounds on it, and say who they mostly are."""

from argparse import ArgumentParser, Namespace

from fairtwin._base.clock import MEASURE_TIMEOUT
from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "find what share of all possible people is affected, and who"
EXAMPLE = "fairtwin measure model.h5 --spec spec.toml --witnesses 1000 --output pairs.csv"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.QUESTION)
    parser.add_argument(
        "--witnesses",
        type=int,
        metavar="N",
        help="write this many distinct witnesses to --output; the bounds then get one second",
    )
    parser.add_argument("--output", metavar="FILE", help="the CSV file for the witnesses")
    options.add(parser, *options.RUN, "--checkpoint", "--scheduler")
    parser.set_defaults(timeout=MEASURE_TIMEOUT)


def run(args: Namespace) -> Status:
    from fairtwin._analyses.measure.api import require_outputs, run_measure
    from fairtwin._cli import running
    from fairtwin._engines.workers import open_pool

    require_outputs(args.witnesses, args.output, args.checkpoint, args.model, args.spec)
    chosen = running.given(args, "seed witnesses output checkpoint")
    with (
        running.posed(args) as (query, clock),
        open_pool(args.workers, args.scheduler, clock) as pool,
    ):
        result = run_measure(query, clock, pool, **chosen)
    running.emit(result, args)
    return Status.UNKNOWN if result._cut_short else DONE
