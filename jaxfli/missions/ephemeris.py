"""`ephemeris`: a result's trajectory in kilometres and seconds."""

import os
from typing import get_args

import numpy as np
import xarray as xr

from jaxfli.errors import InputError, suggest
from jaxfli.io.small_files import new_file, write_csv
from jaxfli.manifolds.growing.manifold import Manifolds
from jaxfli.missions import Center, Frame
from jaxfli.missions.frames import in_frame, uniform_time
from jaxfli.missions.paths import Result, paths_of, system_of
from jaxfli.missions.summary import summary
from jaxfli.systems.threebody.model import ThreeBody

_COLUMNS = ("t_s", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


def ephemeris(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    frame: Frame = "rotating",
    center: Center = "barycenter",
    overwrite: bool = False,
) -> xr.Dataset:
    """The trajectory of a three-body problem's periodic orbit, connection or manifolds.

    The variables, along `row`, are `t_s`, `x_km`, `y_km`, `z_km`, `vx_km_s`, `vy_km_s` and
    `vz_km_s`, after `manifold` and `curve` for manifolds. The attributes hold the days that it
    takes and its closest approaches. `t_s` is 0 at the system's time 0.

    Args:
        path: A CSV file to write those variables to.
        frame: "rotating" turns with the bodies, but does not pulsate. "inertial" keeps the axes
            that it has at time 0.
        center: The origin: "barycenter", "primary" or "secondary".
        overwrite: Replace the file if it exists.
    """
    if not isinstance(result, Result):
        raise InputError(
            "ephemeris takes a PeriodicOrbit, a Connection or Manifolds, "
            f"not {type(result).__name__}."
        )
    for name, value, known in (("frame", frame, Frame), ("center", center, Center)):
        if value not in get_args(known):
            raise InputError(f"unknown {name} {value!r}. {suggest(str(value), get_args(known))}")
    system = system_of(result)
    if not isinstance(system, ThreeBody):
        raise InputError(f"{system.name} has no kilometres: only the three-body problems do.")
    length, time = system.units.length, system.units.time
    if not (length and time):
        raise InputError("kilometres and seconds need a preset, or length_unit and time_unit.")
    paths = paths_of(result)
    times = np.concatenate([np.zeros(0), *(one.times for one in paths)])
    states = np.vstack([np.zeros((0, system.dimension)), *(one.states for one in paths)])
    states = in_frame(system, times, states, frame, center) * np.repeat([length, length / time], 3)
    columns = {
        name: np.repeat([one.labels[name] for one in paths], [len(one.times) for one in paths])
        for name in ("manifold", "curve") * isinstance(result, Manifolds)
    }
    columns |= zip(_COLUMNS, [time * uniform_time(system, times), *states.T + 0.0], strict=True)
    if path is not None:
        with new_file(path, [".csv"], overwrite) as file:
            write_csv(file, [list(columns)])
            write_csv(file, zip(*(column.tolist() for column in columns.values()), strict=True))
    attributes = {"frame": frame, "center": center, **summary(result)}
    return xr.Dataset({name: ("row", values) for name, values in columns.items()}, attrs=attributes)
