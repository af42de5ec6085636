"""Find every heteroclinic or homoclinic point on the grid, and print a table."""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.output import columns, note, say, say_json
from jaxfli.cli.plot import check_picture


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser)
    arguments.add_json(parser)
    arguments.add_output(
        parser, "FILE", "also write them to a .csv or .json file", replaces="FILE and FIG"
    )
    parser.add_argument(
        "--plot", metavar="FIG", type=arguments.path, help="mark them on the scan: .png, .pdf, .svg"
    )


def run(args: Namespace) -> None:
    from jaxfli.config.search import SearchRequest
    from jaxfli.io.small_files import check_file

    config = arguments.load_config(args)
    request = SearchRequest.on_grid(config)
    if args.output:
        check_file(args.output, [".csv", ".json"], args.overwrite)
    looks = {}
    if args.plot:
        check_picture(args.plot, args.overwrite)
        # The other keys of [plot] are about the config's own indicators.
        looks = {key: getattr(config.plot, key) for key in ("title", "size", "dpi")}

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.manifolds.search import connections

    use_disk_cache()
    job = request.arguments()
    with config.at("connection"):
        found = connections(grid=request.grid, time=config.connection.time, progress=True, **job)
    if args.json:
        say_json([one.as_dict() for one in found])
    else:
        header, *rows = found.table()
        numbered = ([number, *map(_cell, row)] for number, row in enumerate(rows, 1))
        say(columns([["#", *header], *numbered]))
    if not found:
        note("No connection was found. A longer time, or a finer or wider grid, may show some.")
    if args.output:
        found.save(args.output, args.overwrite)
    if args.plot:
        found.plot(args.plot, **{key: value for key, value in looks.items() if value is not None})


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.4g}"
    return "-" if value is None else value
