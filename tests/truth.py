"""Right answers from outside jaxfli: stored references, and SciPy on the textbook equations."""

import json
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
MU, JACOBI = REFERENCE["cr3bp"]["mu"], REFERENCE["cr3bp"]["jacobi"]


def solve(field, start, end, **options):
    options = {"rtol": 1e-13, "atol": 1e-14, **options}
    return solve_ivp(field, (0, end), start, method="DOP853", dense_output=True, **options)


def three_body_field(mu):
    """Newton's equations in the rotating frame, with no regularization."""

    def field(t, z):
        x, y, vx, vy = z
        pull1 = (1 - mu) / np.hypot(x + mu, y) ** 3
        pull2 = mu / np.hypot(x - 1 + mu, y) ** 3
        ax = 2 * vy + x - pull1 * (x + mu) - pull2 * (x - 1 + mu)
        return [vx, vy, ax, -2 * vx + y - (pull1 + pull2) * y]

    return field


def jacobi_constant(mu, z):
    x, y, vx, vy = z
    potential = 2 * (1 - mu) / np.hypot(x + mu, y) + 2 * mu / np.hypot(x - 1 + mu, y)
    return x * x + y * y + potential - vx * vx - vy * vy


def cosine_window(distance, radius):
    return (1 + np.cos(np.pi * np.clip(distance / radius - 0.5, 0, 1))) / 2


def three_body_potential(t, x, y, z, mu, e=0, sun=None):
    """`W` of the circular, elliptic or bicircular problem, as textbooks write it. `sun` is its
    mass, distance, rate and phase."""

    def nearness(a, b):
        return ((x - a) ** 2 + (y - b) ** 2 + z**2) ** -0.5

    potential = (x**2 + y**2) / 2 + (1 - mu) * nearness(-mu, 0) + mu * nearness(1 - mu, 0)
    if sun:
        mass, distance, rate, phase = sun
        cos, sin = np.cos(phase - rate * t), np.sin(phase - rate * t)
        potential += mass * nearness(distance * cos, distance * sin)
        potential -= mass * (x * cos + y * sin) / distance**2
    return (potential - e * np.cos(t) * z**2 / 2) / (1 + e * np.cos(t))


def potential_field(mu, e=0, sun=None):
    """Newton's equations in that potential, for four coordinates or six. Its gradient is taken by
    a complex step."""

    def field(t, state):
        position, velocity = np.split(np.asarray(state), 2)
        n = len(position)
        places = np.pad(position, (0, 3 - n))[:, None] + 1e-30j * np.eye(3, n)
        force = three_body_potential(t, *places, mu, e, sun).imag * 1e30
        return np.concatenate([velocity, force + [2 * velocity[1], -2 * velocity[0], 0][:n]])

    return field
