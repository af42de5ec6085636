"""Indicators see a system only through its chart, so redundant variables change no result."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from truth import cosine_window, solve

import jaxfli as jf
from jaxfli.systems.base import System
from jaxfli.systems.chart import Chart

START, TIME, AROUND, RADIUS = [0.8, 0.3], 12, [-0.5, -0.7], 0.3


def duffing(z, xp=np):
    return xp.stack([z[1], -z[0] - z[0] ** 3])


@dataclass(frozen=True)
class Redundant(Chart):
    """Three variables `(g, v, a)` for `(q, p) = (a e^g, v)`.

    As with Kustaanheimo-Stiefel variables, the gauge's direction `(1, 0, -a)` depends on the place.
    """

    def variables(self, z):
        return [jnp.full_like(z[0], 0.5), z[1], z[0] * jnp.exp(-0.5)]

    def state(self, y):
        return jnp.stack([y[2] * jnp.exp(y[0]), y[1]])

    def components(self, y, displacements):
        dg, dv, da = (displacements[..., i] for i in range(3))
        return jnp.stack([(da + y[2] * dg) * jnp.exp(y[0]), dv], axis=-1)

    def displacements(self, y, components):
        dq, dp = components.T
        return jnp.stack([0 * dq, dp, dq * jnp.exp(-y[0])], axis=-1)

    def without_gauge(self, y, displacements):
        return self.displacements(y, self.components(y, displacements))


class GaugedDuffing(System):
    name = "gauged"

    def __init__(self):
        super().__init__(("q", "p"))

    @property
    def chart(self):
        return Redundant(2)

    def rule(self, t, y):
        z = self.project(y)
        dq, dp = duffing(z, jnp)
        drift = z[1] - y[0]
        return jnp.stack([drift, dp, dq * jnp.exp(-y[0]) - y[2] * drift])


@pytest.fixture(scope="module")
def truth():
    """The orbit, its Jacobian, and the integrals of the modified FLI and of MEGNO."""

    def field(t, x):
        z, jacobian = x[:2], x[2:6].reshape(2, 2)
        rate = np.array([[0, 1], [-1 - 3 * z[0] ** 2, 0]]) @ jacobian
        w, dw = jacobian.sum(axis=1), rate.sum(axis=1)
        growth, weight = w @ dw / (w @ w), cosine_window(np.linalg.norm(z - AROUND), RADIUS)
        return [*duffing(z), *rate.ravel(), weight * growth, t * growth, 2 * x[7] / (t or 1)]

    return solve(field, [*START, 1, 0, 0, 1, 0, 0, 0], TIME, events=lambda t, x: x[0])


def test_indicators_do_not_measure_a_gauge(truth):
    end = truth.y[:, -1]
    jacobian, flow = end[2:6].reshape(2, 2), duffing(end)
    a, b = (jacobian @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)).T
    first, second = np.linalg.norm(a), np.linalg.norm(b)
    expected = {
        "plain": np.log(first),
        "modified": end[6],
        "ofli": np.log(abs(np.linalg.det([a, flow])) / np.linalg.norm(flow)),
        "megno": end[8] / TIME,
        "gali": abs(np.linalg.det(jacobian)) / (first * second),
        "ftle": np.log(np.linalg.norm(jacobian, 2)) / TIME,
        "spectrum": np.abs(np.log(first)) / TIME * np.array([1, -1]),
    }
    indicators = {
        "plain": jf.FLI(TIME),
        "modified": jf.FLI(TIME, jf.Window(AROUND, RADIUS)),
        "ofli": jf.OFLI(TIME),
        "megno": jf.MEGNO(TIME),
        "gali": jf.GALI(TIME),
        "ftle": jf.FTLE(TIME),
        "spectrum": jf.Lyapunov(TIME),
    }
    data = jf.scan(GaugedDuffing(), dict(zip("qp", START, strict=True)), indicators)
    assert abs(expected["modified"]) > 0.01  # The orbit does pass through the window.
    for name, value in expected.items():
        assert data[name].values == pytest.approx(value, abs=1e-7), name


def test_a_section_is_cut_in_the_coordinates(truth):
    section = jf.poincare_section(GaugedDuffing(), START, TIME, {"q": 0}, direction=0)
    assert section.time.values == pytest.approx(truth.t_events[0], abs=1e-9)
    assert section.p.values == pytest.approx(truth.y_events[0][:, 1], abs=1e-9)


@pytest.mark.parametrize("z", [[1.2, 0.3, 0.1, -0.4], [0.5, -1e-9, 0.2, 0.7], [0.99, -0.1, 0, 1]])
def test_levi_civita_variables_square_to_the_state(z, x64):
    chart = jf.CR3BP(0.01).chart
    y = jnp.stack(chart.variables(jnp.array(z)))
    u, rate = complex(*y[:2]), complex(*y[2:])
    assert u * u == pytest.approx(complex(z[0] - 0.99, z[1]), abs=1e-15)
    assert 2 * u * rate / chart.time_scale(y) == pytest.approx(complex(*z[2:]), abs=1e-14)
    assert chart.state(y) == pytest.approx(np.array(z), abs=1e-14)
