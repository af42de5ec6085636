"""Write a stored scan as CSV, NetCDF or .npz."""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.output import say
from jaxfli.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_store(parser)
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=arguments.path, help="the same as -o FILE"
    )
    arguments.add_output(
        parser,
        "FILE",
        "a .csv, .nc or .npz file; by default a .csv beside the store",
        replaces="FILE if it exists",
    )


def run(args: Namespace) -> None:
    from jaxfli.io.export import export
    from jaxfli.io.store import open_store

    if args.file and args.output:
        raise InputError(f"both {args.file} and {args.output} are named as the output. Give one.")
    file = args.file or args.output or arguments.beside(args.store, ".csv")
    export(open_store(args.store), file, overwrite=args.overwrite)
    say(str(file))
