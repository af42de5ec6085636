"""Pictures of connections: on their scan, as an orbit, and how their error fell."""

import os
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from jaxfli.engines.evaluate import evaluate
from jaxfli.indicators.state import FinalState
from jaxfli.manifolds.connection import Connection, leg_duration
from jaxfli.numbers import to_limbs
from jaxfli.orbits.neck import Neck
from jaxfli.plotting import labels, statuses
from jaxfli.plotting.options import Options
from jaxfli.plotting.saving import picture_format, save
from jaxfli.solver import Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

if TYPE_CHECKING:
    from jaxfli.manifolds.search import Connections
    from jaxfli.plotting.scan import Drawing

File = str | os.PathLike[str] | None

_LEGS = {"from": ("backward", "#d9541e"), "to": ("forward", "#1f6fc4")}
_STEPS = {"gradient": ("o", "#1f6fc4"), "zoom": ("s", "#1f9e5a"), "newton": ("^", "#d9541e")}
_COSTS = {"evaluations": "evaluations of the modified FLI", "orbits": "orbits followed"}
_SAMPLES = 2000
_MOST_NUMBERED = 40


def plot_connections(found: "Connections", path: File, options: Mapping[str, object]) -> Figure:
    """The scan, with a ring on each connection that is numbered as in the table."""
    from jaxfli.plotting.scan import draw_scan

    if path is not None:
        picture_format(Path(path))
    drawing = draw_scan(found.scan, Options.of(options))
    mark_points(drawing, [one.exact_point for one in found])
    return _saved(drawing.figure, path)


def mark_points(drawing: "Drawing", points: Sequence[Mapping[str, Fraction]]) -> None:
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for panel in drawing.panels:
        for number, point in enumerate(points, 1):
            place = drawing.position({**point})
            if len(place) == 1:
                panel.axvline(place[0], color="black", linewidth=0.6, linestyle=":")
                place.append(panel.get_ylim()[0])
            (ring,) = panel.plot(*place, "ko", fillstyle="none", scalex=False, scaley=False)
            ring.set(markersize=7, path_effects=halo)
            if len(points) <= _MOST_NUMBERED:
                panel.annotate(
                    str(number),
                    (place[0], place[1]),
                    (5, 5),
                    textcoords="offset points",
                    size=8,
                    color="black",
                    path_effects=halo,
                )


def plot_connection(one: Connection, path: File) -> Figure:
    if path is not None:
        picture_format(Path(path))
    figure = Figure(figsize=(10.5, 4.4), dpi=200, layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=[3, 2])
    left, right = grid[0], grid[1]
    legs = {name: _leg(one, name) for name in one.ends}
    if one.system.chart.positions == 3 and any(leg[:, 2].any() for leg in legs.values()):
        _draw_in_space(figure, left, one, legs)
    else:
        draw_orbit(figure.add_subplot(left), one, legs)
    draw_convergence(figure.add_subplot(right), one)
    if not one.converged:
        figure.suptitle(f"Not converged ({one.status})", fontsize=11)
    return _saved(figure, path)


def _leg(one: Connection, name: str) -> np.ndarray:
    """The states from the start to an end, and round it once."""
    span, discrete = leg_duration(one, name), one.system.discrete
    times = np.arange(span + 1) if discrete else np.linspace(0, span, _SAMPLES)
    return _states(one, times, -1 if name == "from" else 1)


def _draw_in_space(
    figure: Figure, place: SubplotSpec, one: Connection, legs: Mapping[str, np.ndarray]
) -> None:
    from jaxfli.plotting.space import frame_space, space_axes

    ax = space_axes(figure, place=place)
    for (name, states), end in zip(legs.items(), one.ends.values(), strict=True):
        label, colour = _LEGS[name]
        ax.plot(*states[:, :3].T, color=colour, linewidth=1.2, label=label)
        if isinstance(end, Neck):
            ax.plot(*end.state[:3], "kx", label="Lagrange point" * (name == next(iter(legs))))
        else:
            ax.plot(*end.points[:, :3].T, "k--", linewidth=1)
    ax.plot(*states[0, :3], "*", color="black", markersize=9, label="start")
    frame_space(ax, one.system, one.system.coordinates[:3], np.vstack([*legs.values()])[:, :3])
    ax.legend(fontsize=8, ncols=5, loc="upper center", frameon=False)


def draw_orbit(ax: Axes, one: Connection, legs: Mapping[str, np.ndarray]) -> None:
    """The orbit in the plane of the first two coordinates, with its ends."""
    system = one.system
    shown = [0, min(1, system.dimension - 1)]
    start = _states(one, np.zeros(1), 1)[0]

    def planar(states: np.ndarray) -> np.ndarray:
        """With angles in the turn around the start, and lines broken where they wrap."""
        states = states.copy()
        for index, period in system.periods:
            half = float(period) / 2
            low = -half if -0.9997 * half <= start[index] <= half / 2 else 0
            states[:, index] = (states[:, index] - low) % (2 * half) + low
            if not system.discrete:
                states[1:][np.abs(np.diff(states[:, index])) > half] = np.nan
        return states[:, shown].T

    for name, orbit in one.ends.items():
        label, colour = _LEGS[name]
        is_neck = isinstance(orbit, Neck)
        points = orbit.state[None] if isinstance(orbit, Neck) else orbit.points
        is_curve = not (isinstance(orbit, Neck) or system.discrete or orbit.period == 0)
        ax.plot(
            *planar(points),
            "--" if is_curve else "x",
            color="black",
            linewidth=1,
            zorder=3,
            label=("Lagrange point" if is_neck else "periodic orbit") * (name == next(iter(legs))),
        )
        states = legs[name]
        line = "o" if system.discrete else "-"
        ax.plot(*planar(states), line, color=colour, linewidth=1.4, markersize=4, label=label)
    ax.plot(*planar(start[None]), "*", color="black", markersize=9, zorder=4, label="start")
    if system.bodies:
        draw_bodies(ax, system)
    for axis, index in zip((ax.xaxis, ax.yaxis), shown, strict=True):
        name = system.coordinates[index]
        symbol = labels.symbol(name)
        axis.set_label_text(symbol or labels.printable(name), parse_math=bool(symbol), fontsize=13)
    ax.legend(fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def draw_convergence(ax: Axes, one: Connection) -> None:
    """The estimated error against the work spent."""
    # The corrector alone evaluates no FLI.
    cost = "evaluations" if one.evaluations or not one.history else "orbits"
    counts, errors, steps = (
        np.array([stage[key] for stage in one.history]) for key in (cost, "error", "step")
    )
    ax.plot(counts, errors, color="#999999", linewidth=1)
    for step, (marker, colour) in _STEPS.items():
        if (own := steps == step).any() if len(steps) else False:
            ax.plot(
                counts[own], errors[own], marker, color=colour, markersize=4, label=f"{step} step"
            )
    if one.error:
        ax.axhline(one.error, color="black", linewidth=0.8, linestyle=":", label="reported error")
        ax.legend(fontsize=8, frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(yscale="log", xlabel=_COSTS[cost], ylabel="estimated error")


def _states(one: Connection, times: np.ndarray, sign: int) -> np.ndarray:
    # Few iterates of a map make double-double cheap, and its long stay by the target needs it.
    solver = Solver(precision=one.precision) if one.system.discrete else Solver(tolerance=1e-15)
    limbs = solver.arithmetic.limbs
    points = {
        name: np.broadcast_to(to_limbs([value], limbs), (limbs, len(times)))
        for name, value in (one.exact_point | one.fixed).items()
    }
    goals = to_limbs(sign * times, limbs)
    return (
        evaluate(one.system, {"z": FinalState(sign)}, points, solver, times=goals)["z"].values[0].T
    )


def draw_bodies(ax: Axes, system: System) -> None:
    """The bodies and the forbidden region, within the limits that the orbit has set."""
    import jax

    corners = ax.dataLim.get_points()
    margin = 0.12 * np.ptp(corners, axis=0).max()
    (left, bottom), (right, top) = corners[0] - margin, corners[1] + margin
    spare = max(0, 0.6 * (right - left) - (top - bottom)) / 2
    bottom, top = bottom - spare, top + spare
    if (energy := system.parameters().get(system.level)) is not None:
        x, y = np.meshgrid(np.linspace(left, right, 500), np.linspace(bottom, top, 500))
        with jax.enable_x64(True):
            states = np.pad(np.stack([x, y], axis=-1), [(0, 0), (0, 0), (0, system.dimension - 2)])
            at_rest = jax.jit(jax.vmap(jax.vmap(system.level_at)))(states)
        name, colour = statuses.LOOKS[Status.FORBIDDEN]
        ax.contourf(x, y, np.asarray(at_rest), [0, float(energy)], colors=[colour])
        ax.fill([], [], color=colour, label=name)
    sizes = [90] + [30] * (len(system.bodies) - 1)
    across, up = np.transpose(system.bodies)
    ax.scatter(across, up, sizes, color="#444444", zorder=2, label="body")
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")


def _saved(figure: Figure, path: File) -> Figure:
    if path is not None:
        save(figure, path)
    return figure
