"""Print what a bug report needs; try each device against the CPU, and measure it.

With CONFIG, that scan is measured. With --target and --dump, its CUDA kernels are written as PTX
instead, which needs no GPU.
"""

from argparse import ArgumentParser, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.exits import FAILED
from jaxfli.cli.output import columns, say, say_json
from jaxfli.errors import InputError
from jaxfli.json_data import Record


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_config(parser, required=False)
    parser.add_argument("--target", metavar="SM", help="a GPU's architecture, such as sm_90")
    parser.add_argument("--dump", metavar="DIR", type=arguments.path, help="where the PTX goes")
    arguments.add_json(parser)


def run(args: Namespace) -> int:
    if (args.target is None) != (args.dump is None):
        raise InputError("--target and --dump go together, as in --target sm_90 --dump kernels.")
    report = _report(args)
    if args.json:
        say_json(report)
    else:
        say(_as_text(report))
    devices = report.get("devices", [])
    return FAILED if any("error" in one or one["trial"] != "passed" for one in devices) else 0


def _report(args: Namespace) -> Record:
    from jaxfli.config.scan import ScanRequest

    if args.config is None and args.settings:
        raise InputError("--set changes a config, so name one, as in `jaxfli doctor quickstart`.")
    if args.config is not None and args.dump:
        # A window's orbit must be found without the GPU that the config may ask for.
        args.settings.append("solver.engine=auto")
    request = None if args.config is None else ScanRequest(arguments.load_config(args))

    from jaxfli.engines.cache import use_disk_cache
    from jaxfli.scanning.doctor import doctor

    use_disk_cache()
    if request is None:
        return doctor(target=args.target, dump=args.dump)
    job = request.arguments()
    scan = job["system"], job["grid"], job["indicators"]
    return doctor(*scan, solver=job["solver"], target=args.target, dump=args.dump)


def _as_text(report: Record) -> str:
    parts = [[*report["versions"].items(), *report["settings"].items()]]
    for one in report.get("devices", []):
        speed, per_thread = one["orbits_per_second"], " on one thread" * (one["device"] == "cpu")
        rows = {
            one["device"]: one["kind"],
            "  engine": one["engine"] and f"{one['engine']}: {one['why']}",
            "  trial": one["trial"],
            "  speed": speed and f"{speed:,.{0 if speed > 100 else 2}f} orbits/s{per_thread}",
            "  error": one.get("error"),
        }
        parts.append([row for row in rows.items() if row[1]])
    if "kernels" in report:
        parts.append([("kernel", file) for file in report["kernels"]])
    return "\n\n".join(map(columns, parts))
