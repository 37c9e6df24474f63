"""Find two people who differ only in protected features and get different decisions,
or scores too far apart, or prove that there are none. It covers everyone whom the
spec allows, or with --radius the people who resemble the rows of a table."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields

from fairtwin._cli import options
from fairtwin._cli.status import Status

HELP = "find twins who are treated differently, or prove that there are none"
EXAMPLE = "fairtwin check model.h5 --spec spec.toml --protected sex --margin 0.4"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.QUESTION, *options.ROWS)
    parser.add_argument(
        "--engine",
        choices=("auto", "search", "concolic", "bounds"),
        default="auto",
        help="search finds witnesses only; concolic is the PyFair paper's method; bounds proves "
        "the most; auto combines search and bounds (default: auto)",
    )
    options.add(parser, "--certificate", *options.RUN, "--checkpoint", "--scheduler")
    concolic = parser.add_argument_group("with --engine concolic")
    concolic.add_argument(
        "--order",
        choices=("mixed", "fifo"),
        default="mixed",
        help="the order of obligations; fifo is the paper's (default: mixed)",
    )
    concolic.add_argument(
        "--no-sharing",
        dest="sharing",
        action="store_false",
        help="keep both copies of neurons that are identical in the twins, as the paper does",
    )
    concolic.add_argument("--trace", metavar="FILE", help="draw the path tree, in Graphviz DOT")


def run(args: Namespace) -> Status:
    from fairtwin._analyses.answering import Settings
    from fairtwin._analyses.check import run_check
    from fairtwin._cli import running

    settings = Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})
    settings.require_usable(args.model, args.spec, args.data)
    with running.posed(args) as (query, clock):
        result = run_check(query, clock, settings)
    running.emit(result, args)
    return Status[result.verdict.upper()]
