"""Find two people who differ only in protected features and get different labels,
or prove that the whole domain holds no such pair."""

from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import Status

HELP = "find twins with different labels, or prove that there are none"
EXAMPLE = "fairtwin check model.h5 --spec spec.toml --protected sex --margin 0.4"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.QUESTION, *options.RUN)


def run(args: Namespace) -> Status:
    from fairtwin._analyses.check import run_check
    from fairtwin._cli import running

    with running.interruptible_clock(args.timeout) as clock:
        result = run_check(running.query_from(args), clock, seed=args.seed)
    running.emit(result, args)
    return Status[result.verdict.upper()]
