"""Follow a connection in a parameter, and locate the folds at which it is born.

If it stalls, the members so far are still given, and the exit code is 1.
"""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments, continued
from jaxfli.cli.refine import refined
from jaxfli.errors import ComputationError


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    arguments.add_json(parser)
    continued.add_outputs(parser)


def run(args: Namespace) -> int:
    config = arguments.load_config(args)
    table = continued.checked_table(args, config)
    if not (start := refined(config)).converged:
        raise ComputationError(f"The connection to start from has not converged: {start.message}")

    from jaxfli.continuation.follow import follow

    with config.at("continuation"):
        found = follow(start, **dict(table), solver=config.solver)
    return continued.deliver(args, found)
