"""What `family` and `follow` share: each prints its events, and on request writes its members."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from jaxfli.cli import arguments
from jaxfli.cli.exits import FAILED
from jaxfli.cli.output import columns, say, say_json
from jaxfli.cli.plot import check_picture

if TYPE_CHECKING:
    from jaxfli.config.continuation import ContinuationTable
    from jaxfli.config.document import Config
    from jaxfli.continuation.result import Continued

_ROUNDING = 1e-12


def add_outputs(parser: ArgumentParser) -> None:
    arguments.add_output(
        parser, "FILE", "write the members to a .csv file, or all to .json", replaces="FILE and FIG"
    )
    parser.add_argument(
        "--plot", metavar="FIG", type=arguments.path, help="draw them: .png, .pdf or .svg"
    )


def checked_table(args: Namespace, config: "Config") -> "ContinuationTable":
    """`[continuation]`, once it is known that no file is in the way."""
    from jaxfli.io.small_files import check_file

    table, system = config.continuation, config.system
    with config.at("continuation"):
        table.check_against(system)
    if args.output:
        check_file(args.output, [".csv", ".json"], args.overwrite)
    if args.plot:
        check_picture(args.plot, args.overwrite)
    return table


def deliver(args: Namespace, found: "Continued[object]") -> int:
    """Whatever was found is written, even if the command then fails."""
    if args.output:
        found.save(args.output, args.overwrite)
    if args.json:
        say_json(found.as_dict())
    else:
        rows = [["event", found.vary, *found.events[0].state, "period", ""]]
        for event in found.events:
            # What a symmetry puts at 0 comes out as rounding.
            rounding = _ROUNDING * max(map(abs, event.state.values()))
            numbers = [*(x * (abs(x) > rounding) for x in event.state.values()), event.period]
            cells = ["" if x is None else f"{x + 0:.9g}" for x in numbers]
            remark = f"switch = {event.switch}" if event.switch else event.message
            rows.append([event.kind, f"{event.parameter:.12g}", *cells, remark])
        if found.events[0].period is None:
            rows[0][-2] = ""
        say(f"{columns(rows)}\n\n{len(found)} members")
    if args.plot and found:
        found.plot(args.plot)
    if found._interruption:
        raise found._interruption
    return 0 if found.complete else FAILED
