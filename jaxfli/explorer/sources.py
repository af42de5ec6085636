"""From what `explore` is given to what its page can reach."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfli.config.bundled import bundled_configs
from jaxfli.config.document import Config
from jaxfli.config.plot import option_keys
from jaxfli.config.scan import ScanRequest
from jaxfli.errors import InputError
from jaxfli.io.layout import indicator_names
from jaxfli.io.store import METADATA, open_store

if TYPE_CHECKING:
    from xarray import Dataset

    from jaxfli.explorer.live import Live
    from jaxfli.explorer.work import Source


def is_store(name: str) -> bool:
    """A folder, unless it only happens to have the name of a bundled config."""
    if name in bundled_configs():
        return os.path.exists(os.path.join(name, METADATA))
    return os.path.isdir(name) or name.rstrip("/").endswith(".zarr")


def checked_config(name: str, settings: Sequence[str]) -> ScanRequest:
    """As far as can be done without JAX."""
    return ScanRequest(Config.load(name, settings))


def live_from(request: ScanRequest) -> "Live":
    from jaxfli.explorer.live import Live
    from jaxfli.explorer.model import Model

    with request.config.at(""):
        return Live(Model.from_request(request))


def computing(live: "Live") -> "Source":
    from jaxfli.explorer import orbit, takeaway
    from jaxfli.explorer.searches import Searches
    from jaxfli.explorer.work import Action, Source

    searches = Searches(live)
    actions: dict[str, Action] = {
        "picture": live.picture,
        "orbit": partial(orbit.orbit, live),
        "refine": searches.refine,
        "connections": searches.connections,
        "manifolds": searches.manifolds,
        "config": partial(takeaway.live_config, live, searches),
        "figure": partial(takeaway.live_figure, live, searches),
    }
    return Source(live.describe() | searches.describe(), live.choices, actions)


def viewing(result: "str | Dataset", settings: Sequence[str]) -> "Source":
    label = result if isinstance(result, str) else "A scan"
    dataset = open_store(Path(result)) if isinstance(result, str) else result
    for setting in settings:
        if setting.partition("=")[0].partition(".")[0].strip() != "plot":
            raise InputError(
                f"--set {setting}: a store is only viewed, so only keys of [plot] can be set. "
                "To compute, explore its config."
            )

    from jaxfli.explorer import takeaway
    from jaxfli.explorer.stored import Stored, stored_tables
    from jaxfli.explorer.work import Action, Source

    config = Config({"plot": stored_tables(dataset).get("plot", {})}, label, settings=settings)
    options = config.plot.build()
    with config.at("plot"), option_keys():
        options.check_names(indicator_names(dataset), None)
    stored = Stored(dataset, options, label)
    actions: dict[str, Action] = {
        "picture": stored.picture,
        "config": partial(takeaway.stored_config, stored),
        "figure": partial(takeaway.stored_figure, stored),
    }
    return Source(stored.describe(), stored.choices, actions)
