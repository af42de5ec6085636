"""Open a local page on which a scan is panned and zoomed with the mouse.

A config's views are computed as they are needed; a store is only viewed. The page's address is the
first line on stdout. Ctrl-C stops the server.
"""

import json
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from jaxfli.cli import arguments
from jaxfli.cli.exits import report_stop
from jaxfli.cli.output import note, say


def add_arguments(parser: ArgumentParser) -> None:
    about = "a TOML file, a bundled config's name, or the output of `jaxfli scan`"
    parser.add_argument("source", metavar="CONFIG_OR_STORE", help=about)
    arguments.add_settings(parser, "override a key, such as system.jacobi=3.03")
    parser.add_argument(
        "--port", metavar="N", type=_port, default=0, help="by default 0, which picks a free one"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    arguments.add_json(parser)


def run(args: Namespace) -> None:
    from jaxfli.explorer import sources

    name = os.path.expanduser(args.source)
    if sources.is_store(name):
        source = sources.viewing(name, args.settings)
    else:
        request = sources.checked_config(name, args.settings)

        from jaxfli.engines.cache import use_disk_cache

        use_disk_cache()
        source = sources.computing(sources.live_from(request))

    from jaxfli.explorer import launch
    from jaxfli.explorer.server import Server

    server = Server(source, args.port)
    try:
        url = launch.address_of(server)
        say(json.dumps({"url": url, "port": server.port}) if args.json else url)
        note("Open that address in a browser. Ctrl-C stops the explorer.")
        if not args.no_browser:
            launch.open_browser(url)
        launch.serve_forever(server)
    except KeyboardInterrupt as stop:
        if not server.close(launch.SECONDS_TO_STOP):
            # Python would wait for the compiler. Nothing is being written, so nothing is lost.
            os._exit(report_stop(stop))
        raise
    finally:
        server.close(launch.SECONDS_TO_STOP)


def _port(text: str) -> int:
    if not (text.isdecimal() and len(text) < 6 and int(text) < 2**16):
        raise ArgumentTypeError(f"give a whole number from 0 to 65535, not {text!r}")
    return int(text)
