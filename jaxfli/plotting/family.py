"""Pictures of a family: its orbits, and their period and stability, or its connections."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxfli.errors import InputError
from jaxfli.indicators.targets import short_way
from jaxfli.plotting import labels
from jaxfli.plotting.connection import draw_bodies
from jaxfli.plotting.saving import picture_format, save
from jaxfli.plotting.space import frame_space, space_axes

if TYPE_CHECKING:
    from jaxfli.continuation.events import Event
    from jaxfli.continuation.family import Family
    from jaxfli.continuation.follow import ConnectionFamily
    from jaxfli.continuation.result import Continued

File = str | os.PathLike[str] | None

_MARKERS = {
    "fold": ("o", "#d9541e"),
    "branch": ("s", "#1f9e5a"),
    "period-doubling": ("D", "#9a4fc4"),
    "torus": ("^", "#d9a21e"),
    "end": ("X", "#444444"),
}
_CURVE = "#1f6fc4"
_DRAWN_ORBITS, _SAMPLES = 24, 600
_POSITION, _VIEW = ("x", "y", "z"), (18, -58)
# A modulus within this of 1 is that of a stable orbit of a Hamiltonian.
_NEUTRAL = 1e-6


def plot_family(family: "Family", path: File) -> Figure:
    figure, left, upper, lower = _layout(family, path)
    system, moduli = family.system, np.abs(family.multipliers[:, 0])
    is_closed_curve = not system.discrete and family.periods[0] > 0
    if is_closed_curve and system.dimension > 1:
        _draw_orbits(left, family)
    else:
        _draw_diagram(left, family, moduli <= 1 + _NEUTRAL)

    if is_closed_curve and np.ptp(family.periods):
        _draw_curve(upper, family, family.periods, lambda event: event.period or 0)
        upper.set_ylabel("period")
    else:
        last = system.coordinates[-1]
        _draw_curve(upper, family, family.states[:, -1], partial(_coordinate, last))
        _name(upper.yaxis, last)
    # Without reciprocal multipliers, the index would show a strongly stable orbit as unstable.
    is_reciprocal = np.allclose(moduli * np.abs(family.multipliers[:, -1]), 1, atol=1e-4)
    stability = family.stability_indices if is_reciprocal else moduli
    _draw_curve(lower, family, stability, _nearest(family, family.states, stability))
    lower.axhline(1, color="#999999", linewidth=0.8, zorder=0)
    lower.set_ylabel("stability index" if is_reciprocal else "largest multiplier")
    if stability.max() > 30:
        lower.set_yscale("log")
    elif np.ptp(stability) < _NEUTRAL:
        lower.set_ylim(stability[0] - 0.5, stability[0] + 0.5)
    return _finished(figure, upper, path)


def plot_connection_family(family: "ConnectionFamily", path: File) -> Figure:
    """A panel for each free coordinate, and one for the time from window to window."""
    _check(family, path)
    names = list(family[0].point)
    figure = Figure(figsize=(3.7 * (len(names) + 1), 4), dpi=170, layout="constrained")
    *panels, last = figure.subplots(1, len(names) + 1, sharex=True)
    points = np.array([[*one.point.values()] for one in family])
    for ax, name, values in zip(panels, names, points.T, strict=True):
        _draw_curve(ax, family, values, partial(_coordinate, name))
        _name(ax.yaxis, name)
    times = [[one.flight_time.get(end, np.nan) for end in one.ends] for one in family]
    flights = np.abs(times).sum(axis=1)
    _draw_curve(last, family, flights, _nearest(family, points, flights))
    last.set_ylabel("flight time")
    for ax in figure.axes:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        _name(ax.xaxis, family.vary)
    return _finished(figure, panels[0], path)


def _coordinate(name: str, event: "Event") -> float:
    return event.state[name]


def _nearest(
    found: "Continued[object]", states: np.ndarray, values: np.ndarray
) -> Callable[["Event"], float]:
    """The value at an event, as the nearest member has it."""
    places = np.column_stack([found.parameters, states])
    sizes = np.ptp(places, axis=0) + _NEUTRAL

    def at(event: "Event") -> float:
        gaps = (places - [event.parameter, *event.state.values()]) / sizes
        return values[np.linalg.norm(gaps, axis=1).argmin()]

    return at


def _check(found: "Continued[object]", path: File) -> None:
    if path is not None:
        picture_format(Path(path))
    if not found:
        raise InputError("there is no member to draw.")


def _layout(found: "Continued[object]", path: File) -> tuple[Figure, Axes, Axes, Axes]:
    """A large panel, and beside it two against the parameter."""
    _check(found, path)
    figure = Figure(figsize=(11, 5.2), dpi=170, layout="constrained")
    axes = figure.subplot_mosaic([["left", "upper"], ["left", "lower"]], width_ratios=[6, 5])
    axes["upper"].sharex(axes["lower"])
    axes["upper"].tick_params(labelbottom=False)
    axes["lower"].xaxis.set_major_locator(MaxNLocator(5))
    _name(axes["lower"].xaxis, found.vary)
    return figure, axes["left"], axes["upper"], axes["lower"]


def _finished(figure: Figure, marked: Axes, path: File) -> Figure:
    _legend(marked)
    if path is not None:
        save(figure, path)
    return figure


def _draw_curve(
    ax: Axes, found: "Continued[object]", values: np.ndarray, at: Callable[["Event"], float]
) -> None:
    ax.plot(found.parameters, values, color=_CURVE, linewidth=1.4)
    _mark(ax, found, at)


def _mark(ax: Axes, found: "Continued[object]", at: Callable[["Event"], float]) -> None:
    low, high = found.parameters.min(), found.parameters.max()
    for event in found.events:
        # Earlier switches lie on other branches.
        if (
            event.kind == "end"
            or abs(event.parameter - np.clip(event.parameter, low, high)) <= (high - low) / 10
        ):
            marker, colour = _MARKERS[event.kind]
            (dot,) = ax.plot(event.parameter, at(event), marker, label=event.kind, zorder=3)
            dot.set(color=colour, markersize=7, markeredgecolor="white", markeredgewidth=0.5)


def _draw_orbits(ax: Axes, family: "Family") -> None:
    """In space if they leave the bodies' plane, and otherwise in the first two coordinates."""
    system = family.system
    scale = ScalarMappable(Normalize(family.parameters.min(), family.parameters.max()), "viridis")
    drawn = np.unique(np.linspace(0, len(family) - 1, _DRAWN_ORBITS).round().astype(int))
    curves = [_closed_curve(family, index) for index in drawn]
    points = np.concatenate(curves)
    spans = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    is_spatial = system.coordinates[:3] == _POSITION and spans[2] > _NEUTRAL * spans[:2].max()
    if is_spatial:
        flat, ax = ax, space_axes(ax.figure, _VIEW, ax.get_subplotspec())
        flat.remove()
    for curve, colour in zip(curves, scale.to_rgba(family.parameters[drawn]), strict=True):
        ax.plot(*curve.T[: 3 if is_spatial else 2], color=colour, linewidth=0.9)
    if is_spatial:
        frame_space(ax, system, _POSITION, points[:, :3])
    else:
        if system.bodies:
            # No one energy forbids a region to the whole family.
            draw_bodies(ax, system.with_values({system.level: None}))
            ax.set_adjustable("datalim")
            ax.set_autoscale_on(True)
        _name(ax.xaxis, system.coordinates[0])
        _name(ax.yaxis, system.coordinates[1])
    bar = ax.figure.colorbar(scale, ax=ax, pad=0.1 if is_spatial else 0.02, aspect=35)
    _name(bar.ax.yaxis, family.vary)


def _closed_curve(family: "Family", index: int) -> np.ndarray:
    """A member's states once round, with a gap wherever an angle wraps."""
    states, periods = family._trace(index, _SAMPLES), family.system.periods
    states = short_way(np.vstack([states, states[0]]), periods)
    for angle, period in periods:
        states[1:][np.abs(np.diff(states[:, angle])) > period / 2] = np.nan
    return states


def _draw_diagram(ax: Axes, family: "Family", is_stable: np.ndarray) -> None:
    """The first coordinate of every point of each orbit against the parameter."""
    first = family.system.coordinates[0]
    rows = np.array([family._trace(index, 1)[:, 0] for index in range(len(family))])
    for chosen, line, label in ((is_stable, "-", "stable"), (~is_stable, "--", "unstable")):
        # The step in which stability changes is drawn with the stable part.
        shown = chosen | (line == "-") & (np.convolve(chosen, [1, 1, 1])[1:-1] > 0)
        if chosen.any():
            curves = ax.plot(family.parameters, np.where(shown[:, None], rows, np.nan), line)
            for curve in curves:
                curve.set(color=_CURVE, linewidth=1.3)
            curves[0].set_label(label)
    _legend(ax)
    _mark(ax, family, partial(_coordinate, first))
    _name(ax.xaxis, family.vary)
    _name(ax.yaxis, first)


def _name(axis: Axis, name: str) -> None:
    symbol = labels.symbol(name)
    axis.set_label_text(symbol or labels.printable(name), parse_math=bool(symbol), fontsize=12)


def _legend(ax: Axes) -> None:
    """Above the panel, with each label once."""
    distinct = {name: handle for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    handles, names = [*distinct.values()], [*distinct]
    ax.legend(
        handles,
        names,
        fontsize=8,
        ncols=5,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        frameon=False,
    )
