"""Find the rows of a table that would get another decision, or a score too far away,
if only their protected features were different. Also compare how the groups fare."""

from argparse import ArgumentParser, Namespace

from fairtwin._base.files import require_writable
from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "find the real people in a table who have a twin who is treated differently"
EXAMPLE = "fairtwin audit model.h5 applicants.csv --spec spec.toml --output results.csv"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", "data", *options.QUESTION, "--scores")
    parser.add_argument(
        "--label", metavar="COLUMN", help="the true outcomes, for accuracy and error rates by group"
    )
    parser.add_argument(
        "--min-impact-ratio",
        metavar="R",
        help="also fail if a group's rate of the spec's favourable label is under R times the "
        "highest group's; 0.8 is the four-fifths rule",
    )
    parser.add_argument(
        "--engine",
        choices=("auto", "concolic"),
        default="auto",
        help="both are exact; concolic explores each row's paths, and is slower (default: auto)",
    )
    parser.add_argument("--output", metavar="FILE", help="write each row's result and twin as CSV")
    options.add(parser, *options.RUN, "--scheduler")


def run(args: Namespace) -> Status:
    from fairtwin._analyses.audit.api import run_audit
    from fairtwin._cli import running

    if args.output is not None:
        require_writable(args.output, (args.model, args.data, args.spec))
    chosen = running.given(args, "label min_impact_ratio engine output seed workers scheduler")
    with running.posed(args, with_rows=False) as (query, clock):
        result = run_audit(query, args.data, clock, **chosen)
    running.emit(result, args)
    if result.discriminated or result.impact_gate == "failed":
        return Status.UNFAIR
    return DONE if result.complete and result.impact_gate != "unknown" else Status.UNKNOWN
