"""Every built-in system on every engine, against its equations written out again for SciPy."""

from functools import cache

import numpy as np
import pytest
from numpy import cos, pi, sin
from truth import potential_field, solve, three_body_field

import jaxfli as jf
from jaxfli.declaration import systems
from jaxfli.indicators.state import FinalState


def standard_map(t, z):
    return [z[0] + z[1] + 1.2 * sin(z[0]), z[1] + 1.2 * sin(z[0])]


def model_map(t, z):
    return [z[0] + z[1], z[1] + sin(z[0] + z[1]) / (cos(z[0] + z[1]) + 2) ** 2]


def froeschle(t, z):
    p = z[2:] + [0.3, 0.2] * sin(z[:2]) + 0.1 * sin(z[0] + z[1])
    return [*(z[:2] + p), *p]


def henon_heiles(t, z):
    return [z[2], z[3], -z[0] - 2 * z[0] * z[1], -z[1] - z[0] ** 2 + z[1] ** 2]


def arnold_web(t, z):
    return [z[3], z[4], 1, *(-0.04 * sin(z[:3]) / (cos(z[:3]).sum() + 4) ** 2)]


def double_gyre(t, z):
    a = 0.25 * sin(2 * pi / 10 * t)
    f, slope = a * z[0] ** 2 + (1 - 2 * a) * z[0], 2 * a * z[0] + 1 - 2 * a
    return [
        -0.1 * pi * sin(pi * f) * cos(pi * z[1]),
        0.1 * pi * cos(pi * f) * sin(pi * z[1]) * slope,
    ]


def lorenz(t, z):
    return [10 * (z[1] - z[0]), z[0] * (28 - z[2]) - z[1], z[0] * z[1] - 8 / 3 * z[2]]


def pendulum(t, z):
    return [z[1], 0.5 * cos(2 * t) - sin(z[0]) - 0.1 * z[1]]


CASES = {
    "cr3bp": (jf.CR3BP(0.01), three_body_field(0.01), [0.5, 0.1, 0.1, 0.9]),
    "er3bp": (jf.ER3BP(0.01, 0.1), potential_field(0.01, 0.1), [0.5, 0.1, 0.1, 0.9]),
    "bicircular": (
        jf.Bicircular(0.01, 30, 9, 0.8, 1),
        potential_field(0.01, sun=(30, 9, 0.8, 1)),
        [0.5, 0.1, 0.1, 0.9],
    ),
    "standard-map": (jf.StandardMap(1.2), standard_map, [0.5, 0.3]),
    "model-map": (jf.ModelMap(1), model_map, [0.5, 0.3]),
    "henon": (jf.Henon(), lambda t, z: [1 - 1.4 * z[0] ** 2 + z[1], 0.3 * z[0]], [0.5, 0.1]),
    "logistic": (jf.LogisticMap(3.7), lambda t, z: 3.7 * z * (1 - z), [0.3]),
    "froeschle": (jf.FroeschleMap(0.3, 0.2, 0.1), froeschle, [0.5, 1, 0.3, 0.7]),
    "henon-heiles": (jf.HenonHeiles(), henon_heiles, [0.1, 0.2, 0.3, 0.1]),
    "arnold-web": (jf.ArnoldWeb(0.04), arnold_web, [0.5, 1, 2, 0.3, 0.7, 0]),
    "forced-pendulum": (jf.ForcedPendulum(0.5, 2, 0.1), pendulum, [0.5, 0.3]),
    "double-gyre": (jf.DoubleGyre(), double_gyre, [0.7, 0.3]),
    "lorenz": (jf.Lorenz(), lorenz, [1, 2, 20]),
}
TIME = 3
QUICK = {("henon", "xla"), ("forced-pendulum", "diffrax"), ("henon", "double-double")}


def follow(name, z):
    system, rule, _ = CASES[name]
    if not system.discrete:
        return solve(rule, z, TIME).y[:, -1]
    for t in range(TIME):
        z = np.array(rule(t, z))
    return z


@cache
def truth(name):
    """The end, and the FLI by a complex step. A three-body problem's is in other variables."""
    start = np.array(CASES[name][2], float)
    if CASES[name][0].bodies:
        return follow(name, start), None
    moved = follow(name, start + 1e-20j / np.sqrt(len(start)))
    return moved.real, np.log(np.linalg.norm(moved.imag * 1e20))


def test_every_built_in_system_has_a_case():
    assert {name: system.name for name, (system, *_) in CASES.items()} == {n: n for n in systems()}


@pytest.mark.parametrize(
    ("name", "how"),
    [
        pytest.param(
            name, how, marks=() if how == "native" or (name, how) in QUICK else pytest.mark.slow
        )
        for name in CASES
        for how in ("native", "xla", "diffrax", "double-double")
    ],
)
def test_a_system_follows_its_equations(name, how, caplog):
    system, _, start = CASES[name]
    settings = {"precision" if how == "double-double" else "engine": how}

    def run(z, time):
        grid = dict(zip(system.coordinates, z, strict=True))
        return jf.scan(system, grid, {"end": FinalState(time), "fli": jf.FLI(time)}, **settings)

    def gap(a, b):
        return np.abs(np.exp(1j * a) - np.exp(1j * np.asarray(b))).max()  # Angles wrap.

    data, (end, fli) = run(start, TIME), truth(name)
    assert gap(data.end.values, end) < 1e-9
    assert np.isfinite(data.fli) if fli is None else data.fli == pytest.approx(fli, abs=1e-8)
    if system.discrete and name != "logistic":
        assert gap(run(end, -TIME).end.values, start) < 1e-12
    assert not caplog.records  # No fallback, and no constant that is only float64.
