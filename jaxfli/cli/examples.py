"""List the bundled configs, or print one.

A bundled config's name works wherever a command takes CONFIG.
"""

from argparse import ArgumentParser, Namespace

from jaxfli.cli.output import columns, say
from jaxfli.config.bundled import bundled_configs, description
from jaxfli.errors import InputError, suggest


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the config to print")


def run(args: Namespace) -> None:
    configs = bundled_configs()
    if args.name is None:
        say(columns([name, description(path)] for name, path in configs.items()))
    elif args.name in configs:
        say(configs[args.name].read_text(encoding="utf-8").rstrip("\n"))
    else:
        raise InputError(f"there is no bundled config {args.name!r}. {suggest(args.name, configs)}")
