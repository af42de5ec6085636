"""`explore`: start the server, and show its page."""

import html
import os
import sys
import threading
import webbrowser
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Self
from urllib.parse import parse_qsl

from xarray import Dataset

from jaxfli.errors import InputError
from jaxfli.explorer import sources
from jaxfli.explorer.server import ADDRESS, Server
from jaxfli.explorer.view import View
from jaxfli.explorer.work import Source
from jaxfli.numbers import whole_number
from jaxfli.plotting.options import Options
from jaxfli.scanning.scan import scan
from jaxfli.solver import Solver, solver_with

if TYPE_CHECKING:
    from jaxfli.explorer.live import Live
    from jaxfli.manifolds.ends.choice import EndTarget
    from jaxfli.scanning.grid import GridLike
    from jaxfli.scanning.job import Indicators
    from jaxfli.systems.base import System

# A computation stops within a fraction of this. Only a compiler cannot be stopped.
SECONDS_TO_STOP = 2.0
_LAST_PORT = 65535


class Explorer:
    """A running explorer, as `explore` returns it. A notebook shows it as its page.

    It serves until `close` is called, a `with` block around it ends, or Python does.

    Attributes:
        url: The page's address. Whoever has it, and is on this machine, can use the page.
    """

    def __init__(self, server: Server, live: "Live | None") -> None:
        self._server, self._live = server, live
        self.url = address_of(server)

    def scan(self, view: str) -> Dataset:
        """What `jaxfli.scan` gives for a view: the page's address, or its part from the `#` on."""
        if self._live is None:
            raise InputError("a store is only viewed. Select from it with xarray.")
        keys = dict(parse_qsl(view.partition("#")[2]))
        asked = self._live.scan(View.read(keys, self._live.choices))
        return scan(asked.system, asked.grid, asked.indicators, solver=asked.solver)

    def close(self) -> None:
        """Stop the server, and whatever it is computing."""
        self._server.close(SECONDS_TO_STOP)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}" title="jaxfli explorer" allow="clipboard-write" '
            'style="width: 100%; height: 760px; border: 1px solid #ccc"></iframe>'
            f'<a href="{url}" target="_blank" rel="noopener">Open it in a tab of its own</a>'
        )


def explore(
    source: "str | os.PathLike[str] | Dataset | System",
    grid: "GridLike | None" = None,
    indicators: "Indicators | None" = None,
    *,
    from_: "EndTarget | None" = None,
    to: "EndTarget | None" = None,
    solver: Solver | None = None,
    settings: Sequence[str] = (),
    port: int = 0,
    browser: bool | None = None,
    block: bool | None = None,
) -> Explorer:
    """Serve a local page on which a scan is panned and zoomed with the mouse.

    Args:
        source: A config's path or a bundled config's name; a store's path or a scan's dataset,
            which are only viewed; or a system, with `grid`, `indicators` and `solver` as in `scan`.
        from_: With a system, an end of its connections, as for `refine`. So is `to`. By default
            they are the orbits in the first backward and the first forward window.
        settings: Overrides of a config's keys, each `"key.path=value"`.
        port: On the loopback address. 0 picks a free one.
        browser: Whether to open the page in a browser. By default, except in a notebook.
        block: Whether to serve until Ctrl-C before returning. By default in a script, which
            would otherwise end at once, but not in a notebook or at a prompt.
    """
    settings = [settings] if isinstance(settings, str) else settings
    port, live = checked_port(port), None
    if isinstance(source, str | os.PathLike | Dataset):
        if any(one is not None for one in (grid, indicators, from_, to, solver)):
            raise InputError(
                "a config or a result has its own grid, indicators, ends and solver. "
                'Change a key with settings=["key.path=value"], or give a system.'
            )
        named = source if isinstance(source, Dataset) else os.path.expanduser(source)
        if isinstance(named, Dataset) or sources.is_store(named):
            served = sources.viewing(named, settings)
        else:
            served = sources.computing(
                live := sources.live_from(sources.checked_config(named, settings))
            )
    else:
        from jaxfli.explorer.live import Live
        from jaxfli.explorer.model import Model

        if grid is None or indicators is None or settings:
            raise InputError(
                "explore takes a config, a store, or a system with a grid and indicators as scan "
                "does. Only a config takes settings."
            )
        ends, solver = {"from": from_, "to": to}, solver_with(solver, {}, explore)
        live = Live(Model.from_objects(source, grid, indicators, ends, solver, Options()))
        served = sources.computing(live)
    return _shown(served, live, port, browser, block)


def _shown(
    source: Source, live: "Live | None", port: int, browser: bool | None, block: bool | None
) -> Explorer:
    server = Server(source, port)
    explorer = Explorer(server, live)
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    in_notebook = hasattr(shell, "kernel")
    if not in_notebook if browser is None else browser:
        open_browser(explorer.url)
    if not (shell or hasattr(sys, "ps1") or sys.flags.interactive) if block is None else block:
        print(explorer.url, flush=True)
        with explorer, suppress(KeyboardInterrupt):
            serve_forever(server)
    return explorer


def address_of(server: Server) -> str:
    return f"http://{ADDRESS}:{server.port}/?token={server.token}"


def checked_port(port: object) -> int:
    if (number := whole_number(port, "port", least=0)) > _LAST_PORT:
        raise InputError(f"port must be from 0 to {_LAST_PORT}, not {number}.")
    return number


def serve_forever(server: Server) -> None:
    # In short waits, so that Ctrl-C gets through on every platform.
    while server.thread.is_alive():
        server.thread.join(0.2)


def open_browser(url: str) -> None:
    # With no screen, as on a cluster, Python would start a text browser in the terminal.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_screen or sys.platform != "linux":
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
