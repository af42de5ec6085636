"""Follow the family of a periodic orbit in a parameter, and locate its bifurcations.

If it stalls, the members so far are still given, and the exit code is 1.
"""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments, continued, orbit


def add_arguments(parser: ArgumentParser) -> None:
    orbit.add_orbit(parser)
    continued.add_outputs(parser)


def run(args: Namespace) -> int:
    config = arguments.load_config(args)
    table = continued.checked_table(args, config)
    start = orbit.find(config, args.name)

    from jaxfli.continuation.family import family

    with config.at("continuation"):
        found = family(start, **dict(table), solver=config.solver)
    return continued.deliver(args, found)
