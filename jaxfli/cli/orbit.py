"""Compute a periodic orbit: its state, period, energy and stability."""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, say, say_json


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    parser.add_argument(
        "name", metavar="NAME", help="the orbit, such as L1, or the NAME of an [orbits.NAME]"
    )
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from jaxfli.config.resolving import named_orbit
    from jaxfli.config.targets import check_target

    config = arguments.load_config(args)
    config.table("solver")
    with config.at(""):
        check_target(config.system, args.name)
    with config.at("system"):
        config.system.require(*config.system.required)
        if config.system.needs_level(args.name):
            config.system.require(str(config.system.level))

    from jaxfli.engines.cache import use_disk_cache

    use_disk_cache()
    with config.at("system"):
        orbit = named_orbit(config, args.name, config.system.build(), config.solver).as_dict()
    if args.json:
        say_json(orbit)
    else:
        state, closure = orbit.pop("state"), f"{orbit.pop('closure'):.1e}"
        del orbit["name"], orbit["multipliers"]
        say(columns([*state.items(), *orbit.items(), ("closure", closure)]))
