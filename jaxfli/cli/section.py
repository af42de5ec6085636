"""Draw the Poincaré section of the orbits that start on [grid] or at [points]."""

from argparse import Namespace
from collections import Counter

from jaxfli.cli import arguments
from jaxfli.cli.one_result import add_arguments, checked_picture, deliver
from jaxfli.status import Status

__all__ = ["add_arguments", "run"]

# The other keys of [plot] are about the scan's picture.
_PLOT_KEYS = ("axes", "cmap", "title", "size", "dpi")


def run(args: Namespace) -> None:
    from jaxfli.config.starts import build_system, read_starts

    config = arguments.load_config(args)
    table, options = config.section, {key: getattr(config.plot, key) for key in _PLOT_KEYS}
    starts, solver = read_starts(config), config.solver
    checked_picture(args)

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.scanning.section import poincare_section

    use_disk_cache()
    system = build_system(config, starts)
    with config.at("section"):
        dataset = poincare_section(system, starts.grid, **dict(table), solver=solver)
    counts = sorted(Counter(dataset["status"].values.tolist()).items())
    orbits = ", ".join(f"{n} {Status(code).name.lower().replace('_', ' ')}" for code, n in counts)
    rows = [("crossings", dataset.sizes["crossing"]), ("orbits", orbits)]
    deliver(args, config, dataset, rows, **options)
