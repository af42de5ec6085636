"""Connections and grown manifolds for a view, from `refine`, `connections` and `manifold`."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfli.errors import InputError
from jaxfli.explorer.live import Live
from jaxfli.explorer.sheets import Recent, encoded
from jaxfli.explorer.view import View, check_time
from jaxfli.json_data import Record
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.growing.manifold import Manifolds, manifold
from jaxfli.manifolds.refinement import refine
from jaxfli.manifolds.search import connections
from jaxfli.orbits.neck import Neck
from jaxfli.scanning.grid import Grid
from jaxfli.solver import Solver

_MANIFOLD = {"from": "unstable", "to": "stable"}
# Of the first view's width: how far a grown curve may be from the true one.
_GROWN_TOLERANCE = 1e-4
_MOST_GROWN_POINTS = 10**6
MOST_MARKS = 500


class Searches:
    def __init__(self, live: Live) -> None:
        self._live, self._grown = live, Recent[Manifolds]()
        config = live.model.config
        self._table = config.connection if config and "connection" in config else None
        self._manifold = config.manifold if config and "manifold" in config else None

    def describe(self) -> Record:
        # A manifold's time counts from the window's edge, and an indicator's includes its stay.
        shortest = min(map(abs, self._live.choices.times.values()))
        usual = self._manifold.time if self._manifold else shortest * Fraction(2, 3)
        discrete = self._live.model.system.discrete
        return {"growthTime": f"{math.ceil(usual) if discrete else float(usual):.2g}"}

    def refine(self, view: View, request: Record) -> Iterator[Record]:
        """From the chosen point; in double-double if the view is, or the request is "wide"."""
        live = self._live
        setting = live.model.at(view.values | view.picked())
        ends = setting.ends()
        found = refine(
            setting.system,
            view.pick,
            from_=ends.get("from"),
            to=ends.get("to"),
            fixed=live.coordinates(view),
            reach=self._table.reach if self._table else None,
            solver=self._solver(view, request.get("wide") is True),
            **self._settings(),
        )
        yield {"result": [_described(found)]}

    def connections(self, view: View, request: Record) -> Iterator[Record]:
        live = self._live
        middle = {name: span.center for name, span in view.spans.items()}
        setting = live.model.at(view.values | middle)
        ends = setting.ends()
        found = connections(
            setting.system,
            Grid(live.scan(view).grid.axes, live.coordinates(view)),
            from_=ends.get("from"),
            to=ends.get("to"),
            time=self.search_time(view),
            solver=self._solver(view, False),
            progress=False,
            **self._settings(),
        )
        if len(found) > MOST_MARKS:
            raise InputError(
                f"there are {len(found):,} connections in view, past this page's limit of "
                f"{MOST_MARKS}. Zoom in, shorten the times, or take the config to "
                "`jaxfli connections`."
            )
        yield {"result": [_described(one) for one in found]}

    def search_time(self, view: View) -> Fraction | None:
        """`[connection]`'s, lengthened as the windows' times are, so that it finds what shows.

        None leaves it to the search, where no window tells.
        """
        given = self._table.time if self._table else None
        if not (windowed := self._live.choices.radii):
            return None if self._live.depth(view) else given
        usual, now = (
            max(abs(times[name]) for name in windowed)
            for times in (self._live.choices.times, self._live.times(view))
        )
        return now if view.times else (given or usual) + now - usual

    def manifolds(self, view: View, request: Record) -> Iterator[Record]:
        found, system = self.grown(view), self._live.model.system
        columns = [system.coordinates.index(name) for name in view.spans]
        periods = dict(system.periods)
        gap = np.full((1, 2), np.nan)
        curves = {
            name: encoded(
                np.vstack([gap, *(part for c in own for part in (c[:, columns], gap))]), "<f8"
            )
            for name, own in found.items()
        }
        yield {
            "result": {
                "curves": curves,
                "periods": [float(periods.get(column, 0)) for column in columns],
                "tolerance": self.tolerance(view),
            }
        }

    def grown(self, view: View) -> Manifolds:
        """The unstable manifold of "from" and the stable one of "to", in the view's plane."""
        live = self._live
        if view.grown is None:
            raise InputError("the manifolds have no time to grow for. Give one.")
        check_time(view.grown, max(map(abs, live.choices.times.values())), "the manifolds' time")
        key = (frozenset(view.spans), tuple(view.values.items()), view.grown)
        if (known := self._grown.all().get(key)) is not None:
            return known
        plane, direction = self._section(view)
        setting, grown = live.model.at(view.values), {}
        for end, orbit in setting.ends().items():
            if isinstance(orbit, Neck):
                raise InputError("a neck's manifolds cannot be grown. Its window shows them.")
            if not (plane or setting.system.discrete) and orbit.period:
                raise InputError("this cycle's manifolds are not curves in the view's plane.")
            grown[_MANIFOLD[end]] = manifold(
                setting.system,
                orbit,
                view.grown,
                plane or None,
                direction=direction,
                radius=self._manifold.radius if self._manifold else None,
                tolerance=self.tolerance(view),
                solver=live.model.solver,
            )
        found = copy(next(iter(grown.values())))
        found.clear()
        found.update({name: both[name] for name, both in grown.items() if name in both})
        curves = [curve for own in found.values() for curve in own]
        if (count := sum(map(len, curves))) > _MOST_GROWN_POINTS:
            raise InputError(
                f"these manifolds have {count:,} points, past this page's limit of "
                f"{_MOST_GROWN_POINTS:,}. Grow them for a shorter time."
            )
        self._grown.add(key, found, sum(curve.nbytes for curve in curves))
        return found

    def tolerance(self, view: View) -> float:
        if self._manifold:
            return float(self._manifold.tolerance)
        width = min(self._live.choices.home[name].width for name in view.spans)
        return min(max(_GROWN_TOLERANCE * float(width), 1e-7), 1e-4)

    def _section(self, view: View) -> tuple[dict[str, Fraction], int]:
        """The plane that the view's starts lie on, and the way in which they cross it."""
        system, plane = self._live.model.system, self._live.coordinates(view)
        names = system.coordinates
        left_out = [name for name in names if name not in (*plane, *view.spans)]
        velocities = dict(zip(names, names[len(names) // 2 :], strict=False))
        if (
            sum(name in names for name in view.spans) != 2
            or len(plane) > (not system.discrete)
            or left_out not in ([], [velocities.get(name) for name in plane])
        ):
            raise InputError(
                "grown manifolds are curves in this view only if its axes are two coordinates, "
                "and it is a map's whole plane or a flow's section."
            )
        return plane, int(system.root) if left_out else 0 if plane else 1

    def _solver(self, view: View, wide: bool) -> Solver:
        precision = "double-double" if wide else self._live.solver(view).precision
        usual = self._live.model.solver
        if precision == usual.precision:
            return usual
        return replace(usual, precision=precision, tolerance=None)

    def _settings(self) -> Record:
        return {"method": self._table.method, "radius": self._table.radius} if self._table else {}


def _described(found: Connection) -> Record:
    """What `jaxfli refine --json` prints, and for how long its orbit is worth drawing each way."""
    record = found.as_dict()
    del record["history"]
    return record | {"times": [repr(float(t)) for t in found.closest_time.values() if t]}
