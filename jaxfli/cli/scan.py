"""Compute the indicators on a grid; write a store, and a picture beside it.

If a scan is stopped, the same command carries on from the tiles that are finished.
"""

import importlib
import os
import threading
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.cli import arguments
from jaxfli.cli.catalogue import catalogue
from jaxfli.cli.output import say, say_json
from jaxfli.errors import InputError

if TYPE_CHECKING:
    import xarray

    from jaxfli.config.scan import ScanRequest

# Names that show that -o was taken for the picture's, or an export's.
_FILE_SUFFIXES = (".png", ".pdf", ".svg", ".csv", ".nc", ".npz", ".toml")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    arguments.add_output(
        parser,
        "OUT.zarr",
        "the store; by default the config's name with .zarr, in the current folder",
        replaces="the store and its picture, starting afresh",
    )
    arguments.add_json(parser)
    who = parser.add_mutually_exclusive_group()
    for option, about in (
        ("--threads", "run N tiles at once; by default one per core or device"),
        ("--workers", "run on a local Dask cluster of N processes"),
    ):
        who.add_argument(option, metavar="N", type=arguments.count, help=about)
    who.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at ADDRESS")
    parser.set_defaults(help_appendix=catalogue)


def run(args: Namespace) -> None:
    store = args.output or Path(Path(args.config).stem + ".zarr")
    try:
        _scan_and_draw(args, store)
    except KeyboardInterrupt as stop:
        again = "the same command" + " without --overwrite" * args.overwrite
        stop.add_note(f"Finished tiles are kept in {store}: run {again} to resume.")
        raise


def _scan_and_draw(args: Namespace, store: Path) -> None:
    from jaxfli.cli.painter import painter
    from jaxfli.cli.report import counts_table, report
    from jaxfli.config.scan import ScanRequest

    request = ScanRequest(arguments.load_config(args))
    picture = arguments.beside(store, ".png")
    _check_outputs(store, picture, args.overwrite)
    with painter(store, picture) as begin_picture:
        dataset = _compute(request, store, args)
        finish_picture = begin_picture()
        found = report(dataset, store)
        if not args.json:
            shape = " x ".join(map(str, found["sizes"].values()))
            size = f"{shape} points" if found["points"] > 1 else "1 point"
            say(f"{counts_table(found)}\n\nstore    {store} ({size})")
        try:
            finish_picture()
        except InputError as error:
            error.add_note(f"The scan is complete: `jaxfli plot {store}` draws it.")
            raise
    if args.json:
        say_json({**found, "picture": str(picture)})
    else:
        say(f"picture  {picture}")


def _check_outputs(store: Path, picture: Path, overwrite: bool) -> None:
    from jaxfli.cli.plot import check_picture
    from jaxfli.io.store import read_metadata
    from jaxfli.io.writer import is_vacant, store_path

    if store.suffix.lower() in _FILE_SUFFIXES:
        raise InputError(
            f"-o {store}: a scan writes a store, so name it like {store.stem}.zarr. "
            "`jaxfli plot` and `jaxfli export` make other files from it."
        )
    if not is_vacant(store_path(store)):
        read_metadata(store)
    else:
        folder = next(parent for parent in store.absolute().parents if os.path.exists(parent))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot write {store}: {folder} is not a writable folder. Change -o.")
    check_picture(picture, overwrite)


def _load_store_libraries() -> None:
    for name in ("zarr", "xarray"):
        importlib.import_module(name)


def _compute(request: "ScanRequest", store: Path, args: Namespace) -> "xarray.Dataset":
    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.scanning.cluster import connect
    from jaxfli.scanning.gpu_sharing import allocate_on_demand
    from jaxfli.scanning.scan import scan

    use_disk_cache()
    is_local = args.scheduler is None and args.workers is None
    if not is_local:
        allocate_on_demand()  # The GPUs are for the workers.
    # These load while this thread waits for the compiler.
    threading.Thread(target=_load_store_libraries).start()
    job = request.arguments()
    with nullcontext() if is_local else connect(args.scheduler, args.workers) as client:
        try:
            return scan(
                **job,
                store=store,
                overwrite=args.overwrite,
                progress=True,
                client=client,
                threads=args.threads,
            )
        except InputError as error:
            # What is not about the output is about the config.
            if str(store.resolve()) in str(error):
                raise
            with request.config.at(""):
                raise
