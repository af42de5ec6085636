"""Pictures that are computed as they are asked for, from the scan's stream of tiles."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial

import equinox as eqx
import numpy as np

from jaxfli.engines.evaluate import evaluate
from jaxfli.errors import InputError
from jaxfli.explorer import depth
from jaxfli.explorer.model import Model, Setting
from jaxfli.explorer.passes import Passes
from jaxfli.explorer.sheets import (
    MOST_BYTES,
    STRIDES,
    Layers,
    Recent,
    describe_source,
    first_axes,
    slice_places,
    tile_event,
)
from jaxfli.explorer.view import Choices, Span, View, brief, text
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.fli import FLI
from jaxfli.io.layout import Layout, bytes_per_point
from jaxfli.io.tiling import Region
from jaxfli.io.writer import MemoryWriter
from jaxfli.json_data import Record
from jaxfli.numbers import ExactFloat, fraction, to_limbs
from jaxfli.orbits.neck import Neck
from jaxfli.orbits.periodic_orbit import growth_rates
from jaxfli.scanning.grid import Grid
from jaxfli.scanning.job import Indicators, flatten
from jaxfli.scanning.plan import Plan
from jaxfli.scanning.prepared import PreparedScan
from jaxfli.solver import Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

# On a side of the sample that tells how fast orbits part, where no saddle does.
_RATE_SAMPLES = 9
# Where only windows are computed, the picture is of where their ridges lie, and a coarse tolerance
# halves its cost. One is taken if it moves no value of a sample by more than a colour could show.
_PICTURE_TOLERANCES, _TOLERANCE_SAMPLES, _UNSEEN = (1e-6, 1e-8), 21, 1e-3


@dataclass(frozen=True)
class ViewScan:
    """The arguments of the scan that a view shows."""

    system: System
    grid: Grid
    indicators: Indicators
    solver: Solver
    times: dict[str, Fraction]


class Sheet:
    """The values of one view, as far as they are known."""

    def __init__(self, scan: ViewScan, layout: Layout, model: Model) -> None:
        self.scan, self.writer = scan, MemoryWriter(layout)
        self.whole = self.writer.dataset()
        self.layers = Layers(self.whole, model.options)
        self.missing = np.ones(layout.shape, bool)

    def write(self, region: Region, arrays: Mapping[str, np.ndarray]) -> None:
        self.writer.write(region, arrays)
        self.missing[region] = False

    def borrow(self, other: "Sheet") -> None:
        """Take the points that a sheet of the same settings and spacing shares with this one."""
        here, there = [], []
        for mine, its in zip(
            self.scan.grid.axes.values(), other.scan.grid.axes.values(), strict=True
        ):
            shift = (its.min - mine.min) / (mine[1] - mine[0])
            if shift.denominator != 1 or abs(shift) >= mine.n:
                return
            here.append(slice(max(int(shift), 0), mine.n + min(int(shift), 0)))
            there.append(slice(max(-int(shift), 0), mine.n + min(-int(shift), 0)))
        new = self.missing[*here] & ~other.missing[*there]
        for name in self.writer.layout.variables:
            self.whole[name].values[*here][new] = other.whole[name].values[*there][new]
        self.missing[*here] &= ~new

    def event(self, region: Region) -> Record:
        layers = [layer.read(self.layers.dataset, region) for layer in self.layers.by_name.values()]
        progress = 1 - float(self.missing.mean())
        return tile_event(region, layers) | {"progress": progress, "missing": Status.NOT_COMPUTED}


class Live:
    """The views of a model."""

    def __init__(self, model: Model) -> None:
        self.model, self.sheets = model, Recent[Sheet]()
        system, grid, options = model.system, model.grid, model.options
        axes = {name: axis for name, axis in grid.axes.items() if axis.n > 1}
        given = {n: fraction(x) for n, x in system.parameters().items() if x is not None}
        if set(system.coordinates) <= {*grid.axes, *grid.fixed}:
            given.pop(system.level, None)  # It has no effect.
        cuts = {n: fraction(options.at.get(n, axis[axis.n // 2])) for n, axis in grid.axes.items()}
        values = given | grid.fixed | cuts
        order = sorted(values, key=lambda name: (name not in axes, name == "start_time"))
        self.first = model.at({name: given[name] for name in given if name not in axes})
        indicators = self.first.indicators
        self.choices = Choices(
            {name: Span.between(axis.min, axis.max) for name, axis in axes.items()},
            first_axes({name: axis.n for name, axis in axes.items()}, options),
            {name: values[name] for name in order},
            {name: fraction(one.time) for name, one in indicators.items()},
            {name: fraction(one.window.radius) for name, one in indicators.items() if one.window},
        )
        # The errors of a built-in system's steps are relative to 1, however small a coordinate.
        least = Fraction(0 if system.has_units else 1)
        self._sizes = {name: max(least, -axis.min, axis.max) for name, axis in axes.items()}
        self._tolerances = Recent[float | None]()
        self._rate = lru_cache(256)(self._find_rate)

    def describe(self) -> Record:
        model, choices = self.model, self.choices
        title = model.config.label if model.config else model.system.name
        indicators = [
            {
                "name": name,
                "time": text(choices.times[name]),
                "radius": text(choices.radii[name]) if name in choices.radii else None,
            }
            for name in self.first.indicators
        ]
        return describe_source(choices, model.options, title) | {
            "live": True,
            "indicators": indicators,
            "coordinates": model.system.coordinates,
            "ends": list(model.ends),
            "hasConfig": model.config is not None,
            "discrete": model.system.discrete,
            "slices": {
                name: [brief(axis[i], axis.max - axis.min) for i in slice_places(axis.n)]
                for name, axis in model.grid.axes.items()
            },
            "narrowest": {name: depth.narrowest(size) for name, size in self._sizes.items()},
        }

    def depth(self, view: View) -> float:
        return depth.e_folds(view, self.choices.home)

    def solver(self, view: View) -> Solver:
        usual, choices = self.model.solver, self.choices
        is_free = not (usual.tolerance or view.tolerance or self.model.system.discrete)
        if (
            is_free
            and usual.precision == "float64"
            and choices.radii.keys() == choices.times.keys()
        ):
            usual = replace(usual, tolerance=self._picture_tolerance(view))
        return depth.solver_at(view, self._sizes, usual)

    def times(self, view: View) -> dict[str, Fraction]:
        times, e_folds = self.choices.times | view.times, self.depth(view)
        for name in times.keys() - view.times.keys() if e_folds else ():
            rate = self._rate(name, tuple(view.spans), tuple(view.values.items()))
            times[name] = depth.time_at(times[name], e_folds, rate, self.model.system.discrete)
        return times

    def coordinates(self, view: View) -> dict[str, Fraction]:
        """Those that the view holds fixed."""
        return {n: x for n, x in view.values.items() if n in self.model.system.coordinates}

    def scan(self, view: View) -> ViewScan:
        return self._scan(view, self.solver(view))

    def _scan(self, view: View, solver: Solver) -> ViewScan:
        model, setting, times = self.model, self.model.at(view.values), self.times(view)
        points = depth.points_at(view, solver)
        axes = {name: span.axis(points) for name, span in view.spans.items()}
        parameters = [name for name in axes if name not in model.system.coordinates]

        def adjusted(setting: Setting) -> dict[str, Indicator]:
            return {
                name: _adjusted(one, times[name], view.radii.get(name))
                for name, one in (setting if model.moving else self.first).indicators.items()
            }

        def along_axes(system: System) -> dict[str, Indicator]:
            moved = {name: fraction(system.parameters()[name]) for name in parameters}
            return adjusted(model.at(view.values | moved))

        indicators = along_axes if parameters and model.moving else adjusted(setting)
        return ViewScan(
            setting.system, Grid(axes, self.coordinates(view)), indicators, solver, times
        )

    def picture(self, view: View, request: Record) -> Iterator[Record]:
        scan = self.scan(view)
        yield {"plan": _describe_plan(scan)}
        sheet, prepared = self._begin(view, scan)
        yield {"sheet": _describe_sheet(sheet, view) | self._limits(view)}
        if not sheet.missing.all():
            yield sheet.event(tuple(slice(0, n) for n in sheet.missing.shape)) | {"urgent": True}
        coarse, is_shown = (slice(None, None, STRIDES[0]),) * sheet.missing.ndim, False
        for region in _fill(sheet, prepared):
            is_first = not is_shown and not sheet.missing[coarse].any()
            is_shown |= is_first
            yield sheet.event(region) | {"urgent": is_first}

    def layers(self, view: View) -> Layers:
        return self._begin(view, self.scan(view))[0].layers

    def finished(self, view: View) -> Sheet:
        sheet, prepared = self._begin(view, self.scan(view))
        for _ in _fill(sheet, prepared):
            pass
        return sheet

    def _limits(self, view: View) -> Record:
        """Those of `[plot]` suit only the times and radii that they were chosen for."""
        limits = self.model.options.limits
        is_usual = self.times(view) == self.choices.times and not view.radii
        return {"limits": [float(fraction(x)) for x in limits] if limits and is_usual else None}

    def _begin(self, view: View, scan: ViewScan) -> tuple[Sheet, PreparedScan]:
        """A new sheet, with all that recent ones know of its points."""
        prepared = PreparedScan(Plan(scan.system, scan.grid, scan.indicators, scan.solver))
        layout = prepared.layout
        size = math.prod(layout.shape) * (bytes_per_point(layout.variables) + 1)
        if size > MOST_BYTES:
            raise InputError(
                f"this view would hold {size / 2**20:,.0f} MB of values, past the limit of "
                f"{MOST_BYTES // 2**20} MB. Choose fewer points."
            )
        sheet = Sheet(scan, layout, self.model)
        settings: Hashable = (
            tuple((name, span.width) for name, span in view.spans.items()),
            *(tuple(sorted(table.items())) for table in (view.values, scan.times, view.radii)),
            layout.shape,
            scan.solver.precision,
            scan.solver.tolerance,
        )
        for (others, _), other in self.sheets.all().items():  # type: ignore[misc]
            if others == settings:  # type: ignore[has-type]
                sheet.borrow(other)
        self.sheets.add((settings, tuple(view.spans.values())), sheet, size)
        return sheet, prepared

    def _picture_tolerance(self, view: View) -> float | None:
        """The coarsest at which a sample of the whole scan keeps its values, if there is one."""
        key = repr((list(view.spans), view.values, view.times, view.radii))
        if key not in (known := self._tolerances.all()):
            spans = {name: self.choices.home[name] for name in view.spans}
            sample = replace(view, spans=spans, points=_TOLERANCE_SAMPLES)

            def values(tolerance: float | None) -> np.ndarray:
                scan = self._scan(sample, replace(self.model.solver, tolerance=tolerance))
                plan = Plan(scan.system, scan.grid, scan.indicators, scan.solver)
                starts = plan.starts(tuple(slice(0, n) for n in scan.grid.shape))
                arrays = plan.job.compute_every_point(starts)
                return np.hstack([arrays[name].ravel() for name in scan.times])

            truth = values(None)
            is_same = partial(np.allclose, truth, rtol=0, atol=_UNSEEN, equal_nan=True)
            tried = _PICTURE_TOLERANCES if (truth > 0).any() else ()
            known[key] = next((one for one in tried if is_same(values(one))), None)
            self._tolerances.add(key, known[key], 0)
        return known[key]

    def _find_rate(
        self, name: str, axes: tuple[str, ...], values: tuple[tuple[str, Fraction], ...]
    ) -> float:
        """How fast the orbits on a ridge part: at the rate of the saddle in the window, or else at
        the largest that the FLI finds in the first view."""
        time, home = self.choices.times[name], self.choices.home
        setting = self.model.at(dict(values) | {axis: home[axis].center for axis in axes})
        orbit = setting.orbit_in_window(name)
        if isinstance(orbit, Neck):
            return orbit.growth_rate
        if orbit is not None and (rate := np.max(np.sign(float(time)) * growth_rates(orbit))) > 0:
            return float(rate)
        lines = np.meshgrid(*(home[axis].axis(_RATE_SAMPLES).limbs(1)[0] for axis in axes))
        starts = {axis: line[None] for axis, line in zip(axes, lines, strict=True)}
        starts |= {n: to_limbs([x], 1) for n, x in values if n in setting.system.coordinates}
        solver = Solver(method=self.model.solver.method, max_step=self.model.solver.max_step)
        growth = evaluate(setting.system, {"fli": FLI(time)}, flatten(starts), solver)["fli"].values
        return float(np.max(growth[np.isfinite(growth)], initial=1) / abs(time))


def _fill(sheet: Sheet, prepared: PreparedScan) -> Iterator[Region]:
    passes = Passes(sheet.missing)
    with prepared.stream(passes) as tiles:
        for tile in tiles:
            passes.count(tile.points)
            sheet.write(tile.region, tile.arrays)
            yield tile.region


def _adjusted(indicator: Indicator, time: Fraction, radius: Fraction | None) -> Indicator:
    indicator = eqx.tree_at(lambda one: one.time, indicator, ExactFloat(time))
    if radius is not None:
        indicator = eqx.tree_at(lambda one: one.window.radius, indicator, ExactFloat(radius))
    return indicator


def _describe_plan(scan: ViewScan) -> Record:
    return {
        "times": {name: text(time) for name, time in scan.times.items()},
        "precision": scan.solver.precision,
        "tolerance": None if scan.system.discrete else scan.solver.step_tolerance,
        "shape": scan.grid.shape,
    }


def _describe_sheet(sheet: Sheet, view: View) -> Record:
    axes = [
        {
            "edges": ((np.arange(axis.n + 1) - 0.5) / (axis.n - 1) - 0.5).tolist(),
            "labels": [text(value) for value in iter(axis)],
        }
        for axis in sheet.scan.grid.axes.values()
    ]
    return {"axes": axes, **sheet.layers.describe(view)}
