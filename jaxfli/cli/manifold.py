"""Grow an orbit's manifolds from its eigenvectors, and write them as curves."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxfli.cli import arguments, trajectory
from jaxfli.cli.orbit import add_orbit
from jaxfli.cli.output import columns, say, say_json
from jaxfli.cli.plot import check_picture
from jaxfli.errors import InputError

# The other keys of [plot] are about a scan's picture.
_PLOT_KEYS = ("title", "size", "dpi")


def add_arguments(parser: ArgumentParser) -> None:
    add_orbit(parser)
    arguments.add_output(
        parser,
        "FILE.csv",
        "by default CONFIG-NAME.csv, in the current folder",
        replaces="the CSV files and FIG",
    )
    parser.add_argument(
        "--plot", metavar="FIG", type=arguments.path, help="draw them: .png, .pdf or .svg"
    )
    parser.add_argument(
        "--over", metavar="STORE", type=arguments.path, help="draw them over this stored scan"
    )
    trajectory.add_arguments(parser)


def run(args: Namespace) -> None:
    from jaxfli.config.resolving import named_orbit
    from jaxfli.config.targets import check_target
    from jaxfli.io.small_files import check_file
    from jaxfli.io.store import open_store

    config = arguments.load_config(args)
    table, solver = config.manifold, config.solver
    with config.at(""):
        check_target(config.system, args.name)
    with config.at("system"):
        config.system.require(*config.system.required)
        if config.system.needs_level(args.name):
            config.system.require(str(config.system.level))
    file = args.output or Path(Path(f"{Path(args.config).stem}-{args.name}.csv").name)
    check_file(file, [".csv"], args.overwrite)
    trajectory.check(args, config)
    if args.trajectory and args.trajectory.resolve() == file.resolve():
        raise InputError(f"--trajectory {file}: the curves go there. Give another name, or -o.")
    if args.over and not args.plot:
        raise InputError("--over is for the picture. Add --plot FIG.")
    if args.plot:
        check_picture(args.plot, args.overwrite)
    looks = {key: getattr(config.plot, key) for key in (*_PLOT_KEYS, "axes", "view")}
    over = open_store(args.over) if args.over else None

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.manifolds.growing.manifold import manifold
    from jaxfli.missions.summary import summary

    use_disk_cache()
    with config.at("system"):
        system = config.system.build()
        orbit = named_orbit(config, args.name, system, solver)
    with config.at("manifold"):
        found = manifold(system, orbit, **dict(table), solver=solver)
    found.save(file, args.overwrite)
    trajectory.write(args, found)
    if args.plot:
        with config.at("plot"):
            found.plot(args.plot, over, **looks)
    counts = {n: {"curves": len(own), "points": sum(map(len, own))} for n, own in found.items()}
    paths = {"file": file, "trajectory": args.trajectory, "picture": args.plot}
    files, physical = {key: str(path) for key, path in paths.items() if path}, summary(found)
    if args.json:
        both = {name: count | physical.get(name, {}) for name, count in counts.items()}
        say_json({"orbit": orbit.as_dict(), "radius": found.radius, "manifolds": both, **files})
        return
    rows = ([name, *count.values()] for name, count in counts.items())
    tables = [columns([["manifold", "curves", "points"], *rows])]
    for name, own in physical.items():
        days = f"up to {own['days']:,.5g} days" if "days" in own else ""
        tables += [columns([(name, days), *trajectory.approach_rows(own)])] * bool(own)
    say("\n\n".join([*tables, columns([*files.items()])]))
