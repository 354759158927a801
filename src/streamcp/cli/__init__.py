"""The `streamcp` command.

Each module here whose name has no leading underscore is one command. Its docstring is its help,
`add_arguments(parser)` declares its options, and `run(args)` returns its exit status.
"""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from streamcp import __version__, online
from streamcp.cli._examples import EXAMPLES
from streamcp.cli._flags import Once, tell_of_repeats
from streamcp.cli._terminal import dated_warnings, tell, warnings
from streamcp.errors import SettingError, StreamcpError

__all__ = ["main"]

_BAD_INPUT = 2
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return 0
    except StreamcpError as error:
        tell(f"error: {error}")
        return _BAD_INPUT
    except OSError as error:
        tell(f"error: {error.filename or 'cannot read or write'}: {error.strerror or error}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return _BAD_INPUT
    except MemoryError as error:
        error.__traceback__ = None  # its frames hold what filled the memory
        tell("error: out of memory; read fewer series with --value or --only, or lower --history")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status


def _run(arguments: list[str]) -> int:
    parser = _build_parser(arguments[0] if arguments else None)
    warnings.clear()
    dated_warnings.clear()
    try:
        args = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return _BAD_INPUT
    getattr(args, "check", lambda _: None)(args)
    if args.command != "kafka":  # which first checks its flags, for an error of one line
        tell_of_repeats(args)
    status: int = args.run(args)
    return status


class _Parser(argparse.ArgumentParser):
    """Says what is wrong in one line, in which no URL appears: it might hold a secret."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, Once)
        # No flag begins like a number, so -25:-15 and -1e3 are values, as -25 is to argparse.
        self._negative_number_matcher = re.compile(r"-(?:\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"://\S+", "://...", message)
        raise SettingError(f"{message}; see {self.prog} --help")


def _build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="streamcp",
        description="Watch a stream of numbers and say when it has changed.",
        epilog="Try 'streamcp demo'. Exit status: 0 ran, 1 an alarm with --fail-on-alarm, "
        "2 bad usage or input.",
    )
    scan = "compiled" if online.COMPILED else "interpreted"
    parser.add_argument("--version", action="version", version=f"streamcp {__version__} ({scan})")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    names = [found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_"]
    for name in [chosen] if chosen in names else names:  # each import costs start-up time
        module = importlib.import_module(f"{__name__}.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            str(name),
            help=about.split("\n")[0],
            description=about,
            epilog="examples:\n"
            + "\n".join(f"  streamcp {name} {e}".rstrip() for e in EXAMPLES[str(name)]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _discard_output() -> None:
    """Keep the interpreter from complaining at exit about output that it cannot write."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
