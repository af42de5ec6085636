"""What `history` and `section` share: each writes a picture, and on request its numbers."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, say, say_json
from jaxfli.cli.plot import check_picture
from jaxfli.errors import InputError
from jaxfli.json_data import Json

if TYPE_CHECKING:
    import xarray

    from jaxfli.config.document import Config
    from jaxfli.plotting.options import PlotOptions


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    arguments.add_output(
        parser,
        "FIG",
        "a .png, .pdf or .svg file; by default named after the config, in the current folder",
        replaces="the files that are written, whatever they hold",
    )
    parser.add_argument("--csv", metavar="FILE", type=arguments.path, help="also write the numbers")
    arguments.add_json(parser)


def checked_picture(args: Namespace) -> Path:
    """The picture's path, once it is known that no file is in the way."""
    suffix = f"-{args.command}"
    picture = args.output or Path(f"{Path(args.config).stem.removesuffix(suffix)}{suffix}.png")
    check_picture(picture, args.overwrite)
    if args.csv:
        from jaxfli.io.export import check_output

        if args.csv.suffix.lower() != ".csv":
            raise InputError(f"--csv {args.csv}: end its name with .csv.")
        check_output(args.csv, args.overwrite)
    return picture


def deliver(
    args: Namespace,
    config: "Config",
    dataset: "xarray.Dataset",
    summary: Sequence[Sequence[object]],
    **options: "Unpack[PlotOptions]",
) -> None:
    from jaxfli.config.plot import option_keys
    from jaxfli.io.export import export
    from jaxfli.plotting.scan import plot

    picture = checked_picture(args)
    if args.csv:
        export(dataset, args.csv, args.overwrite)
    with config.at("plot"), option_keys():
        plot(dataset, picture, **options)
    if args.json:
        say_json(
            {str(name): _listed(one.values.tolist()) for name, one in dataset.variables.items()}
        )
    else:
        files = [("picture", picture), *[("numbers", args.csv)] * bool(args.csv)]
        say(f"{columns(summary)}\n\n{columns(files)}")


def _listed(values: float | list[float]) -> Json:
    if isinstance(values, list):
        return [_listed(value) for value in values]
    return values if math.isfinite(values) else None
