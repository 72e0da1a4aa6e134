"""The command line. Data go to standard output, and all else to standard error."""

import importlib
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pcdmx
from pcdmx import _native
from pcdmx._cli.failures import reported
from pcdmx._cli.parser import Parser
from pcdmx._cli.streams import standard_streams, whole_writes
from pcdmx._support.signals import Terminated, die_of, unwinding_on_sigterm

# Each is a module here, with `add_arguments` and `run`. Only the one in use is imported.
_COMMANDS = {
    "tabulate": "tabulate the pair action",
    "plot": "draw saved tables or simulations",
    "levels": "find the pair's lowest energy levels",
    "simulate": "simulate many particles",
    "combine": "add up independent runs of one simulation",
    "extrapolate": "take saved runs to zero timestep",
    "include": "print the folder of the C and Fortran library",
    "paper": "reproduce the paper's results",
    "legacy": "stand in for the published program",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, even with a warning; 2 for bad input; 1 for any other failure.

    After Ctrl-C or SIGTERM the process dies of that signal.
    """
    with unwinding_on_sigterm(), standard_streams():
        try:
            _run(sys.argv[1:] if argv is None else argv)
        except KeyboardInterrupt as stop:
            number = signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT
            print("pcdmx: interrupted", file=sys.stderr, flush=True)
            die_of(number)
            return 128 + number  # a container's first process outlives its own signals
        except BrokenPipeError:  # as after `| head`
            return 141
        except Exception as error:
            return reported(error)
    return 0


def _run(words: Sequence[str]) -> None:
    arguments = vars(_parser(words).parse_args(words))
    if sys.stdout is None and not {"output", "files"} & set(arguments):  # `plot` takes files
        raise ValueError("standard output is closed; send it to a file, or to /dev/null")
    with warnings.catch_warnings(), whole_writes():
        warnings.simplefilter("always", pcdmx.ConvergenceWarning)
        warnings.showwarning = _show_warning
        arguments.pop("run")(**arguments)
    if sys.stdout is not None:
        sys.stdout.flush()


def _parser(words: Sequence[str]) -> Parser:
    purpose = "The pair action of two particles on a sphere, and path-integral simulations of many."
    parser = Parser(prog="pcdmx", description=purpose)
    threading = "OpenMP" if _native.OPENMP else "no OpenMP"
    version = f"pcdmx {pcdmx.__version__} ({_native.level()} kernels, {threading})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    chosen = next((word for word in words if word in _COMMANDS), None)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == chosen:
            module = importlib.import_module(f"pcdmx._cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pcdmx: warning: {message}", file=sys.stderr)
