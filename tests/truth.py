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
