"""Write one HTML page for a reviewer: the verdict, the worst twins, plots, the share
affected, the audit of your data, and what was assumed. It works offline and prints."""

from argparse import ArgumentParser, Namespace

from fairtwin._base.files import require_writable, write_bytes
from fairtwin._cli import options
from fairtwin._cli.status import Status

HELP = "put the verdict and the evidence on one HTML page"
EXAMPLE = "fairtwin report model.h5 --spec spec.toml --data applicants.csv --output report.html"

# The worst case and the share rarely close on a large model, so a report mostly uses all of this.
_TIMEOUT = 15.0
# Kept back from the analyses, unless that would leave them less than half of the time.
_DRAWING_SECONDS = 1.0


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", *options.QUESTION)
    parser.add_argument("--data", metavar="FILE", help="rows to audit: CSV, TSV, xlsx or Parquet")
    parser.add_argument("--output", required=True, metavar="FILE", help="the HTML file to write")
    options.add(parser, *options.RUN)
    parser.set_defaults(timeout=_TIMEOUT)


def run(args: Namespace) -> Status:
    from fairtwin._analyses.report.gather import gather
    from fairtwin._analyses.report.sources import identify
    from fairtwin._cli import running
    from fairtwin._results.report import ReportResult

    require_writable(args.output, (args.model, args.spec, args.data))
    with running.interruptible_clock(args.timeout) as clock:
        query = running.query_from(args)
        # Matplotlib is slow to load, so it is loaded on the clock, before the time is shared out.
        from fairtwin._presentation.report.page import render

        sources = identify(model=args.model, spec=args.spec, data=args.data)
        weights = query.network.fingerprint()
        time = clock.part(round(max(clock.remaining - _DRAWING_SECONDS, clock.remaining / 2), 2))
        findings = gather(query, args.data, time, seed=args.seed, workers=args.workers)
        write_bytes(args.output, render(findings, sources, weights, _repetition(args)).encode())
    running.emit(ReportResult(findings, args.output, clock.elapsed), args)
    return Status[findings.check.verdict.upper()]


def _repetition(args: Namespace) -> str:
    """Return the command that makes this report again."""
    from fairtwin._cli.invocation import command_line

    given = [
        ("--spec", args.spec),
        ("--data", args.data),
        *(("--protected", names) for names in args.protected or ()),
        *(("--where", condition) for condition in args.where),
        *(("--tolerance", amount) for amount in args.tolerance),
        ("--margin", None if args.margin == "0" else args.margin),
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
