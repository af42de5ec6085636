"""`history`: the indicators of one orbit against time."""

import json
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

import numpy as np

from jaxfli.engines.at_start import check_inverse, trapped_note
from jaxfli.engines.evaluate import allowed, evaluate
from jaxfli.errors import InputError, suggest
from jaxfli.indicators.base import Indicator
from jaxfli.io import layout
from jaxfli.json_data import Record
from jaxfli.numbers import to_limbs, whole_number
from jaxfli.orbits.guess import state_by_name
from jaxfli.scanning.axis import exact_text
from jaxfli.scanning.grid import Grid
from jaxfli.scanning.hints import hint_at_more_steps, out_of_steps
from jaxfli.scanning.names import check_names
from jaxfli.scanning.plan import check_indicators
from jaxfli.solver import Solver, SolverSettings, solver_with
from jaxfli.systems.base import System
from jaxfli.types import StateLike

if TYPE_CHECKING:
    import xarray

logger = logging.getLogger("jaxfli")

SPACINGS = ("log", "linear")
# Of time, for logarithmic spacing: enough to tell a power law from an exponential.
_DECADES = 3
# Far more than a picture can show. Each is an integration.
_MOST_SAMPLES = 10**6


def history(
    system: System,
    start: StateLike,
    indicators: Mapping[str, Indicator] | Indicator,
    *,
    samples: int = 200,
    spacing: str = "log",
    solver: Solver | None = None,
    **settings: Unpack[SolverSettings],
) -> "xarray.Dataset":
    """What each indicator would be if its time were shorter. `plot` draws the result.

    Every sample is an integration of its own, so it is exactly what `scan` gives for that time.

    Args:
        start: A state, or coordinates by name, of which a momentum may be left out.
        indicators: A mapping from names to indicators, or one indicator, named after its kind.
        samples: How many times to take up to each indicator's. A map's are rounded to iterates.
        spacing: "log", over the last three decades or from a map's first iterate, or "linear".
        solver: As for `scan`.

    Returns:
        The variables of a scan, along the dimension `time`. An indicator is "not computed"
        outside its own span.
    """
    import xarray

    solver = solver_with(solver, settings, history)
    indicators = {indicators.kind: indicators} if isinstance(indicators, Indicator) else indicators
    check_indicators(indicators)
    check_names(Grid.parse({"time": [0]}), indicators)
    start, limbs = state_by_name(system, start, "start"), solver.arithmetic.limbs
    point = {name: to_limbs([value], limbs) for name, value in start.items()}
    if not allowed(system, point, solver)[0]:
        raise InputError("the start lies in the region that the energy forbids. Move it out.")
    spans = {float(indicator.time) for indicator in indicators.values()}
    if min(spans) < 0:
        check_inverse(system, point, solver)
    times = np.unique(np.concatenate([_times(t, system.discrete, samples, spacing) for t in spans]))

    variables = layout.variables_for({n: one.describe() for n, one in indicators.items()}, limbs)
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray, Record]] = {}
    vector = layout.EQUAL

    def on_trapped() -> bool:
        nonlocal vector
        if vector != layout.GENERIC:
            logger.warning("%s", trapped_note(system.for_names(start)))
        vector = layout.GENERIC
        return True

    for span in spans:
        group = {name: one for name, one in indicators.items() if one.time == span}
        within = (times * span > 0) & (np.abs(times) <= abs(span))
        points = {name: np.repeat(value, within.sum(), axis=1) for name, value in point.items()}
        goals = to_limbs(times[within].tolist(), limbs)
        outcomes = evaluate(system, group, points, solver, times=goals, on_trapped=on_trapped)
        for name, outcome in outcomes.items():
            for array, part in layout.arrays_of(name, *outcome).items():
                values = np.full(times.shape + part.shape[:-1], variables[array].fill)
                values[within] = part.T
                dimensions = ("time", name + layout.INDEX_SUFFIX)[: values.ndim]
                arrays[array] = (dimensions, values, variables[array].attrs)
    unfinished = out_of_steps(arrays[name + layout.STATUS_SUFFIX][1] for name in indicators)
    hint_at_more_steps(min(unfinished, 1), system, solver)
    attrs = {
        "content": "history",
        "spacing": spacing,
        layout.DEFAULT_VECTOR: vector,
        "system": json.dumps(system.for_names(start).describe()),
        "fixed": json.dumps({name: exact_text(value) for name, value in start.items()}),
    }
    return xarray.Dataset({name: arrays[name] for name in variables}, {"time": times}, attrs)


def _times(span: float, discrete: bool, samples: int, spacing: str) -> np.ndarray:
    if spacing not in SPACINGS:
        raise InputError(f"unknown spacing {spacing!r}. {suggest(spacing, SPACINGS)}")
    if (count := whole_number(samples, "samples", least=2)) > _MOST_SAMPLES:
        raise InputError(f"samples must be at most {_MOST_SAMPLES:,}, not {count:,}.")
    if spacing == "linear":
        times = np.linspace(0, abs(span), count + 1)[1:]
    else:
        times = np.geomspace(1 if discrete else abs(span) / 10**_DECADES, abs(span), count)
    return np.sign(span) * (np.maximum(np.round(times), 1) if discrete else times)
