"""The command line. Data go to standard output, and all else to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pcdmx import _native
from pcdmx._cli import legacy, levels, paper, plot, simulate, tabulate
from pcdmx._cli.options import Parser
from pcdmx._support.problems import ConvergenceWarning
from pcdmx._support.version import __version__

_COMMANDS = (tabulate, plot, levels, simulate, paper, legacy)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, even with a warning; 2 for bad input; 130 after Ctrl-C."""
    try:
        arguments = vars(_parser().parse_args(argv))
        with warnings.catch_warnings():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = _show_warning
            arguments.pop("run")(**arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("pcdmx: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"pcdmx: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    return 0


def _parser() -> Parser:
    parser = Parser(prog="pcdmx", description="The pair action of two charges on a sphere.")
    threading = "OpenMP" if _native.OPENMP else "no OpenMP"
    version = f"pcdmx {__version__} ({_native.level()} kernels, {threading})"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pcdmx: warning: {message}", file=sys.stderr)
