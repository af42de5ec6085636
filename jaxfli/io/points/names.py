"""Which coordinate or parameter the label of a column stands for."""

import re
import unicodedata
from collections.abc import Sequence

from jaxfli.errors import InputError
from jaxfli.io.points.sheet import excerpt, listed

_UNIT = re.compile(
    r"\s*[(\[](?!\d+[)\]])(.*)[)\]]$"  # x (LU), but x[1] is an index
    r"|(?:[\s_/,]+|\sin\s)((?:[ld]u|nd|km|m|au|rad|deg)(?:[/_](?:tu|s))?)$",
    re.IGNORECASE,
)
_DECORATION = re.compile(r"[\s_$\\{}()\[\]\"]")
_SYMBOLS = str.maketrans({"θ": "theta", "φ": "phi", "μ": "mu", "\u0307": "dot", "′": "'"})
_SPELLINGS = {
    "jacobi": ("jacobiconstant", "jacobiintegral", "cj", "jc", "c"),
    "mu": ("massratio", "massparameter"),
}
_VELOCITIES = ("{}dot", "dot{}", "{}0dot", "d{}/dt", "d{}dt", "{}'", "vel{}", "{}vel")
# No name is longer, and the patterns above are slow on long text.
_LONGEST_LABEL = 100


class Names:
    """The names that a file may give, and the matching of labels to them."""

    def __init__(self, required: Sequence[str], optional: Sequence[str]) -> None:
        self.required = list(required)
        self.all = list(dict.fromkeys([*required, *optional]))
        # From the strictest reading of a label to the loosest. Case counts before a trailing 0
        # does, and both before a synonym, so that P0 is P and not p, and c is not jacobi.
        self._readings: list[dict[str, list[str]]] = [{} for _ in range(5)]
        for name in self.all:
            key = _squeezed(name)
            forms = [key], [key + "0"], [key.lower()], [key.lower() + "0"], _synonyms(key.lower())
            for reading, spellings in zip(self._readings, forms, strict=True):
                for spelling in spellings:
                    reading.setdefault(spelling, []).append(name)

    def found_in(self, labels: Sequence[str]) -> list[str]:
        """The names that some label could stand for, in the order of the labels."""
        return list(dict.fromkeys(name for label in labels for name in self._read(label)[1]))

    def positions(self, labels: Sequence[str]) -> dict[str, int]:
        """The column of each name that has one."""
        claims: dict[str, list[tuple[int, int]]] = {}
        for position, label in enumerate(labels):
            looseness, names = self._read(label)
            if len(names) > 1:
                raise InputError(
                    f"the column {excerpt(label)} could be {' or '.join(names)}. "
                    "Name the columns in order with points.columns."
                )
            for name in names:
                claims.setdefault(name, []).append((looseness, position))
        positions = {}
        for name in filter(claims.__contains__, self.all):
            best, positions[name] = min(claims[name])
            rivals = [labels[at] for looseness, at in claims[name] if looseness == best]
            if len(rivals) > 1:
                raise InputError(
                    f"the columns {listed(rivals)} could each be {name}. Name the columns in "
                    'order with points.columns, with "_" for those to skip.'
                )
        return positions

    def _read(self, label: str) -> tuple[int, list[str]]:
        label = label.strip()
        if label in self.all:
            return 0, [label]
        key = _squeezed(_UNIT.sub("", unicodedata.normalize("NFKC", label[:_LONGEST_LABEL])))
        for level, reading in enumerate(self._readings):
            if names := reading.get(key if level < 2 else key.lower()):
                return level // 2, names  # x and x0 are rivals: either may be the start
        return 0, []


def unit_of(label: str) -> str:
    match = _UNIT.search(label.strip()[:_LONGEST_LABEL])
    return (match[1] or match[2] or "").strip() if match else ""


def _squeezed(label: str) -> str:
    key = _DECORATION.sub("", unicodedata.normalize("NFKD", label).translate(_SYMBOLS))
    return key[1:-1] if key.startswith("'") and key.endswith("'") else key


def _synonyms(key: str) -> list[str]:
    if key.startswith("v") and len(key) > 1:
        spellings: Sequence[str] = [form.format(key[1:]) for form in _VELOCITIES]
    else:
        spellings = _SPELLINGS.get(key, ())
    return [spelling + zero for spelling in spellings for zero in ("", "0")]
