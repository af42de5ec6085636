"""Compute a periodic orbit: its state, period, energy and stability."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, say, say_json

if TYPE_CHECKING:
    from jaxfli.config.document import Config
    from jaxfli.orbits.periodic_orbit import PeriodicOrbit


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    parser.add_argument(
        "name", metavar="NAME", help="the orbit, such as L1, or the NAME of an [orbits.NAME]"
    )
    arguments.add_json(parser)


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
    orbit = find(arguments.load_config(args), args.name).as_dict()
    if args.json:
        say_json(orbit)
    else:
        state, closure = orbit.pop("state"), f"{orbit.pop('closure'):.1e}"
        del orbit["name"], orbit["multipliers"]
        say(columns([*state.items(), *orbit.items(), ("closure", closure)]))
