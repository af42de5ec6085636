"""What a zoom asks for: a longer time, a finer tolerance, and at last a wider precision."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from jaxfli.errors import InputError
from jaxfli.explorer.view import Span, View, longest_time
from jaxfli.solver import PRECISIONS, Solver

USUAL_POINTS = 401
# A point costs some fifty times as much in double-double.
_USUAL_POINTS_IF_WIDE = 101
# The tolerance is at most this share of the points' spacing, and rounding at most this one.
_TOLERANCE_SHARE, _ROUNDING_SHARE = 1e-2, 1 / 16


def e_folds(view: View, home: Mapping[str, Span]) -> float:
    """The logarithm of the magnification; 0 for a view that is no narrower than the first."""
    return max(0, *(math.log(home[name].width / span.width) for name, span in view.spans.items()))


def time_at(usual: Fraction, depth: float, rate: float, discrete: bool) -> Fraction:
    """`usual`, lengthened by `depth / rate` (Guzzo & Lega 2014, on their nested grids).

    Orbits that part at that rate, and start `exp(depth)` times closer, end as far apart as before.
    """
    unit = Fraction(10) ** (math.floor(math.log10(abs(usual))) - 1)
    unit = max(unit, Fraction(1)) if discrete else unit
    added = unit * round(depth / rate / unit)
    return min(abs(usual) + added, longest_time(usual)) * (1 if usual > 0 else -1)


def narrowest(size: Fraction) -> float:
    """The least width that any precision can draw, for coordinates of that size."""
    return float(size) * PRECISIONS["double-double"].epsilon / _ROUNDING_SHARE * (USUAL_POINTS - 1)


def solver_at(view: View, sizes: Mapping[str, Fraction], usual: Solver) -> Solver:
    """`usual`, made as much finer as the view needs. `sizes` are typical of each coordinate."""
    steps = max(view.points or 0, USUAL_POINTS) - 1
    spacing = min(
        float(span.width / max(sizes[name], abs(span.center))) / steps
        for name, span in view.spans.items()
    )
    enough = [
        name
        for name, one in PRECISIONS.items()
        if one.epsilon <= min(usual.arithmetic.epsilon, _ROUNDING_SHARE * spacing)
    ]
    if not enough:
        raise InputError(
            "this view is finer than double-double (about 31 digits) can tell apart. Zoom out."
        )
    precision = PRECISIONS[enough[0]]
    tolerance = usual.tolerance
    needed = 10.0 ** math.floor(math.log10(_TOLERANCE_SHARE * spacing))
    if needed < (tolerance or usual.step_tolerance):
        tolerance = max(float(f"{needed:.0e}"), precision.finest_tolerance)
    # Probes do not pay on the small, sparse tiles of a view.
    tolerance = view.tolerance or tolerance
    return replace(usual, precision=enough[0], tolerance=tolerance, adaptive=False)


def points_at(view: View, solver: Solver) -> int:
    is_costly = solver.arithmetic.limbs > 1 and len(view.spans) > 1
    return view.points or (_USUAL_POINTS_IF_WIDE if is_costly else USUAL_POINTS)
