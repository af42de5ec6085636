"""The named families and their keys. A config is checked against them before JAX loads."""

import math
import re

from jaxfli.errors import InputError, suggest

_COLLINEAR, _TRIANGULAR = ("L1", "L2", "L3"), ("L4", "L5")
# Each family with the points that it may belong to.
_POINTS = {
    "lyapunov": _COLLINEAR,
    "dro": (),
    "short-period": _TRIANGULAR,
    "long-period": _TRIANGULAR,
    "resonant": (),
    "halo": _COLLINEAR,
    "vertical": _COLLINEAR + _TRIANGULAR,
    "axial": _COLLINEAR,
    "butterfly": ("L2",),
}
SPATIAL = ("halo", "vertical", "axial", "butterfly")
_BRANCHES = {
    "resonant": ("aligned", "offset"),
    **dict.fromkeys(("halo", "axial", "butterfly"), ("north", "south")),
}
# An orbit of more turns has too few of a seed's states on each.
_MOST_TURNS = 16


def check_family(family: str, point: str | None, ratio: str | None, branch: str | None) -> None:
    if family not in _POINTS:
        raise InputError(f"unknown family {family!r}. {suggest(str(family), _POINTS)}")
    points, branches = _POINTS[family], _BRANCHES.get(family, ())
    if points and point not in points and (point is not None or len(points) > 1):
        given = "" if point is None else f", not {point!r}"
        raise InputError(f"the {family} family needs a point, one of {', '.join(points)}{given}.")
    if branches and branch not in (None, *branches):
        raise InputError(f"unknown branch {branch!r}. {suggest(str(branch), branches)}")
    if family == "resonant" and ratio is None:
        raise InputError('the resonant family needs a ratio, such as ratio = "3:1".')
    if family == "resonant":
        turns(str(ratio))
    unused = {} if points else {"point": point}
    unused |= {} if branches else {"branch": branch}
    unused |= {} if family == "resonant" else {"ratio": ratio}
    for key in (key for key, value in unused.items() if value is not None):
        raise InputError(f"the {family} family has no {key}. Leave it out.")


def turns(ratio: str) -> tuple[int, int]:
    """Those of a resonant orbit, and of the secondary."""
    match = re.fullmatch(r"\s*([0-9]{1,3})\s*:\s*([0-9]{1,3})\s*", ratio)
    own, other = map(int, match.groups()) if match else (0, 0)
    if (
        own == other
        or math.gcd(own, other) != 1
        or not 0 < min(own, other) <= max(own, other) <= _MOST_TURNS
    ):
        raise InputError(
            f'ratio must be like "3:1": two different whole numbers up to {_MOST_TURNS} with no '
            f'common factor, not {ratio!r}. The 1:1 families are "dro" and "short-period".'
        )
    return own, other
