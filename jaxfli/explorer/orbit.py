"""The orbit of a chosen point, with the ends and the bodies, to be drawn beside the picture."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from jaxfli.engines.evaluate import complete, signed_transient
from jaxfli.errors import ComputationError, InputError
from jaxfli.explorer.live import Live
from jaxfli.explorer.model import Found, Setting
from jaxfli.explorer.sheets import encoded
from jaxfli.explorer.view import View, check_time, number
from jaxfli.json_data import Record
from jaxfli.numbers import decimal_string, from_limbs, to_limbs
from jaxfli.orbits.neck import Neck
from jaxfli.orbits.propagation import finest, linearize, record_steps, starts_at
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# More would only blacken the drawing.
_MOST_STEPS = 4000
# A step of high order may span a quarter of a turn, so so many points are drawn in each.
_POINTS_PER_STEP = 6


def orbit(live: Live, view: View, request: Record) -> Iterator[Record]:
    """Each way for as long as the indicators look, or for the request's "times"."""
    setting = live.model.at(view.values | view.picked())
    solver = finest(live.solver(view), "double-double" if request.get("wide") is True else None)
    system, limbs = setting.system, solver.arithmetic.limbs
    given = view.values | view.pick
    point = {name: to_limbs([given[name]], limbs) for name in system.coordinates if name in given}
    state, allowed = complete(system, point, solver)
    if not allowed[0] or not np.isfinite(state).all():
        raise InputError(
            f"no orbit starts here: no real velocity gives this point that {system.level}."
            if not allowed[0]
            else "no orbit starts here: the state is not finite."
        )
    start = dict(zip(system.coordinates, from_limbs(state), strict=True))
    # What was given keeps its decimal digits, which two floats hold only nearly.
    exact = {name: given.get(name, value[0]) for name, value in start.items()}
    lowest = _turns(system, live, state[0, :, 0])
    legs = []
    for time in _durations(live, view, request.get("times")):
        times, states = _follow(system, start, time, solver)
        rows = np.column_stack([_wrapped(system, states, lowest), times])
        steps = len(times) / (1 if system.discrete else _POINTS_PER_STEP)
        # Rejected steps count towards the limit too.
        reach = {"time": float(time), "reached": times[-1], "isCut": steps > _MOST_STEPS / 2}
        legs.append(reach | {"rows": encoded(rows, "<f8")})
    digits = solver.arithmetic.digits
    yield {
        "result": {
            "state": [decimal_string(value, digits) for value in exact.values()],
            "legs": legs,
            "ends": [_described(end, system, lowest) for end in _ends(setting)],
            "bodies": system.bodies,
            "positions": system.chart.positions if system.bodies else 0,
            "periods": {system.coordinates[i]: float(period) for i, period in system.periods},
            "discrete": system.discrete,
        }
    }


def _durations(live: Live, view: View, asked: object) -> list[Fraction]:
    if isinstance(asked, list) and 1 <= len(asked) <= 2:
        times = [number(time, "a time") for time in asked]
        for time in times:
            check_time(time, max(map(abs, live.choices.times.values())), "the orbit's time")
        return times
    indicators = live.first.indicators
    times = [
        time + abs(signed_transient(indicators[name])) * (1 if time > 0 else -1)
        for name, time in live.times(view).items()
    ]
    return [min(times)] * (min(times) < 0) + [max(times)] * (max(times) > 0)


def _follow(
    system: System, start: dict[str, np.ndarray], time: Fraction, solver: Solver
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and a row for the state at each. They end early if the orbit is lost, or is long."""
    if system.discrete:
        time = Fraction(max(min(round(time), _MOST_STEPS), -_MOST_STEPS))
    steps = record_steps(system, start, time, replace(solver, max_steps=_MOST_STEPS))
    times, states = steps.elapsed, steps.states
    if not len(times):
        return np.zeros(1), np.array([[value[0] for value in start.values()]], float)
    if system.discrete or len(times) < 2:
        return times, states
    shares = np.arange(_POINTS_PER_STEP) / _POINTS_PER_STEP
    ahead = np.outer(np.diff(times), shares).ravel()
    before = np.repeat(np.arange(len(times) - 1), _POINTS_PER_STEP)
    starts = starts_at(system, states[before], times[before])
    narrow = finest(solver, "float64")
    between = linearize(system, starts, ahead, (), narrow, recorded=True).states
    return np.append(times[before] + ahead, times[-1]), np.vstack([between, states[-1]])


def _ends(setting: Setting) -> Iterator[Found]:
    """Those that exist at these parameters. The orbit is worth seeing without the others."""
    for finder in setting.model.ends.values():
        with suppress(InputError, ComputationError):
            yield setting.orbit(finder)


def _described(end: Found, system: System, lowest: dict[int, float]) -> Record:
    if isinstance(end, Neck):
        kind, states = "Lagrange point", end.state[None]
    else:
        kind = "periodic point" if system.discrete else "periodic orbit"
        kind, states = kind if end.period else "equilibrium", end.points
    rows = encoded(_wrapped(system, states, lowest), "<f8")
    return {"kind": kind, "isCurve": kind == "periodic orbit", "rows": rows}


def _turns(system: System, live: Live, start: np.ndarray) -> dict[int, float]:
    """Where each angle's turn begins: around the middle of its axis, or else around the start."""
    home = live.choices.home
    return {
        index: float(home[name].center if name in home else start[index]) - float(period) / 2
        for index, period in system.periods
        for name in [system.coordinates[index]]
    }


def _wrapped(system: System, states: np.ndarray, lowest: dict[int, float]) -> np.ndarray:
    states = np.array(states[:, : system.dimension], float)
    for index, period in system.periods:
        states[:, index] = (states[:, index] - lowest[index]) % float(period) + lowest[index]
    return states
