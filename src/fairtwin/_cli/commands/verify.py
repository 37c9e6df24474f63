"""Check a certificate from 'check' or 'worst' against a model and a spec, with
no engine and no solver. The status is 0 if it is valid and 1 if it is rejected."""

from argparse import ArgumentParser, Namespace

from fairtwin._cli import options
from fairtwin._cli.status import DONE, Status

HELP = "check a certificate against a model and a spec"
EXAMPLE = "fairtwin verify proof.json model.h5 --spec spec.toml"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERTIFICATE", help="written by --certificate")
    options.add(parser, "model", "--spec")
    parser.add_argument("--data", metavar="FILE", help="the rows, for a proof that is about them")
    options.add(parser, "--scores", "--json")


def run(args: Namespace) -> Status:
    from fairtwin._analyses.verify import verify
    from fairtwin._cli import running

    result = verify(args.certificate, args.model, args.spec, data=args.data, scores=args.scores)
    running.emit(result, args)
    return DONE if result.valid else Status.UNFAIR
