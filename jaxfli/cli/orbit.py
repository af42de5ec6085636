"""Compute a periodic orbit: its state, period, energy and stability."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from jaxfli.cli import arguments, trajectory
from jaxfli.cli.output import columns, say, say_json

if TYPE_CHECKING:
    from jaxfli.config.document import Config
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit


def add_orbit(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    parser.add_argument(
        "name", metavar="NAME", help="the orbit, such as L1, or the NAME of an [orbits.NAME]"
    )
    arguments.add_json(parser)


def add_arguments(parser: ArgumentParser) -> None:
    add_orbit(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace the trajectory's file")
    trajectory.add_arguments(parser)


def find(config: "Config", name: str) -> "PeriodicOrbit":
    """Check the config, and only then load JAX."""
    from jaxfli.config.resolving import named_orbit
    from jaxfli.config.targets import check_target

    config.table("solver")
    with config.at(""):
        check_target(config.system, name)
    with config.at("system"):
        config.system.require(*config.system.required)
        if config.system.needs_level(name):
            config.system.require(str(config.system.level))

    from jaxfli.engines.cache import use_disk_cache

    use_disk_cache()
    with config.at("system"):
        return named_orbit(config, name, config.system.build(), config.solver)


def run(args: Namespace) -> None:
    config = arguments.load_config(args)
    trajectory.check(args, config)
    found = find(config, args.name)

    from jaxfli.missions.summary import summary

    orbit, physical = found.as_dict(), summary(found)
    if args.json:
        say_json(orbit | physical)
    else:
        state, closure = orbit.pop("state"), f"{orbit.pop('closure'):.1e}"
        del orbit["name"], orbit["multipliers"]
        rows = [*state.items(), *orbit.items(), ("closure", closure)]
        if "period_days" in physical:
            rows.append(("period_days", f"{physical['period_days']:.9g}"))
        say(columns(rows + trajectory.approach_rows(physical)))
    trajectory.write(args, found)
