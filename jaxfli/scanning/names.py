"""Refusing names of axes and indicators that a store could not hold."""

from collections.abc import Iterable

from jaxfli.errors import InputError
from jaxfli.io.layout import EXACT_SUFFIX, INDEX_SUFFIX, LOW_SUFFIX, OFFSET_SUFFIX, STATUS_SUFFIX
from jaxfli.scanning.grid import Grid, Points

# File systems allow 255 bytes, and a suffix is still to come.
_LONGEST_NAME = 200


def check_names(grid: Grid | Points, indicators: Iterable[str]) -> None:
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
        for array in (name, name + STATUS_SUFFIX, name + LOW_SUFFIX, name + INDEX_SUFFIX):
            if owner := taken.get(array.casefold()):
                raise InputError(
                    f"the indicator {name!r} needs the name {array!r}, which clashes with "
                    f"{owner}. Rename the indicator."
                )
            taken[array.casefold()] = f"the results of the indicator {name!r}"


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
