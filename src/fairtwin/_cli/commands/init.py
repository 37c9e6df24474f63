"""Draft a commented spec from the rows that the model was trained on.

With --scores, the spec is found from the model's own predictions, and written
only if it reproduces them. Without, say how the columns were prepared for the
model: a label column then shows whether that is right, and a recipe that does
better is named."""

import os
from argparse import ArgumentParser, Namespace

from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError
from fairtwin._base.files import require_writable, write_bytes
from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "draft a spec from a model and its training data"
EXAMPLE = "fairtwin init model.h5 train.csv --output spec.toml --scores predicted"


def configure(parser: ArgumentParser) -> None:
    options.add(parser, "model", "data")
    add = parser.add_argument
    add("--output", required=True, metavar="FILE", help="the spec to write")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--label", metavar="COLUMN", help="the column of true outcomes (default: a guess)")
    add(
        "--protected",
        action="append",
        metavar="A,B",
        help="the protected features (default: a guess)",
    )
    add("--favourable", metavar="LABEL", help="the label that a person wants, for impact ratios")
    add(
        "--task",
        metavar="TASK",
        help="regression, for a model that predicts a number and does not say so",
    )
    add("--rules", action="store_true", help="turn on the rules that hold in every row")
    add(
        "--shift",
        action="append",
        metavar="A,B",
        help="numbers that move with the protected features, by the means of the groups",
    )
    options.add(parser, "--scores", "--json")

    add = parser.add_argument_group("how the columns were prepared for the model").add_argument
    add(
        "--columns",
        action="append",
        metavar="A,B",
        help="the columns that the model takes, in its order "
        "(default: all but labels and identifiers)",
    )
    add("--drop", action="append", metavar="A,B", help="columns that the model does not take")
    add(
        "--encoding",
        action="append",
        default=[],
        metavar="[COLUMN=]KIND",
        help="ordinal (default), one-hot or drop-first: for all columns of text, "
        "or for one column of text or numbers; repeatable",
    )
    add(
        "--order",
        metavar="ORDER",
        help="one-hot-last (default, as pandas.get_dummies), one-hot-first, "
        "numbers-first, categories-first, or table (default with --columns)",
    )
    add(
        "--scale",
        action="append",
        default=[],
        metavar="[COLUMN=]KIND",
        help="none (default), standard, min-max or robust: for all columns of numbers, "
        "or for one column; repeatable",
    )
    add(
        "--scale-categories",
        action="store_true",
        help="the scaler ran after the encoder, on all inputs",
    )


def run(args: Namespace) -> Status:
    from fairtwin._analyses.drafting.draft import draft_spec
    from fairtwin._analyses.drafting.request import Options
    from fairtwin._cli import running
    from fairtwin._cli.invocation import command_line
    from fairtwin._results.draft import DraftResult

    require_writable(args.output, [args.model, args.data])
    if os.path.lexists(args.output) and not args.overwrite:
        raise InputError(f"{args.output}: the file exists. Choose another name, or --overwrite.")
    chosen = Options(
        label=args.label,
        protected=running.protected_from(args),
        columns=",".join(args.columns or ()),
        drop=",".join(args.drop or ()),
        encoding=args.encoding,
        order=args.order,
        scale=args.scale,
        scale_categories=args.scale_categories,
        scores=args.scores,
        rules=args.rules,
        task=args.task,
        shift=",".join(args.shift or ()),
        favourable=args.favourable,
        command=lambda recipe: command_line(*_without_recipe(args), *recipe),
    )
    clock = Clock()
    draft = draft_spec(args.data, args.model, chosen)
    write_bytes(args.output, draft.text.encode())
    command = command_line(
        "worst" if draft.regression else "check", args.model, "--spec", args.output
    )
    running.emit(DraftResult(draft, args.output, command, clock.elapsed), args)
    return DONE


def _without_recipe(args: Namespace) -> list[str]:
    """Return the arguments that a suggestion keeps. It replaces the draft, if one was written."""
    from fairtwin._analyses.drafting.recipe import option

    words = ["init", args.model, args.data, *option("--output", args.output), "--overwrite"]
    for flag, values in (
        ("--label", [args.label] * bool(args.label)),
        ("--task", [args.task] * bool(args.task)),
        ("--protected", args.protected),
        ("--favourable", [args.favourable] * bool(args.favourable)),
        ("--shift", args.shift),
        ("--columns", args.columns),
    ):
        words += [word for value in values or () for word in option(flag, value)]
    return words + ["--rules"] * args.rules
