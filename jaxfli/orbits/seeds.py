"""Where the named families of the circular problem start: orbits that are known in closed form."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxfli.errors import InputError
from jaxfli.orbits.cycles import PIECES
from jaxfli.systems.threebody.lagrange import linear_motion

X, Y, Z, VX, VY, VZ = range(6)
# An orbit of this share of the distance to the nearer body is near enough to the linear one.
# One across the plane bends only at second order.
_LINEAR_SHARE, _VERTICAL_SHARE = 0.02, 0.1
_TURNS = np.arange(PIECES) / PIECES
# Routh's mass ratio, (1 - sqrt(23 / 27)) / 2, above which L4 and L5 are unstable.
_ROUTH = 0.03852089650455137
# Kepler's equation is solved by Newton's method, which for e < 0.5 needs no more steps.
_KEPLER_STEPS = 8
_LARGEST_ECCENTRICITY = 0.3


class Seed(NamedTuple):
    """A rough orbit. Its first state has the coordinate `held` that every member's will have.

    The coordinate `growing` of that state moves by `way`, 1 or -1, as the family leaves its start.
    Those in `symmetric` stay 0.
    """

    states: np.ndarray
    period: float
    held: int
    growing: int
    way: float
    symmetric: tuple[int, ...] = ()


def retrograde(mu: float, smallness: float) -> Seed:
    """A small circle round the secondary, against the turn of the frame."""
    radius = 0.2 * mu ** (1 / 3) * smallness
    rate = np.sqrt(mu / radius**3) + 1
    position = -radius * np.exp(-2j * np.pi * _TURNS)
    return _mirrored(1 - mu + position, -1j * rate * position, 2 * np.pi / rate, -1)


def lyapunov(mu: Fraction, point: str, symmetric: tuple[int, ...]) -> Seed:
    """In space, from its crossing of the x axis on the side away from the nearer body."""
    linear = linear_motion(mu, point)
    way = 1 if point == "L2" else -1
    phasor = way * _LINEAR_SHARE * linear.reach * np.exp(2j * np.pi * _TURNS)
    states = np.zeros((PIECES, 6))
    states[:, X], states[:, VX] = linear.x + phasor.real, -linear.rate * phasor.imag
    states[:, Y], states[:, VY] = (
        -linear.speed / linear.rate * phasor.imag,
        -linear.speed * phasor.real,
    )
    return Seed(states, 2 * np.pi / linear.rate, Y, X, way, symmetric)


def vertical(mu: Fraction, point: str, smallness: float) -> Seed:
    """The oscillation across the plane, `z'' = -tide z`, on its way up."""
    states = np.zeros((PIECES, 6))
    if point in ("L4", "L5"):
        rate, reach = 1.0, 1.0
        states[:, X], states[:, Y] = 0.5 - mu, np.sqrt(3) / (2 if point == "L4" else -2)
    else:
        linear = linear_motion(mu, point)
        rate, reach, states[:, X] = np.sqrt(linear.tide), linear.reach, linear.x
    phasor = _VERTICAL_SHARE * reach * smallness * np.exp(2j * np.pi * _TURNS)
    states[:, Z], states[:, VZ] = phasor.imag, rate * phasor.real
    return Seed(states, 2 * np.pi / rate, Z, VZ, 1, () if states[0, Y] else (Y, VX))


def triangular(mu: float, point: str, is_long: bool, smallness: float) -> Seed:
    """One of the two oscillations of the motion linearized at L4 or L5."""
    if mu >= _ROUTH:
        raise InputError(
            f"{point} has short- and long-period orbits only for mu below {_ROUTH:.7f}."
        )
    side = 1 if point == "L4" else -1
    root = np.sqrt(1 - 27 * mu * (1 - mu))
    rate = np.sqrt(27 * mu * (1 - mu) / (2 + 2 * root) if is_long else (1 + root) / 2)
    mixed = side * 3 * np.sqrt(3) / 4 * (1 - 2 * mu)
    mode = np.array([2j * rate + mixed, -(rate**2) - 3 / 4])
    # It starts with x at that of the point, on the side away from the bodies.
    mode *= 1j * abs(mode[0]) / mode[0]
    mode *= side * np.sign(mode[1].real) / np.abs(mode).max()
    offsets = 0.01 * smallness * np.outer(np.exp(2j * np.pi * _TURNS), mode)
    # A long orbit lies along the unit circle, so the offsets are taken as radius and angle.
    centre = (1 + side * 1j * np.sqrt(3)) / 2
    shift, drift = (part.real @ [1, 1j] / centre for part in (offsets, 1j * rate * offsets))
    direction, radius = centre * np.exp(1j * shift.imag), 1 + shift.real
    states = _states(radius * direction - mu, direction * (drift.real + 1j * radius * drift.imag))
    states[0, 0] = 0.5 - mu
    return Seed(states, 2 * np.pi / rate, 0, 1, side)


def resonant(mu: float, own: int, other: int, is_aligned: bool) -> Seed:
    """An ellipse round the primary that makes `own` turns while the secondary makes `other`.

    If aligned, it has a periapsis in the direction of the secondary, and otherwise half way between
    two. It stays well clear of the secondary's circle.
    """
    rate = own / other
    axis = rate ** (-2 / 3)
    eccentricity = min(abs(1 / axis - 1) / 2, _LARGEST_ECCENTRICITY)
    # Of its two crossings of the x axis at right angles, an outer orbit starts from the farther.
    times = 2 * np.pi * other * (_TURNS + (own < other) / 2)
    phase, turn = 0.0, 1
    if not is_aligned:
        phase, turn = (0.0, -1) if own % 2 else (np.pi, -1)
    mean = anomaly = phase + rate * times
    for _ in range(_KEPLER_STEPS):
        miss = anomaly - eccentricity * np.sin(anomaly) - mean
        anomaly = anomaly - miss / (1 - eccentricity * np.cos(anomaly))
    minor, frame = np.sqrt(1 - eccentricity**2), turn * axis * np.exp(-1j * times)
    position = frame * (np.cos(anomaly) - eccentricity + 1j * minor * np.sin(anomaly))
    velocity = frame * (1j * minor * np.cos(anomaly) - np.sin(anomaly))
    velocity = velocity * rate / (1 - eccentricity * np.cos(anomaly)) - 1j * position
    way = np.sign(position[0].real * (abs(position[0]) - axis))
    return _mirrored(position - mu, velocity, 2 * np.pi * other, way)


def _states(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return np.column_stack([position.real, position.imag, velocity.real, velocity.imag])


def _mirrored(position: np.ndarray, velocity: np.ndarray, period: float, way: float) -> Seed:
    """The first state is on the x axis, at exactly a right angle."""
    states = _states(position, velocity)
    states[0, 1:3] = 0
    return Seed(states, period, 1, 0, way, (2,))
