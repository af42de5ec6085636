"""The built-in systems and indicators, as `jaxfli scan --help` lists them."""

import shutil
import textwrap
from collections.abc import Sequence

from jaxfli.cli.output import columns
from jaxfli.declaration import Declaration, indicators, systems

# Fewer columns than this for the keys would be harder to read than a line that is too long.
_NARROWEST = 30


def catalogue() -> str:
    system_rows = [
        (name, " ".join(one.names("coordinates")), _keys(one, "start_time"))
        for name, one in systems().items()
    ]
    indicator_rows = [(kind, _keys(one, "time", "transient")) for kind, one in indicators().items()]
    return (
        "[system] names, with their coordinates, and keys (defaults) besides start_time:\n"
        f"{_wrapped(system_rows)}\n\n"
        "[indicators.NAME] kinds, with their keys (defaults) besides time and transient:\n"
        f"{_wrapped(indicator_rows)}\n"
    )


def _wrapped(rows: Sequence[Sequence[str]]) -> str:
    """Indented columns, of which the last is wrapped to the terminal's width."""
    used = sum(2 + max(map(len, column)) for column in list(zip(*rows, strict=True))[:-1])
    room = max(shutil.get_terminal_size().columns - used - 2, _NARROWEST)
    lines = (
        [*(cell * (number == 0) for cell in first), line.replace("\N{NO-BREAK SPACE}", " ")]
        for *first, last in rows
        for number, line in enumerate(
            textwrap.wrap(last.replace(" (", "\N{NO-BREAK SPACE}("), room) or [""]
        )
    )
    return textwrap.indent(columns(lines), "  ")


def _keys(one: Declaration, *but: str) -> str:
    keys = [name + key.default_note for name, key in one.arguments.items() if name not in but]
    return ", ".join(["preset"] * bool(one.presets) + keys)
