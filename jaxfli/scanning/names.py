"""Refusing names of axes and indicators that a store could not hold, here or elsewhere."""

import logging
import re
import unicodedata
from collections.abc import Iterable

from jaxfli.errors import InputError
from jaxfli.io.layout import (
    EXACT_SUFFIX,
    INDEX_SUFFIX,
    LOW_SUFFIX,
    OFFSET_SUFFIX,
    SKIPPED_SUFFIX,
    STATUS_SUFFIX,
    Layout,
)
from jaxfli.scanning.grid import Grid, Points

logger = logging.getLogger("jaxfli")

# File systems allow 255 bytes, and a suffix is still to come.
_LONGEST_NAME = 200
# Its reserved characters, a last dot, and the names of devices, even with a suffix.
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|\.$|^(con|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\.|$)', re.I)


def check_names(grid: Grid | Points, indicators: Iterable[str], adaptive: bool = False) -> None:
    """Refuse names that two arrays would share, or that cannot be a folder of the store."""
    taken = {dimension: f"the dimension {dimension!r}" for dimension in grid.dimensions}
    for name in grid.varying:
        _check_folder_name(name, "an axis")
        if " " in name or (name in taken and isinstance(grid, Points)):
            raise InputError(f"{name!r} cannot name an axis or a column. Rename that coordinate.")
        taken[name] = f"the coordinate {name!r}"
    labels = {
        name + suffix: name for name in grid.varying for suffix in (EXACT_SUFFIX, OFFSET_SUFFIX)
    }
    if clashes := sorted(labels.keys() & taken.keys()):
        raise InputError(
            f"the name {clashes[0]!r} is kept for the labels of {labels[clashes[0]]!r}. "
            "Rename that coordinate."
        )
    taken |= {label: f"the labels of {name!r}" for label, name in labels.items()}
    # Folded, because a store may be copied to a disk that ignores case.
    taken = {name.casefold(): owner for name, owner in taken.items()}
    for name in indicators:
        _check_folder_name(name, "an indicator")
        suffixes = ["", STATUS_SUFFIX, LOW_SUFFIX, INDEX_SUFFIX, *[SKIPPED_SUFFIX] * adaptive]
        for array in (name + suffix for suffix in suffixes):
            if owner := taken.get(array.casefold()):
                raise InputError(
                    f"the indicator {name!r} needs the name {array!r}, which clashes with "
                    f"{owner}. Rename the indicator."
                )
            taken[array.casefold()] = f"the results of the indicator {name!r}"


def warn_of_unportable_names(layout: Layout) -> None:
    """Each array is a folder, which a disk of another kind may be unable to hold."""
    seen: dict[str, str] = {}
    for name in [*layout.coordinates, *layout.variables]:
        twin = seen.setdefault(unicodedata.normalize("NFD", name.casefold()), name)
        if name.endswith(
            (STATUS_SUFFIX, SKIPPED_SUFFIX, LOW_SUFFIX, EXACT_SUFFIX, OFFSET_SUFFIX)
        ) and (name.rpartition("_")[0] in {*layout.coordinates, *layout.variables}):
            continue  # Its owner has had the warning.
        if twin != name:
            trouble = f"{twin!r} and {name!r} differ only in case, which macOS and Windows ignore"
        elif _NOT_ON_WINDOWS.search(name):
            trouble = f"Windows forbids a folder named {name!r}"
        else:
            continue
        logger.warning(
            "%s, so the store cannot be copied there. Rename, or export to .nc.", trouble
        )


def _check_folder_name(name: object, what: str) -> None:
    if not (
        isinstance(name, str)
        and name.isprintable()
        and 0 < len(name.encode()) <= _LONGEST_NAME
        and name == name.strip()
        and not name.startswith((".", "__"))
        and not {"/", "\\"} & set(name)
        and name.casefold() != "zarr.json"
    ):
        raise InputError(
            f"{name!r} cannot name {what}, because it also names a folder in the store. "
            "Use a short name of letters, digits and underscores that starts with a letter."
        )
