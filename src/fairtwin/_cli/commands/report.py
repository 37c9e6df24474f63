"""Write one HTML page for a reviewer: the verdict, the worst twins, plots, the share
affected, the audit of your data, and what was assumed. It works offline and prints."""

from argparse import ArgumentParser, Namespace

from fairtwin._base.clock import REPORT_TIMEOUT
from fairtwin._cli import options
from fairtwin._cli.status import Status

HELP = "put the verdict and the evidence on one HTML page"
EXAMPLE = "fairtwin report model.h5 --spec spec.toml --data applicants.csv --output report.html"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.QUESTION)
    parser.add_argument("--data", metavar="FILE", help="real rows to audit, and to search from")
    options.add(parser, "--radius", "--changes", "--scores")
    parser.add_argument(
        "--label", metavar="COLUMN", help="the true outcomes, for accuracy and error rates by group"
    )
    parser.add_argument("--output", required=True, metavar="FILE", help="the HTML file to write")
    options.add(parser, *options.RUN)
    parser.set_defaults(timeout=REPORT_TIMEOUT)


def run(args: Namespace) -> Status:
    from fairtwin._cli import running
    from fairtwin._presentation.report.api import Request, run_report

    files = args.model, args.spec, args.data, args.output
    request = Request(*files, _repetition(args), args.radius, args.changes, args.label)
    request.require_writable()
    # The report reads the table itself.
    with running.posed(args, with_rows=False) as (query, clock):
        result = run_report(query, request, clock, seed=args.seed, workers=args.workers)
    running.emit(result, args)
    return Status[result.verdict.upper()]


def _repetition(args: Namespace) -> str:
    """Return the command that makes this report again."""
    from fairtwin._cli.invocation import command_line

    given = [
        ("--spec", args.spec),
        ("--data", args.data),
        ("--scores", args.scores),
        ("--label", args.label),
        *(("--protected", names) for names in args.protected or ()),
        *(("--where", condition) for condition in args.where),
        *(("--tolerance", amount) for amount in args.tolerance),
        ("--margin", None if args.margin == "0" else args.margin),
        ("--gap", args.gap),
        ("--ratio", args.ratio),
        ("--radius", args.radius),
        ("--changes", args.changes),
        ("--timeout", f"{args.timeout:g}"),
        ("--seed", args.seed),
        ("--workers", args.workers),
        ("--output", args.output),
    ]
    words: list[object] = []
    for option, value in given:
        if value is not None:
            # On its own, a value that starts with a dash would read as an option.
            words += [f"{option}={value}"] if str(value).startswith("-") else [option, value]
    return command_line("report", args.model, *words)
