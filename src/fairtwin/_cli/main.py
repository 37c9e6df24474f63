"""The ``fairtwin`` command."""

import argparse
import importlib
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

from fairtwin._base.errors import InputError, printable
from fairtwin._base.version import __version__
from fairtwin._cli import commands, streams
from fairtwin._cli.status import Status

_COMMANDS = ("demo", "init", "check", "audit", "worst", "measure", "verify", "report", "repair")
_DESCRIPTION = """\
Twins are two people who differ only in a protected feature, such as sex.
fairtwin finds twins whom a model treats differently, or proves that there
are none. A spec is the file that names the model's inputs and their ranges.

Start with: fairtwin demo"""
_STATUSES = "exit status: 0 fair or done, 1 unfair, 2 bad input, 3 unknown"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parser(names: Sequence[str] = _COMMANDS) -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    # Abbreviations would stop working whenever an option is added.
    parser = _Parser(
        "fairtwin",
        description=_DESCRIPTION,
        epilog=_STATUSES,
        formatter_class=style,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fairtwin {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        command = choices.add_parser(
            name,
            help=module.HELP,
            description=module.__doc__,
            epilog=f"example:\n  {module.EXAMPLE}\n\n{_STATUSES}",
            formatter_class=style,
            allow_abbrev=False,
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # The work is spread over threads of our own, which BLAS's threads would only fight.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A result says why it fell short. The log of a library, such as Dask's, would bury that.
    logging.disable(logging.ERROR)
    arguments = sys.argv[1:] if arguments is None else arguments
    with streams.guarded_errors():
        try:
            with streams.guarded_output():
                return _run(arguments)
        except InputError as error:
            _complain(error)
            return Status.BAD_INPUT
        except streams.OutputError as error:
            # A reader that has seen enough, such as head, expects silence.
            if error.reader_left:
                return Status.BROKEN_PIPE
            _complain(error)
            return Status.BAD_INPUT
        except KeyboardInterrupt:
            _complain("interrupted before there was a result.")
            return Status.INTERRUPTED
        except Exception:
            print(*map(printable, traceback.format_exc().splitlines()), sep="\n", file=sys.stderr)
            _complain("this is a bug, not a verdict. Please report it.")
            return Status.CRASH


def _run(arguments: Sequence[str]) -> int:
    # Only the help needs the commands that are not run.
    parser = _parser([name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS)
    args = parser.parse_args(arguments)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return Status.BAD_INPUT
    return int(args.run(args))


def _complain(message: object) -> None:
    print(f"fairtwin: {message}", file=sys.stderr, flush=True)
