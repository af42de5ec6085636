"""From a request to a checked plan: the job, the starting points and the result's layout."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from jax import Device

from jaxfli.engines.at_start import INVERSE_SAMPLES, check_inverse
from jaxfli.engines.evaluate import allowed, by_time, choose_engine, screen_for, tasks_for
from jaxfli.engines.probe import Probe
from jaxfli.engines.program import Task
from jaxfli.errors import InputError
from jaxfli.io import layout, limits
from jaxfli.io.tiling import Region, Tiling
from jaxfli.json_data import Json, Record
from jaxfli.numbers import to_limbs
from jaxfli.scanning import tile_size
from jaxfli.scanning.adaptive import AdaptiveJob
from jaxfli.scanning.fingerprint import fingerprint
from jaxfli.scanning.grid import Grid, Points
from jaxfli.scanning.job import Indicators, Job, Starts, exact_value, flatten
from jaxfli.scanning.names import check_names
from jaxfli.scanning.probing import Probing
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# Along an axis, ends included. Each check builds a system, so a long axis is only sampled.
_PARAMETER_VALUES_CHECKED = 64
# In the search for one allowed point: a quick first look, then blocks that take little memory.
_POINTS_SAMPLED, _SEARCH_BLOCK = 2**12, 2**18
_FEWEST_BYTES_PER_POINT = 9  # One float64 and its status.
# Per value of an axis. In double-double each also passes through a Fraction and a string.
_LABEL_BYTES = {1: 32, 2: 400}


class Plan:
    """A request that has passed every check that needs no compiling.

    `new_store` and `in_memory` say where the whole result is to go, so that it is known to fit.
    `begun` has the attributes of a store that is to be resumed, whose ways the job keeps to.
    """

    def __init__(
        self,
        system: System,
        grid: Grid | Points,
        indicators: Indicators,
        solver: Solver = Solver(),  # noqa: B008  (it is frozen)
        config: Mapping[str, Json] | None = None,
        new_store: Path | None = None,
        in_memory: bool = False,
        begun: Record | None = None,
    ) -> None:
        if not hasattr(system, "for_names"):
            raise InputError(
                "the system must be a built-in one, a Flow or a Map, "
                f"not {type(system).__name__}. Wrap a function in jf.Flow or jf.Map."
            )
        self.grid, self.size = grid, math.prod(grid.shape)
        self._names = (*grid.varying, *grid.fixed)
        system = system.for_names(self._names)
        parameters = [name for name in self._names if name not in system.coordinates]
        if fixed := {name: grid.fixed[name] for name in parameters if name in grid.fixed}:
            system = system.replace(**fixed)
        self._varying_parameters = tuple(name for name in parameters if name in grid.varying)

        limbs = solver.arithmetic.limbs
        if isinstance(grid, Grid):
            grid.check_precision(solver.precision)
        self._new_store, self._in_memory = new_store, in_memory
        self._label_bytes = _LABEL_BYTES[limbs]
        self._check_room(_FEWEST_BYTES_PER_POINT)  # before the axes take any memory
        self._columns = grid.limbs(limbs)
        self._fixed = {name: to_limbs(value, limbs) for name, value in grid.fixed.items()}
        self._check_parameters(system)

        moving = self._varying_parameters if callable(indicators) else ()
        self._first_system = system.replace(**self._parameters_at({}))
        first = indicators(self._first_system) if callable(indicators) else indicators
        check_indicators(first)
        check_names(grid, first, solver.adaptive)
        self._first_indicators = first
        frees_vector = begun is None or layout.DEFAULT_VECTOR in begun
        used = solver if begun is None else _as_begun(solver, begun)
        work = system, indicators if moving else first, tuple(first), moving, used, frees_vector
        self.job = Job(*work)
        if solver.adaptive:
            axes = self._columns if isinstance(grid, Grid) else {}
            self.job = AdaptiveJob(*work, probing=Probing.of(axes, moving, used))

        described = {name: indicator.describe() for name, indicator in first.items()}
        variables = layout.variables_for(described, limbs, solver.adaptive)
        self._check_room(layout.bytes_per_point(variables))
        request = {
            "system": system.describe(),
            "equations": fingerprint(self._first_system),
            "grid": grid.describe(),
            "indicators": described,
            "solver": solver.describe(),
        }
        rule = layout.TIGHTENED if used.tightening < 1 else layout.FIXED
        self.layout = layout.Layout(
            grid.dimensions,
            grid.shape,
            grid.coordinates(self._columns),
            variables,
            layout.attributes(request, config) | {layout.TOLERANCE: rule},
        )

    def starts(self, region: Region) -> Starts:
        """The starting points in a region of the grid."""
        ones = [1] * len(region)
        starts = {name: value.reshape(-1, *ones) for name, value in self._fixed.items()}
        for name, dimension in self.grid.varying.items():
            place = self.grid.dimensions.index(dimension)
            column = self._columns[name][:, region[place]]
            starts[name] = column.reshape(len(column), *ones[:place], -1, *ones[place + 1 :])
        return starts

    def choose_engine(self) -> str:
        # First, because it is quick, and would otherwise queue behind the compiler.
        self._check_some_point_is_allowed()
        return choose_engine(
            self._first_system, self._first_indicators, self._names, self.job.solver
        )

    def tasks(self, solver: Solver | None = None) -> dict[str, tuple[Task, int]]:
        """Every task of the scan by name, with the size of its point."""
        solver = solver or self.job.solver
        tasks = tasks_for(self._first_system, self._first_indicators, self._names, solver)
        for number, probe in enumerate(self._probes(solver), 1):
            if probe:
                tasks[f"probe-{number}"] = probe, len(self._names) + 1
        return tasks

    def _probes(self, solver: Solver) -> list[Probe | None]:
        if not isinstance(job := self.job, AdaptiveJob):
            return []
        probing = job.probing._replace(solver=solver)
        starts = self.starts(self._region_at({}))
        return [probe for _, probe in replace(job, probing=probing).groups(starts)]

    @property
    def can_skip(self) -> bool:
        """Whether an adaptive scan would have anything to probe."""
        axes = self._columns if isinstance(self.grid, Grid) else {}
        probing = Probing.of(axes, self.job.moving, self.job.solver)
        groups = by_time(self._first_system, self._first_indicators, self.job.solver).values()
        return bool(probing.axes) and any(screen_for([*group.values()]) for group in groups)

    def seconds_per_point(self, traits: Iterable[str]) -> float:
        times = [float(indicator.time) for indicator in self._first_indicators.values()]
        return tile_size.seconds_per_point(times, self.job.system.discrete, traits)

    def compile(self, device: Device | None) -> layout.Layout:
        """Meet now, before anything is written, the errors that the first tile would meet.

        Returns the layout, completed by what only the compiled code knows.
        """
        complete = self.layout.with_entries(
            self.job.compile(self.starts(self._region_at({})), device)
        )
        self._check_room(layout.bytes_per_point(complete.variables))
        if any(indicator.time < 0 for indicator in self._first_indicators.values()):
            check_inverse(self.job.system, self._scattered(INVERSE_SAMPLES), self.job.solver)
        # A named orbit that is missing somewhere along a parameter is missing at one end.
        for place in self._places_along(self.job.moving, 2):
            self.job.at(self._point_at(place))
        return complete

    def tiling(self, size: int | None, workers: int, traits: list[str]) -> Tiling:
        """Tiles of at most `size` points, or of a size that suits the work.

        Those of an adaptive scan follow from the request alone.
        """
        dimensions = self.grid.dimensions
        thin = [dimensions.index(name) for name in self.job.moving if name in dimensions]
        if self.job.solver.adaptive and self.can_skip:
            cost = self.seconds_per_point([self.job.solver.precision])
            size = tile_size.adaptive_tile_size(self.size, cost)
            tiling = Tiling.compact(self.grid.shape, size, thin)
        else:
            cost = self.seconds_per_point(traits)
            size = size or tile_size.choose_tile_size(self.size, workers, cost, "xla" in traits)
            tiling = Tiling.of(self.grid.shape, size, thin)
        if len(tiling) > tile_size.MOST_TILES:
            raise InputError(
                f"this scan would have {len(tiling):,} tiles, past the limit of "
                f"{tile_size.MOST_TILES:,}. Raise tile_size, or scan the region in parts."
            )
        return tiling

    def _scattered(self, count: int) -> dict[str, np.ndarray]:
        """Some points from all over the grid, the same ones in every run."""
        random = np.random.default_rng(0)
        sides = dict(zip(self.grid.dimensions, self.grid.shape, strict=True))
        places = {name: random.integers(n, size=count) for name, n in sides.items()}
        varying = {n: self._columns[n][:, places[along]] for n, along in self.grid.varying.items()}
        return {**{name: value[:, None] for name, value in self._fixed.items()}, **varying}

    def _check_room(self, bytes_per_point: int) -> None:
        results = self.size * bytes_per_point
        labels = sum(self.grid.shape) * self._label_bytes
        limits.check_memory(labels, "the axes", "Lower n, or scan the region in parts.")
        if self._in_memory:
            cure = 'Give store="OUT.zarr" to keep them on disk, or lower n.'
            limits.check_memory(results + labels, f"the results for {self.size:,} points", cure)
        if self._new_store:
            limits.check_disk(results, self._new_store, replacing=True)

    def _check_parameters(self, system: System) -> None:
        for place in self._places_along(self._varying_parameters, _PARAMETER_VALUES_CHECKED):
            system.replace(**self._parameters_at(place))

    def _check_some_point_is_allowed(self) -> None:
        system, shape = self.job.system, self.grid.shape
        if not system.derived:
            return
        # A coarse sample nearly always settles it; only a full search can refuse.
        per_side = math.ceil(_POINTS_SAMPLED ** (1 / max(len(shape), 1)))
        sample = tuple(slice(0, n, math.ceil(n / per_side)) for n in shape)
        for regions in ([sample], layout.blocks(shape, _SEARCH_BLOCK)):
            for region in regions:
                if allowed(system, flatten(self.starts(region)), self.job.solver).any():
                    return
        raise InputError(
            f"all {self.size:,} starting points are forbidden: no real velocity gives them this "
            "energy. Move or widen the grid, or change the energy (for the CR3BP, lower jacobi)."
        )

    def _places_along(self, names: tuple[str, ...], count: int) -> Iterator[dict[str, int]]:
        """Places on the grid where each of these is lowest, highest, and evenly in between."""
        for name in names:
            order = np.argsort(self._columns[name][0], kind="stable")
            for rank in np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(int):
                yield {self.grid.varying[name]: int(order[rank])}

    def _region_at(self, place: Mapping[str, int]) -> Region:
        indices = (place.get(dimension, 0) for dimension in self.grid.dimensions)
        return tuple(slice(index, index + 1) for index in indices)

    def _point_at(self, place: Mapping[str, int]) -> dict[str, np.ndarray]:
        return {name: one.ravel() for name, one in self.starts(self._region_at(place)).items()}

    def _parameters_at(self, place: Mapping[str, int]) -> dict[str, Fraction]:
        point = self._point_at(place)
        return {name: exact_value(point[name]) for name in self._varying_parameters}


def _as_begun(solver: Solver, attributes: Record) -> Solver:
    """A request names the default tolerance by its value, so the store says whether it tightens."""
    rule = attributes.get(layout.TOLERANCE)
    tolerance = None if rule == layout.TIGHTENED else solver.step_tolerance
    return replace(solver, tolerance=tolerance, scales=solver.scales if rule else 1)


def check_indicators(indicators: object) -> None:
    if not (
        isinstance(indicators, Mapping)
        and indicators
        and all(hasattr(one, "describe") and hasattr(one, "time") for one in indicators.values())
    ):
        raise InputError(
            'indicators must map one name or more to an indicator each: {"fli": jf.FLI(time=5)}.'
        )
