"""Find the twins whose scores lie furthest on either side of the decision, and
prove a margin that no twins exceed. Stops when the two are within 1%."""

from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "find the most clear-cut witness, and prove that none is worse"
EXAMPLE = "fairtwin worst model.h5 --spec spec.toml --protected sex"


def configure(parser: ArgumentParser) -> None:
    question = (name for name in options.QUESTION if name != "--margin")
    options.add(parser, "model", *question, *options.ROWS, "--certificate")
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
