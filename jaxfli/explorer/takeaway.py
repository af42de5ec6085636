"""A view as a config that reproduces it, or as a figure. Both go to the page, not to a file."""

import base64
import copy
import io
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import tomlkit
import xarray as xr
from tomlkit.items import Item

from jaxfli.config.grid import read_grid
from jaxfli.config.user_code import names_a_file
from jaxfli.errors import InputError
from jaxfli.explorer.live import Live
from jaxfli.explorer.searches import MOST_MARKS, Searches
from jaxfli.explorer.sheets import Layers
from jaxfli.explorer.stored import Stored
from jaxfli.explorer.view import View, number, point_from, text
from jaxfli.io.layout import INDEX_SUFFIX
from jaxfli.json_data import Record
from jaxfli.numbers import fraction
from jaxfli.plotting.connection import mark_points
from jaxfli.plotting.manifolds import draw_over
from jaxfli.plotting.options import Options
from jaxfli.plotting.saving import METADATA
from jaxfli.plotting.scan import Drawing, draw_scan

# Tables of tables, each of which gets a header of its own.
_NESTED = ("indicators", "orbits")
_MOST_LISTED = 10_000


def live_config(live: Live, searches: Searches, view: View, request: Record) -> Iterator[Record]:
    config, scan = live.model.config, live.scan(view)
    if config is None:
        raise InputError("this explorer was started from Python objects, so it has no config.")
    tables = copy.deepcopy(config.raw)
    _anchor_files(tables, config.locate)
    system, grid = tables["system"], tables["grid"]
    for name, value in view.values.items():
        if name in grid:
            grid[name] = value
        if name in system.get("params", {}) and name not in system:
            system["params"][name] = value
        elif name in system or (name not in grid and value != live.choices.values[name]):
            system[name] = value
    for name, span in view.spans.items():
        grid[name] = {"center": span.center, "width": span.width, "n": scan.grid.axes[name].n}
    for name, table in tables["indicators"].items():
        table["time"] = scan.times[name]
        if name in view.radii:
            table["window"]["radius"] = view.radii[name]
    solver = tables.setdefault("solver", {})
    solver["precision"] = scan.solver.precision
    if scan.solver.tolerance and not scan.system.discrete:
        solver["tolerance"] = fraction(scan.solver.tolerance)
    if connection := tables.get("connection"):
        connection["guess"] = view.pick or {name: one.center for name, one in view.spans.items()}
        connection.pop("time", None)
        if time := searches.search_time(view):
            connection["time"] = time
    tables["plot"] = _plot_table(tables.get("plot", {}), live.layers(view), view, request)
    yield {"result": _toml(tables)}


def stored_config(stored: Stored, view: View, request: Record) -> Iterator[Record]:
    """The store's own config, narrowed to the points in view."""
    if not stored.has_config:
        raise InputError("this result was not made from a config, so it records none.")
    tables, cut = copy.deepcopy(stored.tables), stored.cut(view)
    tables["system"].pop("file_sha256", None)
    axes = read_grid(tables["grid"]).grid.axes
    for name, part in cut.parts.items():
        entry, count = tables["grid"][name], part.stop - part.start
        if isinstance(entry, dict) and not axes[name].logarithmic:
            ends = {"min": axes[name][part.start], "max": axes[name][part.stop - 1]}
            tables["grid"][name] = {**ends, "n": count}
        elif count <= _MOST_LISTED:
            tables["grid"][name] = sorted(iter(axes[name]))[part]
    tables["grid"] |= {name: [value] for name, value in cut.values.items()}
    tables["plot"] = _plot_table(tables.get("plot", {}), stored.layers, view, request)
    yield {"result": _toml(tables)}


def live_figure(live: Live, searches: Searches, view: View, request: Record) -> Iterator[Record]:
    marks = request.get("marks") or []
    if not isinstance(marks, list) or len(marks) > MOST_MARKS:
        raise InputError(f"a figure takes a list of at most {MOST_MARKS} marks.")
    layers = live.finished(view).layers
    drawing = _drawn(layers.dataset, layers, view, request)
    narrowest = min(span.width for span in view.spans.values())
    if view.grown and searches.tolerance(view) < narrowest / 100:
        draw_over(drawing, searches.grown(view))
    mark_points(drawing, [point_from(mark, view.spans) for mark in marks])
    yield _figure_event(drawing, request)


def stored_figure(stored: Stored, view: View, request: Record) -> Iterator[Record]:
    yield _figure_event(_drawn(stored.cut(view).dataset, stored.layers, view, request), request)


def _looks(layers: Layers, view: View, request: Record) -> Record:
    """The plot options that the page decides. It sends the "limits" of a lone colour bar."""
    if not (shown := layers.shown(view)):
        raise InputError("no indicator is shown. Turn one on.")
    looks: Record = {"axes": list(view.spans), "indicators": shown}
    if len(view.spans) > 1:
        looks["style"] = "colors" if layers.style(view) == "inks" else "average"
    if looks.get("style") == "average" and len(shown) > 1:
        looks["weights"] = {name: fraction(layers.weight(name)) for name in shown}
    if isinstance(limits := request.get("limits"), list):
        looks["limits"] = [number(limit, "a limit") for limit in limits[:3]]
    return looks


def _drawn(dataset: xr.Dataset, layers: Layers, view: View, request: Record) -> Drawing:
    undecided: Record = {"style": "auto", "weights": None, "limits": None, "at": {}}
    options: Options = replace(layers.options, **undecided | _looks(layers, view, request))
    return draw_scan(dataset, options)


def _figure_event(drawing: Drawing, request: Record) -> Record:
    if (suffix := request.get("format")) not in tuple(METADATA):
        raise InputError(f"a figure's format is one of: {', '.join(METADATA)}.")
    file = io.BytesIO()
    drawing.figure.savefig(file, format=suffix, dpi="figure", metadata=METADATA[suffix])
    return {"result": base64.b64encode(file.getvalue()).decode()}


def _plot_table(usual: Record, layers: Layers, view: View, request: Record) -> Record:
    looks = _looks(layers, view, request)
    # In a config, a further entry of a spectrum is chosen by its index.
    entries = [name for name in looks["indicators"] if name not in layers.indicators]
    owners = {entry: entry.rpartition("[")[0] for entry in entries}
    looks["indicators"] = list(dict.fromkeys(owners.get(n, n) for n in looks["indicators"]))
    if entries and len(view.spans) > 1:
        looks.pop("weights", None)
        looks["at"] = {o + INDEX_SUFFIX: int(e[len(o) + 1 : -1]) for e, o in owners.items()}
    decided = ("style", "weights", "limits", "at")
    return {key: value for key, value in usual.items() if key not in decided} | looks


def _anchor_files(table: Record, locate: Callable[[str], Path], within: str = "") -> None:
    """Make each path absolute, since the config will be saved in some other folder."""
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_files(value, locate, key)
        elif key == "file" and isinstance(value, str):
            table[key] = os.path.abspath(locate(value))
        elif within == "system" and names_a_file(value):
            file, _, name = value.rpartition(":")
            table[key] = f"{os.path.abspath(locate(file))}:{name}"


def _toml(tables: Mapping[str, Record]) -> str:
    document = tomlkit.document()
    document.add(tomlkit.comment("A view from `jaxfli explore`. `jaxfli scan` computes it again."))

    def section(entries: Record) -> Item:
        table = tomlkit.table()
        table.update({key: _item(value) for key, value in entries.items()})
        return table

    for name, entries in tables.items():
        if name in _NESTED:
            document[name] = {key: section(entry) for key, entry in entries.items()}
        else:
            document[name] = section(entries)
    return tomlkit.dumps(document)


def _item(value: object) -> Item:
    """With inner tables inline, which keeps the keys' order, and numbers with every digit."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _item(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    if isinstance(value, Fraction | Decimal):
        return tomlkit.value(text(fraction(value)))
    return tomlkit.item(value)  # type: ignore[call-overload]
