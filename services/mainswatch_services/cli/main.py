"""Chooses the command, and turns a bad input into a message and exit status 2.

Each command is a module of this package with `add_arguments(parser)` and `run(args) -> int`. Only the
chosen one is imported, so that `--help` answers at once.
"""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from mainswatch import InputError, __version__
from mainswatch_services.cli.output import print_warnings, printable

COMMANDS = {
    "demo": "watch a simulated network, burst a pipe and see it found",
    "check": "read an EPANET model, solve it, and name what will hurt later",
    "place": "choose where sensors should go",
    "redeploy": "list the moves that would do a fleet of sensors most good",
    "analyze": "find leaks and faulty sensors in files of readings",
    "score": "compare a report with the leaks that were found and repaired",
    "run": "run the live services",
    "load-history": "store files of past readings, so that the live services start with a baseline",
    "user": "give someone a password or a token for the live services, or take it away",
    "backup": "copy the live services' state and readings into one file, while they run",
    "restore": "put a backup into an empty data folder, and its readings into the store",
    "simulate": "play simulated gateways, to a broker or to files",
    "srpn": "choose the pipes to replace so that critical customers keep water after an earthquake",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: BLAS threads cost more than they give, and make sums depend on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # ids and units may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="mainswatch",
        description="Leak detection, sensor placement and seismic planning for water networks.",
    )
    parser.add_argument("--version", action="version", version=f"mainswatch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON document instead")
            command.set_defaults(run=module.run)
    args = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print_warnings([str(message)])
            return int(args.run(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        problem = str(error)
    except OSError as error:
        cause = error.strerror or str(error)
        if isinstance(error, FileExistsError):
            cause = "a file has that name, where a folder is needed. Give another."
        problem = f"{error.filename}: {cause}" if error.filename else cause
    except KeyboardInterrupt:
        return 130
    print(f"mainswatch {args.command}:", "\n".join(map(printable, problem.split("\n"))), file=sys.stderr)
    return 2
