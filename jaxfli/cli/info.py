"""Show what a store holds, and how far its scan is."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, say, say_json
from jaxfli.json_data import Record

_OUTCOMES = ("min", "max", "drift", "counts", "skipped")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_store(parser)
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from jaxfli.cli.report import counts_table, report
    from jaxfli.io.store import open_store

    found = report(open_store(args.store), args.store)
    if args.json:
        say_json(found)
    else:
        say(f"{columns(_rows(found))}\n\n{counts_table(found)}")


def _rows(found: Record) -> Iterator[tuple[str, str]]:
    done, total = found["computed"], found["points"]
    state = "complete" if done == total else "run the same scan again to carry on"
    yield "store", f"{found['store']} (format {found['format']})"
    yield "progress", f"{100 * done // total}%, {done} of {total} points; {state}"
    yield "system", f"{found['system']['name']}: {_pairs(found['system']['parameters'])}"
    grid = found["grid"]
    for name, axis in grid.get("axes", {}).items():
        yield "axis", f"{name}: {axis['n']} values from {axis['min']} to {axis['max']}"
    if "columns" in grid:
        yield "points", f"{total}, with {', '.join(grid['columns'])}"
    if grid["fixed"]:
        yield "fixed", _pairs(grid["fixed"])
    for name, one in found["indicators"].items():
        settings = {key: one[key] for key in one if key not in _OUTCOMES}
        yield "indicator", f"{name}: {_pairs(settings)}"
    if found["default_vector"] != "equal":
        yield "vector", found["default_vector"]
    yield "solver", _pairs(found["solver"])
    yield "made with", ", ".join(f"{name} {version}" for name, version in found["versions"].items())


def _pairs(values: Record) -> str:
    return ", ".join(
        f"{key} = {{ {_pairs(value)} }}" if isinstance(value, dict) else f"{key} = {value}"
        for key, value in values.items()
        if value is not None
    )
