"""A user's inverse is tried on the starts before any orbit goes back by it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfli as jf

START, BACKWARD = {"theta": 1, "p": 0.5}, {"fli": jf.FLI(-10, vector=[1, 0])}
# The product of the ten inverse Jacobians, in mpmath.
FLI = 4.446889


def step(z):
    p = z[1] + 1.5 * jnp.sin(z[0])
    return jnp.array([z[0] + p, p])


def inverse(z, k=1.5):
    return jnp.array([z[0] - z[1], z[1] - k * jnp.sin(z[0] - z[1])])


def misordered(z):
    p = z[1] - 1.5 * jnp.sin(z[0])
    return jnp.array([z[0] - p, p])


def standard_map(inverse):
    return jf.Map(step, ("theta", "p"), inverse=inverse)


WRONG = standard_map(misordered)


@pytest.mark.parametrize(
    "use",
    [
        lambda: jf.scan(WRONG, START, BACKWARD),
        lambda: jf.scan(WRONG, {"theta": 0, "p": 0}, BACKWARD),  # Only its derivative is wrong.
        lambda: jf.scan(standard_map(lambda z: inverse(z) + 0.01), START, BACKWARD),
        lambda: jf.history(WRONG, START, BACKWARD),
        lambda: jf.poincare_section(WRONG, START, -3),
        lambda: jf.refine(WRONG, {"theta": 3.1, "p": 2.2}, from_=[0, 0], to=[0, 0]),
        lambda: jf.fli(WRONG, [1, 0.5], -3),
        lambda: jf.trajectory(WRONG, [1, 0.5], -3),
    ],
)
def test_a_wrong_inverse_is_refused(use, x64):
    with pytest.raises(jf.InputError, match="inverse does not undo it: near"):
        use()


def test_under_jit_it_gives_no_number_and_forwards_it_does_no_harm(x64):
    fli = jax.jit(lambda z, time: jf.fli(WRONG, z, time))
    assert np.isnan(fli(jnp.array([1, 0.5]), -3.0))
    assert fli(jnp.array([1, 0.5]), 3.0) == pytest.approx(
        jf.scan(WRONG, START, {"fli": jf.FLI(3)}).fli.item()
    )


@pytest.mark.parametrize(("k", "warned"), [(1.5, False), (1.500001, True)])
def test_a_right_or_nearly_right_inverse_runs(k, warned, caplog):
    data = jf.scan(standard_map(lambda z: inverse(z, k)), START, BACKWARD)
    assert data.fli.item() == pytest.approx(FLI, abs=1e-3 if warned else 1e-6)
    assert ("only about" in caplog.text) == warned


def test_an_inverse_on_a_torus_is_right_on_its_edges_too():
    forward, backward = np.array([[2, 1], [1, 1]]), np.array([[1, -1], [-1, 2]])
    cat = jf.Map(lambda z: forward @ z % 1, ("x", "y"), inverse=lambda z: backward @ z % 1)
    data = jf.scan(cat, {"x": jf.Axis(-1, 1, 11), "y": jf.Axis(0, 1, 11)}, {"f": jf.FLI(-2)})
    assert data.f.values == pytest.approx(
        np.log(np.linalg.norm(backward @ backward @ [1, 1] / 2**0.5))
    )
