"""Show a witness and a proof on a bundled loan model, and what to try next."""

import json
from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "show unfair twins and a proof, on a bundled loan model"
EXAMPLE = "fairtwin demo"

# From under 30% to over 70%, which reads well and is beyond the model's worst witness.
_MARGIN = 0.847


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "--json")


def run(args: Namespace) -> Status:
    from fairtwin._analyses.check import run_check
    from fairtwin._analyses.posing import build_query
    from fairtwin._base.clock import DEFAULT_TIMEOUT
    from fairtwin._cli import running
    from fairtwin._example import DATA, MODEL, SPEC
    from fairtwin._presentation import terminal
    from fairtwin._results.demo import DemoResult

    with running.interruptible_clock(DEFAULT_TIMEOUT) as clock:
        plain, clear_cut = (
            run_check(build_query(MODEL, SPEC, margin=margin, data=DATA), clock.part())
            for margin in (0, _MARGIN)
        )
    result = DemoResult(plain, clear_cut, _next_steps(), clock.elapsed)
    if args.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        for number, view in enumerate(result.views()):
            print(end="\n" if number else "")
            terminal.show(view)
    return Status.UNKNOWN if "unknown" in (plain.verdict, clear_cut.verdict) else DONE


def _next_steps() -> tuple[tuple[str, str], ...]:
    from fairtwin._cli.invocation import command_line
    from fairtwin._example import DATA, MODEL, SPEC

    inputs = (MODEL, "--spec", SPEC)
    near = ("--data", DATA, "--radius", 0.25)
    steps = {
        "Does age matter too?": ("check", *inputs, "--protected", "age"),
        "Which of 600 applicants are affected?": ("audit", MODEL, DATA, "--spec", SPEC),
        "How bad is the worst case, among people like them?": ("worst", *inputs, *near),
        "What share of all inputs is affected?": ("measure", *inputs, "--timeout", 5),
        "All of it on one page:": ("report", *inputs, "--data", DATA, "--output", "loan.html"),
        "Your own model starts with a spec:": ("init", "--help"),
    }
    return tuple((purpose, command_line(*arguments)) for purpose, arguments in steps.items())
