"""Telling whether a store was made for the same request, and naming what differs."""

import json
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from jaxfli.errors import InputError
from jaxfli.json_data import Json, Record
from jaxfli.numbers import digest, fraction

# These tables of a config do not change what a scan computes.
_IGNORED_TABLES = ("plot", "connection", "history", "section", "manifold")
# In characters, so that a long list does not drown the message.
_LONGEST_SHOWN = 60


def differences(stored: Record, wanted: Record) -> list[str]:
    """One phrase for each way in which two results' attributes ask for different values.

    The config is compared first, since its keys are the ones its user knows.
    """
    for attribute in ("config", "request"):
        old, new = (json.loads(attrs.get(attribute, "{}")) for attrs in (stored, wanted))
        for table in _IGNORED_TABLES:
            old.pop(table, None)
            new.pop(table, None)
        old_code, new_code = old.pop("equations", {}), new.pop("equations", {})
        if found := list(_compare(old, new, "")):
            return found
        if any(old_code[tracer] != new_code[tracer] for tracer in old_code.keys() & new_code):
            return ["the system's function, or a number that it uses, has changed"]
    return []


def _compare(old: Json, new: Json, key: str) -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, dict) and "digest" in new:
        with suppress(ValueError, TypeError):  # Older stores hold a bulky array in full.
            old = {**digest(np.array(old, np.float64))}
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            shown = name if name.isprintable() else repr(name)
            yield from _compare(old.get(name), new.get(name), f"{key}.{shown}" if key else shown)
    elif not _same(old, new):
        yield f"{key} was {_show(old)}, and is now {_show(new)}"


def _same(old: Json, new: Json) -> bool:
    """Equality in which 0.010, "0.01" and "1e-2" are one number."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    with suppress(InputError):
        return fraction(old) == fraction(new)
    return old == new


def _show(value: Json) -> str:
    if value is None:
        return "absent"
    text = value if isinstance(value, str) and value.isprintable() else json.dumps(value)
    return text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + "..."
