"""Rewrite what follows from the declarations: the manual's tables, and the stub's built-in names.

Each such block lies between a line `begin generated: NAME` and a line `end generated`.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from jaxfli.declaration import Declaration, indicators, systems

ROOT = Path(__file__).parents[1]
FILES = [ROOT / "jaxfli" / "__init__.pyi", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"(begin generated: ([\w-]+)[^\n]*\n).*?(^[^\n]*end generated)", re.S | re.M)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return (
            "|"
            + "|".join(f" {cell} ".replace("|", r"\|").replace("  ", " ") for cell in cells)
            + "|\n"
        )

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def keys(one: Declaration, names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`{one.arguments[name].default_note}" for name in names)


def system_table() -> str:
    rows = (
        [
            f"`{name}`",
            f"`jf.{one.class_name}`",
            f"`{' '.join(one.names('coordinates'))}`",
            keys(one, parameters := one.of_type("Parameter")),
            keys(one, [key for key in one.arguments if key not in (*parameters, "start_time")]),
        ]
        for name, one in systems().items()
    )
    return table(["`name`", "Python", "Coordinates", "Parameters (default)", "Other keys"], rows)


def equations() -> str:
    kinds = {False: "Flow", True: "Map"}
    rows = (
        [f"`{name}`", kinds[one.constant("discrete", False)], one.summary]
        for name, one in systems().items()
    )
    return table(["`name`", "Is a", "Equations"], rows)


def system_keys() -> str:
    """A table for each system that explains its arguments, and one of its presets."""
    tables = []
    for name, one in systems().items():
        rows = [
            [f"`{key}`", "" if x.default is None else str(x.default), str(x.range or ""), x.meaning]
            for key, x in one.arguments.items()
            if x.meaning and key != "start_time"
        ]
        if rows:
            tables.append(table([f"Key of `{name}`", "Default", "Range", "Meaning"], rows))
        if one.presets:
            values = ([f'`"{preset}"`', assignments(x)] for preset, x in one.presets.items())
            tables.append(table([f"`preset` of `{name}`", "Sets"], values))
    return "\n".join(tables)


def assignments(values: Mapping[str, str]) -> str:
    return ", ".join(f"`{key} = {value}`" for key, value in values.items())


def indicator_table() -> str:
    def own(one: Declaration) -> list[str]:
        return [key for key in one.arguments if key not in ("time", "transient")]

    rows = (
        [f"`{kind}`", f"`jf.{one.class_name}`", one.summary, keys(one, own(one))]
        for kind, one in indicators().items()
    )
    return table(["`kind`", "Python", "Value", "Its own keys (default)"], rows)


def built_in_classes() -> str:
    groups: dict[str, list[Declaration]] = {
        "[Built-in](systems.md#built-in) maps": [],
        "Built-in flows": [],
    }
    maps, flows = groups.values()
    for one in systems().values():
        (maps if one.constant("discrete", False) else flows).append(one)
    groups["[The indicators](indicators.md#definitions)"] = list(indicators().values())
    rows = (
        [", ".join(f"`jf.{one.class_name}`" for one in group), what]
        for what, group in groups.items()
    )
    return table(["Names", "Are"], rows)


def exports() -> str:
    found = sorted((x.module, x.class_name) for x in [*systems().values(), *indicators().values()])
    return "".join(f"from {module} import {name} as {name}\n" for module, name in found)


BLOCKS: dict[str, Callable[[], str]] = {
    "systems": system_table,
    "equations": equations,
    "system-keys": system_keys,
    "indicators": indicator_table,
    "classes": built_in_classes,
    "exports": exports,
}


def regenerated(file: Path) -> str:
    # Markdown needs a blank line on each side of a table, and the formatter one after imports.
    gap = "\n" if file.suffix == ".md" else ""
    text = file.read_text(encoding="utf-8")
    return _BLOCK.sub(lambda block: f"{block[1]}{gap}{BLOCKS[block[2]]()}\n{block[3]}", text)


if __name__ == "__main__":
    for file in FILES:
        if (text := regenerated(file)) != file.read_text(encoding="utf-8"):
            file.write_text(text, encoding="utf-8")
            print(f"rewrote {file.relative_to(ROOT)}")
