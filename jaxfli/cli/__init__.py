"""The `jaxfli` command.

Each subcommand is a module with a docstring (its help), `add_arguments(parser)` and `run(args)`.
They import anything heavy inside `run`, so that `--help` and mistakes are answered at once.
"""

import argparse
import gc
import importlib
import sys
from collections.abc import Sequence
from typing import NoReturn

from jaxfli import __version__
from jaxfli.cli.exits import exit_code
from jaxfli.cli.output import say
from jaxfli.engines.program_cache import keep_programs
from jaxfli.errors import InputError, suggest

COMMANDS = (
    "scan",
    "plot",
    "explore",
    "orbit",
    "family",
    "refine",
    "connections",
    "follow",
    "ridges",
    "manifold",
    "history",
    "section",
    "info",
    "export",
    "examples",
    "doctor",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    if argv is not None:
        return exit_code(lambda: _dispatch(list(argv)))
    # Importing JAX makes a million lasting objects. Left alone, the collector would walk them
    # again and again, and once more at exit.
    gc.set_threshold(100_000)
    keep_programs()
    code = exit_code(lambda: _dispatch(sys.argv[1:]))
    gc.freeze()
    return code


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        appendix = self.get_default("help_appendix")
        return super().format_help() + (f"\n{appendix()}" if appendix else "")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message.rstrip('.')}. See `{self.prog} --help`.")


def _dispatch(argv: list[str]) -> int | None:
    parser = _Parser(
        prog="jaxfli",
        description="Stable and unstable manifolds from the modified Fast Lyapunov Indicator.",
        epilog="Start with `jaxfli scan quickstart`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxfli {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name in COMMANDS:
        module = importlib.import_module(f"jaxfli.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            name, help=about.partition("\n")[0], description=about, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if not argv:
        say(parser.format_help().rstrip())
        return 0
    if not argv[0].startswith("-") and argv[0] not in COMMANDS:
        raise InputError(f"jaxfli: unknown command {argv[0]!r}. {suggest(argv[0], COMMANDS)}")
    try:
        args, unknown = parser.parse_known_args(argv)
    except SystemExit:  # after --help or --version
        return 0
    used = commands.choices.get(args.command, parser)
    if unknown and unknown[0].startswith("-"):
        option = unknown[0].partition("=")[0]
        options = [word.strip("[]") for word in used.format_help().split() if "--" in word[:3]]
        raise InputError(
            f"{used.prog}: unknown option {option}. {suggest(option, dict.fromkeys(options))}"
        )
    if unknown or args.command is None:
        used.error(f"unexpected argument {(unknown or argv)[0]!r}")
    return args.run(args)
