"""What `orbit`, `refine` and `manifold` share: results in kilometres, seconds and days."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, get_args

from jaxfli.cli import arguments
from jaxfli.errors import InputError
from jaxfli.json_data import Record
from jaxfli.missions import Center, Frame

if TYPE_CHECKING:
    from jaxfli.config.document import Config
    from jaxfli.missions.paths import Result

_UNITS = ("length_unit", "time_unit")


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("three-body problems")
    group.add_argument(
        "--trajectory", metavar="FILE.csv", type=arguments.path, help="write it in km and seconds"
    )
    group.add_argument("--frame", choices=get_args(Frame), help="its axes; by default rotating")
    group.add_argument(
        "--center", choices=get_args(Center), help="its origin; by default barycenter"
    )


def check(args: Namespace, config: "Config") -> None:
    """Refuse before anything is computed."""
    if not args.trajectory:
        if args.frame or args.center:
            raise InputError(
                "--frame and --center are for a trajectory. Add --trajectory FILE.csv."
            )
        return
    from jaxfli.config.built_in_system import BuiltInSystemTable
    from jaxfli.io.small_files import check_file

    check_file(args.trajectory, [".csv"], args.overwrite)
    # A user's file may hold a three-body problem too, which only running it can tell.
    if isinstance(system := config.system, BuiltInSystemTable):
        with config.at("system"):
            if _UNITS[0] not in system.declaration.arguments:
                raise InputError(f"--trajectory is for three-body problems, not {system.name}.")
            if not all(map(system.sets, _UNITS)):
                raise InputError(
                    "--trajectory needs units. Give a preset, or length_unit (in km) and "
                    "time_unit (in seconds)."
                )


def write(args: Namespace, result: "Result") -> None:
    if args.trajectory:
        from jaxfli.missions.ephemeris import ephemeris

        frame: Frame = args.frame or "rotating"
        center: Center = args.center or "barycenter"
        ephemeris(result, args.trajectory, frame=frame, center=center, overwrite=args.overwrite)


def approach_rows(found: Record) -> list[tuple[str, str]]:
    rows = []
    for body, distance in found.get("closest_approach_km", {}).items():
        text = f"{distance:,.1f} km from its centre at the closest"
        if (height := found.get("altitude_km", {}).get(body)) is not None:
            text += f", {abs(height):,.1f} km {'above' if height >= 0 else 'BELOW'} its surface"
        rows.append((body, text))
    return rows
