"""The Lagrange points of the circular problem."""

import math
from fractions import Fraction
from typing import NamedTuple

LAGRANGE_POINTS = ("L1", "L2", "L3", "L4", "L5")
# Where the regions around the bodies and outside them open into each other.
NECKS = ("L1", "L2")
# The bracket is at most 2 wide, and 2**-129 is far below the last digit of double-double.
_BISECTIONS = 130


def collinear_point(mu: Fraction, name: str) -> tuple[Fraction, Fraction]:
    """The position and the Jacobi constant of L1, L2 or L3, to 38 digits.

    It is the root of `x - (1 - mu) r1 / |r1|^3 - mu r2 / |r2|^3`, with `r1` and `r2` the offsets
    from the bodies. That rises between their poles (Szebehely 1967), so bisection cannot fail.
    """
    low, high = {"L1": (-mu, 1 - mu), "L2": (1 - mu, Fraction(2)), "L3": (Fraction(-2), -mu)}[name]
    for _ in range(_BISECTIONS):
        x = (low + high) / 2
        r1, r2 = x + mu, x - 1 + mu
        force = x - (1 - mu) / (r1 * abs(r1)) - mu / (r2 * abs(r2))
        low, high = (x, high) if force < 0 else (low, x)
    return x, x * x + 2 * (1 - mu) / abs(r1) + 2 * mu / abs(r2)


class LinearMotion(NamedTuple):
    """Near a collinear point: `x - A cos(rate t)` has `vy = speed A cos(rate t)`.

    Across the plane, `z'' = -tide z`.
    """

    x: float
    reach: float  # The distance to the nearer body.
    tide: float
    rate: float
    speed: float


def linear_motion(mu: Fraction, name: str) -> LinearMotion:
    """The oscillations at L1, L2 or L3 (Szebehely 1967, chapter 5)."""
    x = collinear_point(mu, name)[0]
    r1, r2 = abs(x + mu), abs(x - 1 + mu)
    tide = float((1 - mu) / r1**3 + mu / r2**3)
    square = (2 - tide + math.sqrt(9 * tide**2 - 8 * tide)) / 2
    speed = (square + 1 + 2 * tide) / 2
    return LinearMotion(float(x), float(min(r1, r2)), tide, math.sqrt(square), speed)
