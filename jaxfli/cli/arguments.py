"""Arguments that several commands take."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxfli.config.document import Config


def add_config(parser: ArgumentParser, required: bool = True) -> None:
    about = "a TOML file, or a bundled config's name"
    parser.add_argument("config", metavar="CONFIG", nargs=None if required else "?", help=about)
    add_settings(parser, "override a key, such as solver.engine=xla")


def add_settings(parser: ArgumentParser, about: str) -> None:
    parser.add_argument(
        "--set",
        dest="settings",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help=f"{about}; may be repeated",
    )


def load_config(args: Namespace) -> "Config":
    from jaxfli.config.document import Config

    return Config.load(args.config, args.settings)


def add_store(parser: ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", type=path, help="the output of `jaxfli scan`")


def add_output(parser: ArgumentParser, metavar: str, about: str, *, replaces: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, type=path, help=about)
    parser.add_argument("--overwrite", action="store_true", help=f"replace {replaces}")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 4096):
        raise ArgumentTypeError(f"give a whole number from 1 to 4096, not {text!r}")
    return int(text)


def beside(store: Path, suffix: str) -> Path:
    """The name of a file that goes with a store: `run.zarr` and `run` both give `run.png`."""
    store = store.resolve() if store.name in ("", "..") else store
    return store.parent / (store.name.removesuffix(".zarr") + suffix)
