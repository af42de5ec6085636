"""Draw a stored scan without computing it again.

It uses the [plot] table stored with the scan, which may be unfinished.
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from jaxfli.cli import arguments
from jaxfli.cli.output import say
from jaxfli.errors import InputError
from jaxfli.plotting.saving import is_foreign, picture_format, save


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_store(parser)
    arguments.add_output(
        parser,
        "FIG",
        "a .png, .pdf or .svg file; by default a .png beside the store",
        replaces="FIG even if jaxfli did not draw it",
    )
    arguments.add_settings(parser, "override a key of [plot], such as plot.cmap=viridis")


def run(args: Namespace) -> None:
    picture = args.output or arguments.beside(args.store, ".png")
    check_picture(picture, args.overwrite)
    for setting in args.settings:
        if setting.partition("=")[0].partition(".")[0].strip() != "plot":
            raise InputError(
                f"--set {setting}: only keys of [plot], such as plot.dpi, change a picture. "
                "Others need a new `jaxfli scan`."
            )
    draw_store(args.store, picture, args.settings)
    say(str(picture))


def check_picture(picture: Path, overwrite: bool) -> None:
    picture_format(picture)
    if not overwrite and is_foreign(picture):
        raise InputError(
            f"{picture} exists, and jaxfli did not draw it. "
            "Choose another name with -o, or pass --overwrite."
        )


def draw_store(store: Path, picture: Path, settings: Sequence[str] = ()) -> None:
    from jaxfli.config.document import Config
    from jaxfli.config.plot import option_keys
    from jaxfli.io.store import open_store

    dataset = open_store(store)
    # Only [plot] is read: [system] may name a file of code, which drawing must never run.
    stored = json.loads(dataset.attrs.get("config") or "{}", parse_float=str) or {}
    config = Config({"plot": stored.get("plot", {})}, str(store), settings=settings)
    options = config.plot.build()

    from jaxfli.plotting.scan import scan_figure

    with config.at("plot"), option_keys():
        figure = scan_figure(dataset, options)
    save(figure, picture)
