"""Draw the indicators of one orbit against time.

The orbit starts at history.start, completed by the values that [grid] holds fixed.
"""

from argparse import Namespace
from typing import TYPE_CHECKING

from jaxfli.cli import arguments
from jaxfli.cli.one_result import add_arguments, checked_picture, deliver
from jaxfli.errors import InputError
from jaxfli.status import Status

if TYPE_CHECKING:
    import xarray

    from jaxfli.config.document import Config

__all__ = ["add_arguments", "run"]

# The other keys of [plot] are about the scan's picture.
_PLOT_KEYS = ("indicators", "colors", "title", "size", "dpi")


def run(args: Namespace) -> None:
    from jaxfli.config.scan import ScanRequest

    config = arguments.load_config(args)
    table, options = config.history, {key: getattr(config.plot, key) for key in _PLOT_KEYS}
    request = ScanRequest(_at_one_point(config))
    checked_picture(args)

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.scanning.history import history

    use_disk_cache()
    job = request.arguments()
    system, fixed = job["system"], job["grid"].fixed
    start = {name: value for name, value in fixed.items() if name in system.coordinates}
    indicators = job["indicators"]
    assert not callable(indicators)  # No parameter varies.
    with config.at("history"):
        dataset = history(
            system,
            start,
            indicators,
            samples=table.samples,
            spacing=table.spacing,
            solver=job["solver"],
        )
    rows = [["indicator", "time", "value"], *(_last(dataset, name) for name in config.indicators)]
    deliver(args, config, dataset, rows, **options)


def _at_one_point(config: "Config") -> "Config":
    from jaxfli.config.document import Config

    if "grid" in config:
        config.table("grid")
    grid = config.raw.get("grid", {}) | config.raw.get("history", {}).get("start", {})
    free = [name for name, entry in grid.items() if isinstance(entry, dict | list)]
    if free or not grid:
        example = ", ".join(f"{name} = …" for name in free or config.system.coordinates)
        with config.at("history.start"):
            raise InputError(f"choose one orbit: add start = {{ {example} }} to [history].")
    tables = {name: config.raw[name] for name in config.raw if name not in ("points", "plot")}
    single = Config(tables | {"grid": grid}, config.label, config.folder)
    single.settings = config.settings
    return single


def _last(dataset: "xarray.Dataset", name: str) -> list[str]:
    end = dataset.sel(time=dataset[name].attrs["time"])
    status = Status(int(end[name + "_status"]))
    value = ", ".join(f"{x:.10g}" for x in end[name].values.ravel())
    return [
        name,
        f"{float(end['time']):g}",
        status.name.lower().replace("_", " ") if status else value,
    ]
