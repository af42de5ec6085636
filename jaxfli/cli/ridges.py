"""Write the manifolds in a stored scan as ordered curves, to a CSV file."""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, say


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_store(parser)
    arguments.add_output(
        parser, "FILE.csv", "by default NAME-ridges.csv beside the store", replaces="FILE.csv"
    )
    parser.add_argument(
        "--indicator",
        metavar="NAME",
        action="append",
        help="use this indicator; may be repeated. By default, those with a window",
    )
    parser.add_argument(
        "--sharpness", metavar="S", help="by how much a ridge tops its neighbours; by default 0.1"
    )


def run(args: Namespace) -> None:
    from jaxfli.io.small_files import check_file
    from jaxfli.io.store import open_store
    from jaxfli.manifolds.ridge_curves import SHARPNESS, ridges

    dataset = open_store(args.store)
    file = args.output or arguments.beside(args.store, "-ridges.csv")
    check_file(file, [".csv"], args.overwrite)
    found = ridges(dataset, args.indicator, sharpness=args.sharpness or SHARPNESS)
    found.save(file, args.overwrite)
    counts = ([name, len(curves), sum(map(len, curves))] for name, curves in found.items())
    say(f"{columns([['indicator', 'curves', 'points'], *counts])}\n\n{file}")
