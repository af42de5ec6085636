"""Systems of many variables, small matrices, and helpers named like our own."""

import logging
import time

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import mpmath
import numpy as np
import pytest
from on_lanes import on_lanes

import jaxfli as jf
from jaxfli.engines import compiling
from jaxfli.engines.evaluate import choose_engine, integration
from jaxfli.engines.native.driver import NativeLanes
from jaxfli.engines.program import trace
from jaxfli.engines.xla import XLALanes


def ring(size):
    """Diffusion on a ring, plus a square that vanishes at the origin."""
    field = lambda x: jnp.roll(x, 1) + jnp.roll(x, -1) - 2.5 * x + x * jnp.roll(x, 2)
    return jf.Flow(field, [f"x{i}" for i in range(size)])


def test_a_large_spectrum_runs_on_xla_and_a_small_one_natively():
    system, spectrum = ring(40), {"f": jf.Lyapunov(400, vector=np.arange(40) ** 2 % 7)}
    found = jf.scan(system, dict.fromkeys(system.coordinates, 0), spectrum, tolerance=1e-8)["f"]
    rates = np.sort(2 * np.cos(2 * np.pi * np.arange(40) / 40) - 2.5)[::-1]
    np.testing.assert_allclose(found, rates, atol=0.02)
    assert found.sum() == pytest.approx(-100, abs=1e-6)
    assert choose_engine(system, spectrum, system.coordinates, jf.Solver(tolerance=1e-8)) == "xla"
    assert choose_engine(ring(3), {"f": jf.FLI(1)}, ring(3).coordinates, jf.Solver()) == "native"


@pytest.mark.parametrize("kind", [jf.FLI, jf.Lyapunov, jf.FTLE])
def test_the_traced_step_does_not_grow_with_the_system(kind):
    def equations(size):
        system = ring(size)
        task = integration(system, [kind(1)], system.coordinates, jf.Solver("xla"))
        return str(trace(task, size + 1, "float64").advance).count(" = ")

    assert equations(100) == equations(10)


def test_a_long_compile_is_not_silent(monkeypatch, caplog):
    monkeypatch.setattr(compiling, "SILENT_SECONDS", 0.01)
    jf.scan(jf.Map(lambda z: (time.sleep(0.1), 2 * z)[1], ["x"]), {"x": 1}, {"f": jf.FLI(1)})
    assert any(
        r.levelno == logging.WARNING and "Still compiling" in r.message for r in caplog.records
    )


def linear_algebra(z):
    a, b = z[:16].reshape(4, 4), z[16:]
    positive = a @ a.T + jnp.eye(4)
    parts = [
        jnp.linalg.solve(a, b),
        jnp.linalg.inv(a[:3, :3]),
        jnp.linalg.det(a),
        jnp.linalg.slogdet(a)[1],
        jnp.linalg.cholesky(positive),
        jax.scipy.linalg.solve(positive, b, assume_a="pos"),
        jax.scipy.linalg.solve_triangular(positive, b, trans=1),
        jnp.linalg.solve(a.reshape(4, 2, 2), b[:2, None] + jnp.zeros((4, 2, 1))),
        jnp.linalg.cholesky(a[:2, :2] + a[:2, :2].T + 1)[1, 0],  # NaN unless it is positive.
    ]
    return jnp.hstack([jnp.ravel(part) for part in parts])


@pytest.mark.parametrize("engine", [NativeLanes, XLALanes])
def test_small_matrices_and_their_tangents_match_lapack(engine, x64):
    columns = np.random.default_rng(5).normal(size=(20, 30))
    columns[0, :5] = 0  # These need a pivot.
    both = lambda z: jnp.hstack(jax.jvp(linear_algebra, (z,), (jnp.cos(z),)))
    expected = jax.jit(jax.vmap(both, 1, 1))(columns)
    np.testing.assert_allclose(on_lanes(both, columns, engine), expected, rtol=1e-8, atol=1e-10)


def in_double_double(step, start):
    data = jf.scan(jf.Map(step, ["x"]), {"x": start}, {"f": jf.FLI(1)}, precision="double-double")
    with mpmath.workdps(50):
        return mpmath.exp(mpmath.mpf(data["f"].item()) + data["f_low"].item())


def test_a_solve_keeps_thirty_digits():
    # The first entry of the solution is 3 / (3 x - 1).
    step = lambda z: jnp.linalg.solve(jnp.array([[z[0], 1], [1, 3]]), jnp.array([1.0, 0]))[:1]
    with mpmath.workdps(50):
        assert abs(in_double_double(step, "0.1") - mpmath.mpf(900) / 49) < 1e-28


@pytest.mark.parametrize(
    "name", ["fence", "two_product", "in_float64", "exact_constant", "augmented_field", "signbit"]
)
def test_a_users_helper_may_have_the_name_of_one_of_ours(name):
    helper = lambda a, b: (a * a * b, b)
    helper.__name__ = helper.__qualname__ = name
    with mpmath.workdps(50):
        slope = in_double_double(lambda z: jax.jit(helper)(z, z)[0], "1.1")
        assert abs(slope - mpmath.mpf("3.63")) < 1e-29
