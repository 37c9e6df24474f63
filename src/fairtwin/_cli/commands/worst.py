"""Find the twins whom the model treats most differently, and prove a limit that no
twins exceed. Stops when the two are within 1%."""

from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "find the twins who are treated most differently, and prove that none are worse"
EXAMPLE = "fairtwin worst model.h5 --spec spec.toml --protected sex"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.TWINS)
    parser.add_argument(
        "--of",
        choices=("margin", "gap", "ratio"),
        help="what to maximise: how clearly the decision changes, or the difference or the ratio "
        "of the scores (default: margin, or gap for a regressor with no threshold)",
    )
    parser.set_defaults(maximising=True)
    options.add(parser, *options.ROWS, "--certificate")
    options.add(parser, *options.RUN, "--checkpoint", "--scheduler")


def run(args: Namespace) -> Status:
    from fairtwin._analyses.worst import run_worst
    from fairtwin._base.files import require_distinct_outputs
    from fairtwin._cli import running
    from fairtwin._engines.workers import open_pool

    require_distinct_outputs(
        (args.certificate, args.checkpoint), (args.model, args.spec, args.data)
    )
    chosen = running.given(args, "seed certificate checkpoint")
    with (
        running.posed(args) as (query, clock),
        open_pool(args.workers, args.scheduler, clock) as pool,
    ):
        result = run_worst(query, clock, pool, **chosen)
    running.emit(result, args)
    return Status.UNKNOWN if result._cut_short else DONE
