"""Tangent vectors across a jump in the field, against orbits that are known piece by piece."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax

import jaxfli as jf

# Ways to write the force -sign(x), for -2 < x < 2.
FORCES = {
    "sign": lambda x: -jnp.sign(x),
    "where": lambda x: jnp.where(x**3 + x > 0, -1.0, 1.0),
    "floor": lambda x: -1 - 2 * jnp.floor(x / 2),
    "mod": lambda x: (jnp.mod(x, 4) - x) / 2 - 1,
    "copysign": lambda x: -jnp.copysign(1.0, x),
    "cond": lambda x: lax.cond(x < 5, lambda: -2 * jnp.heaviside(x, 0.5) + 1, lambda: 0.0),
    "table": lambda x: jnp.array([1.0, -1.0])[jnp.searchsorted(jnp.array([0.0, 7, 8]), x)],
}
START = {"x": 1, "v": 0}


def bouncing(force):
    return jf.Flow(lambda z: [z[1], force(z[0])], ("x", "v"))


def jacobian(time):
    """From (1, 0) the orbit is two parabolas, which meet at |t| = sqrt(2)."""

    def end(x, v):
        v = v * mpmath.sign(time)
        speed = mpmath.sqrt(v * v + 2 * x)
        rest = abs(time) - v - speed
        return [rest * (rest / 2 - speed), (rest - speed) * mpmath.sign(time)]

    def row(i):
        return [mpmath.diff(lambda x, v: end(x, v)[i], (1, 0), n) for n in ((1, 0), (0, 1))]

    with mpmath.workdps(50):
        return np.array([row(0), row(1)])


def ftle(time):
    return np.log(np.linalg.norm(jacobian(time).astype(float), 2)) / abs(time)


@pytest.mark.parametrize("name", FORCES)
def test_the_ftle_across_a_jump_however_it_is_written(name):
    data = jf.scan(bouncing(FORCES[name]), START, {"f": jf.FTLE(4), "b": jf.FTLE(-3)})
    assert [data["f"], data["b"]] == pytest.approx([ftle(4), ftle(-3)], abs=1e-8)


@pytest.mark.parametrize(
    "solver",
    [
        pytest.param({"engine": "xla"}, marks=pytest.mark.slow),
        pytest.param({"engine": "diffrax"}, marks=pytest.mark.slow),
        {"precision": "double-double"},
    ],
    ids=str,
)
def test_other_engines_and_a_hamiltonian_with_a_kink_make_the_same_correction(solver):
    system = jf.Hamiltonian(lambda z: z[1] ** 2 / 2 + jnp.abs(z[0]), ("x", "v"))
    data = jf.scan(system, START, {"f": jf.FLI(4, vector=[1, 0])}, **solver)
    with mpmath.workdps(50):
        found = mpmath.mpf(data["f"].item()) + float(data.get("f_low", 0))
        error = abs(found - mpmath.log(mpmath.norm(list(jacobian(4)[:, 0]))))
    assert error < (1e-22 if "precision" in solver else 1e-8)


def test_integrals_of_the_growth_count_the_jump():
    # x' is 1 and then 3, so lengths triple when x passes 1, at t = 1.
    system = jf.Flow(lambda z: jnp.where(z < 1, 1.0, 3.0), ["x"])
    indicators = {"fli": jf.FLI(2, jf.Window([2], 1)), "megno": jf.MEGNO(2)}
    data = jf.scan(system, {"x": 0}, indicators)
    assert data["fli"] == pytest.approx(np.log(3) / 2, abs=1e-8)
    assert data["megno"] == pytest.approx(np.log(3) * np.log(2), abs=1e-8)


def test_a_surface_may_move_and_a_jump_in_time_alone_changes_nothing(x64):
    # The orbit rests until the front x = t reaches it, so it ends at x + 0.5 (T - x).
    front = jf.Flow(lambda t, z, _: jnp.where(z < t, 0.5, 0.0), ["x"])
    assert jf.fli(front, [1.0], 3) == pytest.approx(np.log(0.5), abs=1e-8)
    assert np.isnan(jax.grad(lambda x: jf.fli(front, [x], 3))(1.0))
    switched = jf.Flow(lambda t, z, _: jnp.where(t < 1, z * z, 0.0), ["x"])
    assert jax.value_and_grad(lambda x: jf.fli(switched, [x], 3))(0.5) == pytest.approx(
        (np.log(4), 4), abs=1e-7
    )


def test_an_orbit_that_slides_or_meets_an_unknown_surface_gets_a_status():
    friction = jf.Flow(lambda z: 0.5 - jnp.sign(z), ["v"])
    nearest = bouncing(lambda x: 1.0 - 2 * jnp.argmin(jnp.abs(x - jnp.array([-1, 1]))))
    for system, grid in ((friction, {"v": [9, 1]}), (nearest, {"x": [9, 1], "v": 0})):
        data = jf.scan(system, grid, {"f": jf.FLI(4)}, tolerance=1e-4)
        assert data["f_status"].values.tolist() == [jf.Status.OK, jf.Status.NOT_FINITE]


def test_a_periodic_orbits_multipliers_count_its_jumps():
    # A relay keeps a damped oscillator going. Each half turn shrinks a displacement by e^(-pi d).
    field = lambda z: [z[1], -0.2 * z[1] - 1.01 * z[0] + jnp.sign(z[1])]
    orbit = jf.periodic_orbit(jf.Flow(field, ("x", "v")), [0, 6.3], 6.3)
    assert orbit.period == pytest.approx(2 * np.pi, abs=1e-9)
    assert np.abs(orbit.multipliers) == pytest.approx([1, np.exp(-0.2 * np.pi)], abs=1e-7)
