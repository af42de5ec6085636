"""Both kinds of lanes read a jaxpr as JAX does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from on_lanes import on_lanes

from jaxfli.engines.native.driver import NativeLanes
from jaxfli.engines.xla import XLALanes

COLUMNS = np.random.default_rng(1).uniform(-2, 2, (3, 37))
MATRIX = np.arange(9.0).reshape(3, 3) / 7 - 0.4
pytestmark = pytest.mark.usefixtures("x64")


@jax.custom_jvp
def softened(x):
    return x / (1 + x * x)


softened.defjvp(lambda x, t: (softened(*x), t[0] * (1 - x[0] ** 2) / (1 + x[0] ** 2) ** 2))


def halvings(x):
    return lax.while_loop(lambda s: s[0] > 0.1, lambda s: (s[0] / 2, s[1] + 1), (x, 0))[1]


# Each takes vectors of three numbers to another, and is well conditioned on moderate ones.
UNARY = [
    *(jnp.sin, jnp.cos, jnp.tanh, jnp.arctan, jnp.abs, jnp.negative, jnp.square, jnp.cumsum),
    softened,
    jax.jit(lambda a: 0.3 * a[::-1] + 1),
    lambda a: jnp.exp(-a * a),
    lambda a: jnp.log(2 + a * a),
    lambda a: jnp.sqrt(1 + a**2),
    lambda a: (1 + a**2) ** -1.5,
    lambda a: jnp.clip(a, -0.7, 0.9),
    lambda a: jnp.mod(a + 0.123, 1.7),
    lambda a: MATRIX @ a,
    lambda a: jnp.roll(a, 1),
    lambda a: a[np.array([2, 0, 0])],
    lambda a: a.at[1].add(a[0]),
    lambda a: jnp.stack([a[2], a.sum(), a.max()]),
]
BINARY = [
    *(jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, jnp.minimum, jnp.cross),
    lambda a, b: a / (2 + b * b),
    lambda a, b: jnp.arctan2(a, 1 + b * b),
    lambda a, b: (1 + a * a) ** jnp.tanh(b),
    lambda a, b: jnp.where(a > b + 0.01, a, 2 * b),
    lambda a, b: jnp.dot(a, b) * b / (1 + b @ b),
    lambda a, b: jnp.concatenate([a[:1], b[1:]]),
]
EXPRESSIONS = st.recursive(
    st.just(()),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from(UNARY), inner), st.tuples(st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=8,
)


def value_of(expression, z):
    return expression[0](*(value_of(part, z) for part in expression[1:])) if expression else z


def with_tangent(function):
    return lambda z: jnp.hstack([jnp.ravel(x) for x in jax.jvp(function, (z,), (jnp.cos(z),))])


def assert_as_in_jax(function, engine=NativeLanes):
    expected = jax.jit(jax.vmap(function, 1, 1))(COLUMNS)
    np.testing.assert_allclose(on_lanes(function, COLUMNS, engine), expected, 1e-11, 1e-12)


@settings(max_examples=12)
@given(st.lists(EXPRESSIONS, min_size=3, max_size=3))
def test_random_expressions_and_their_tangents_match_jax(expressions):
    assert_as_in_jax(with_tangent(lambda z: jnp.hstack([value_of(e, z) for e in expressions])))


def everything(z):
    place = jnp.abs(z[0]).astype(int)
    parts = [
        *(function(z) for function in UNARY),
        *(function(z, z[::-1] ** 2) for function in BINARY),
        z[place],
        z.at[place].set(5.0),
        z.at[place + 2].get(mode="fill", fill_value=-1.0),
        jnp.asarray(MATRIX)[place],
        lax.dynamic_update_slice(z, z[:2] * 3, (place,)),
        lax.cond(z[0] > 0, jnp.sin, lambda a: jnp.exp(softened(a)), z),
        lax.switch(place + (z[1] > 0), [jnp.sin, jnp.cos, jnp.tanh], z),
        lax.fori_loop(0, 4, lambda i, a: 0.5 * a + i, z),
        lax.scan(lambda c, x: (c * x, c + x), 1.0, z, reverse=True)[1],
        jax.checkpoint(lambda a: jnp.sin(a) * a)(z),
        halvings(jnp.abs(z[1])) * z,
        jnp.einsum("bi,bj->bij", jnp.outer(z, z), MATRIX),
        jnp.pad(z, (1, 2)),
        jnp.tile(z, 2),
        jnp.diag(z).T,
        jnp.array([jnp.argmin(z), jnp.argmax(z), 7 // (place + 1), (place - 5) % 3]) * z[0],
        jnp.array([jnp.linalg.norm(z), jnp.hypot(z[0], z[1]), z.prod(), z.mean()]),
        jnp.array([jnp.any(z > 1), jnp.all(z < 1), ~(z[0] > 0) ^ (z[1] > 0)]) * z[0],
        *(
            f(z)
            for f in (jnp.floor, jnp.ceil, jnp.round, jnp.sign, jnp.exp2, jnp.cbrt, jnp.arcsinh)
        ),
        *(f(z) for f in (jax.nn.sigmoid, jax.nn.softplus, jax.nn.relu, jax.scipy.special.erf)),
        jnp.log2(3 + z) + jnp.log10(3 + z) + jnp.arcsin(z / 3) + jnp.sinc(z),
        jnp.polyval(np.array([1.0, -2.0, 0.5]), z),
        jnp.interp(z, np.array([-1.0, 0.0, 1.5]), np.array([0.0, 2.0, 1.0])),
    ]
    return jnp.hstack([jnp.ravel(part) for part in parts])


@pytest.mark.parametrize("engine", [NativeLanes, XLALanes])
def test_indexing_control_flow_and_library_functions_match_jax(engine):
    assert_as_in_jax(with_tangent(everything), engine)


@pytest.mark.parametrize("engine", [NativeLanes, XLALanes])
def test_a_loop_does_not_run_in_lanes_that_took_another_branch(engine):
    # The loop would never end on the infinity that the other lanes hold.
    def guarded(z):
        return lax.cond(z[0] > 0, halvings, lambda x: -1, jnp.where(z[0] > 0, z[0], jnp.inf))

    expected = np.where(COLUMNS[0] > 0, np.maximum(np.ceil(np.log2(abs(COLUMNS[0]) / 0.1)), 0), -1)
    np.testing.assert_array_equal(on_lanes(guarded, COLUMNS, engine)[0], expected)
