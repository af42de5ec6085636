"""How many days a result takes, and how close it comes to each body."""

from collections.abc import Sequence

import numpy as np

from jaxfli.json_data import Record
from jaxfli.manifolds.connection import Connection
from jaxfli.manifolds.growing.manifold import SIGNS, Manifolds
from jaxfli.missions import Center
from jaxfli.missions.frames import in_frame, uniform_time
from jaxfli.missions.paths import Path, Result, curves_of, paths_of, system_of
from jaxfli.systems.threebody.model import ThreeBody

_DAY = 86_400


def summary(result: Result) -> Record:
    """JSON data, with what the system's units allow. For manifolds, there is that of each."""
    system = system_of(result)
    if not isinstance(system, ThreeBody):
        return {}
    if isinstance(result, Manifolds):
        return {name: _of_manifold(system, result, name) for name in result if result[name]}
    found: Record = {}
    start = float(system.start_time)
    if system.units.time and isinstance(result, Connection):
        flights = result.flight_time.items()
        found["flight_days"] = {end: float(_days(system, start, time)) for end, time in flights}
    elif system.units.time and not isinstance(result, Connection):
        found["period_days"] = float(_days(system, start, result.period))
    return found | (_approaches(system, paths_of(result)) if system.units.length else {})


def _of_manifold(system: ThreeBody, found: Manifolds, name: str) -> Record:
    record: Record = {}
    if system.units.time:
        ages = np.concatenate([curve[:, -1] for curve in found[name]])
        since_leaving = _days(system, np.concatenate(found._clocks[name]), -SIGNS[name] * ages)
        record["days"] = float(np.abs(since_leaving).max())
    # Cuts do not show what their orbits do in between.
    if system.units.length and found.plane is None:
        record |= _approaches(system, curves_of(found, name))
    return record


def _days(system: ThreeBody, start: float | np.ndarray, span: float | np.ndarray) -> np.ndarray:
    assert system.units.time
    before, after = uniform_time(system, np.array([start, start + span]))
    return (after - before) * (system.units.time / _DAY)


def _approaches(system: ThreeBody, paths: Sequence[Path]) -> Record:
    units = system.units
    assert units.length
    radii: dict[Center, float | None] = {
        "primary": units.primary_radius,
        "secondary": units.secondary_radius,
    }
    closest = {
        body: units.length * min(_least_distance(system, path, body) for path in paths)
        for body in radii
    }
    altitudes = {body: closest[body] - radius for body, radius in radii.items() if radius}
    return {"closest_approach_km": closest, **({"altitude_km": altitudes} if altitudes else {})}


def _least_distance(system: ThreeBody, path: Path, body: Center) -> float:
    """Between rows, the squared distance is the cubic with its values and slopes at both."""
    from scipy.interpolate import CubicHermiteSpline

    times, rows = np.unique(uniform_time(system, path.times), return_index=True)
    r, v = np.hsplit(in_frame(system, path.times, path.states, "rotating", body)[rows], 2)
    squares, slopes = np.sum(r * r, axis=1), 2 * np.sum(r * v, axis=1)
    least = squares.min()
    for row in np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0)):
        pair = slice(row, row + 2)
        cubic = CubicHermiteSpline(times[pair] - times[row], squares[pair], slopes[pair])
        least = cubic(cubic.derivative().roots(extrapolate=False)).min(initial=least)
    return float(np.sqrt(max(least, 0)))
