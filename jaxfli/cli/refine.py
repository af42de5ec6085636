"""Refine a guess to a heteroclinic or homoclinic point, or to a point of one manifold.

If that fails, the best point is still printed, and the exit code is 1.
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from jaxfli.cli import arguments, trajectory
from jaxfli.cli.output import columns, say, say_json
from jaxfli.cli.plot import check_picture
from jaxfli.errors import ComputationError
from jaxfli.json_data import Record

if TYPE_CHECKING:
    from jaxfli.config.document import Config
    from jaxfli.manifolds.connection import Connection


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    arguments.add_json(parser)
    arguments.add_output(
        parser,
        "FIG",
        "draw the orbit and the history of the error, as .png, .pdf or .svg",
        replaces="the trajectory's file, and FIG even if jaxfli did not draw it",
    )
    trajectory.add_arguments(parser)


def refined(config: "Config") -> "Connection":
    """Check the config, and only then load JAX."""
    from jaxfli.config.search import SearchRequest

    config.table("solver")
    request = SearchRequest.from_guess(config)

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.manifolds.refinement import refine

    use_disk_cache()
    grid, job = request.grid, request.arguments()
    guess = {name: axis[0] for name, axis in grid.axes.items()}
    with config.at("connection"):
        return refine(guess=guess, fixed=grid.fixed, reach=config.connection.reach, **job)


def run(args: Namespace) -> None:
    config = arguments.load_config(args)
    if args.output:
        check_picture(args.output, args.overwrite)
    trajectory.check(args, config)
    result = refined(config)

    from jaxfli.missions.summary import summary

    found = result.as_dict() | summary(result)
    if args.json:
        say_json(found)
    else:
        say(columns(_rows(found)))
    if args.output:
        result.plot(args.output)
    trajectory.write(args, result)
    if not result.converged:
        raise ComputationError(f"Not converged: {result.message}")


def _rows(found: Record) -> list[tuple[str, object]]:
    rows = [*found["point"].items(), ("status", found["status"])]
    if found["error"] is not None:
        rows.append(("error", f"{found['error']:.1e}"))
    if found["angle"] is not None:
        rows.append(("angle", f"{found['angle']:.4g} degrees"))
    for end, closest in found["closest"].items():
        arrival = f"in the window at t = {found['flight_time'][end]:.4g}"
        if end in found.get("flight_days", {}):
            arrival += f" ({found['flight_days'][end]:,.5g} days)"
        rows.append(
            (end, f"{arrival}; within {closest:.1e} at t = {found['closest_time'][end]:.4g}")
        )
        if sizes := found.get("central_motion", {}).get(end):
            amplitudes = "{in_plane:.4g} in the plane, {out_of_plane:.4g} out of it".format(**sizes)
            rows.append(("", f"central motion: {amplitudes}"))
    rows += trajectory.approach_rows(found)
    return [*rows, ("evaluations", f"{found['evaluations']} ({found['orbits']} orbits in all)")]
