"""Arrays, control flow, refusals and literals of the double-double reading of a jaxpr."""

import inspect
import pickle
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params

from jaxfli.engines.doubledouble.interpreter import Pair, evaluate_wide, inexact_literals
from jaxfli.errors import InputError
from jaxfli.numbers import from_limbs, to_limbs
from jaxfli.systems import tracing
from jaxfli.systems.tracing import exact_constant

THIRDS = np.array([Fraction(n, 3) for n in (1, 5, 2, 7, 4, 8)])
# These tests are about structure; those of the functions face the full optimizer.
QUICK = {"xla_backend_optimization_level": 0}


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True):
        yield


@tracing.in_float64
def in_float64(x):
    return jax.scipy.special.erf(0.7 * x)


def reading(function, example):
    jaxpr = jax.make_jaxpr(function)(example)
    return lambda x: evaluate_wide(jaxpr, x)


def wide(function, values, batched=False):
    x = Pair(*to_limbs(values, 2))
    run = jax.vmap(reading(function, x.hi[0])) if batched else reading(function, x.hi)
    results = jax.jit(run, compiler_options=QUICK)(x)
    return [from_limbs(np.array(y)) if isinstance(y, Pair) else y for y in results]


def assert_31_digits(results, truths):
    for index, (result, truth) in enumerate(zip(results, truths, strict=True)):
        assert np.shape(result) == np.shape(truth), index
        assert np.all(abs(np.asarray(result, object) - truth) <= 1e-31 * abs(truth)), index


def test_array_operations_agree_with_rational_arithmetic():
    def formulas(np_, x):
        m = x.reshape(2, 3)
        moved = [x[::-2], m.T, np_.tile(x, 2), np_.stack(list(m), 1), *np_.split(x, 2)]
        moved += [np_.concatenate([x, np.ones(2, int)]), x[np.array([4, 0, 4])], np_.pad(x, 1)]
        summed = [x.sum(), m.prod(1), m.max(0), x.min(), x.argmax(), m.argmin(1), m.cumsum(1)]
        return [*moved, *summed, m @ m.T, x @ np_.arange(6), np_.where(x > 1, x, 2), x[x.argmax()]]

    assert_31_digits(wide(lambda x: formulas(jnp, x), THIRDS), formulas(np, THIRDS))


def test_indexed_updates_keep_every_digit_where_indices_repeat():
    def updates(x):
        repeated = np.array([2, 0, 2])
        return (
            x.at[1].set(x[0]),
            x.at[1].mul(x[0]),
            x.at[repeated].add(x[:3]),
            lax.dynamic_update_slice(x, x[:2], [4]),
            x.at[np.array([1, 9])].get(mode="fill", fill_value=5.0),
        )

    a, b, c, d, e, f = THIRDS
    truths = [
        [a, a, c, d, e, f],
        [a, b * a, c, d, e, f],
        [a + b, b, c + a + c, d, e, f],
        [a, b, c, d, a, b],
        [b, 5],
    ]
    assert_31_digits(wide(updates, THIRDS), map(np.array, truths))


def test_argmax_takes_the_first_of_equals_and_sees_low_parts():
    assert wide(jnp.argmax, [0, 1, 1, 0, 1]) == [1]
    assert wide(jnp.argmax, [0, 1, 1, 0, 1 + Fraction(1, 10**25)]) == [4]


def test_loops_branches_and_calls_keep_every_digit_under_vmap():
    @jax.custom_vjp
    def triple(x):
        return 3 * x

    triple.defvjp(lambda x: (3 * x, None), lambda _, g: (3 * g,))

    def program(x):
        count, total = lax.while_loop(lambda c: c[1] < 5, lambda c: (c[0] + 1, c[1] + x), (0, 0.5))
        last, history = lax.scan(lambda c, k: (c * x + k, c), 1.0, jnp.arange(2.0), reverse=True)
        branch = lax.cond(x > 1, lambda: x * x, lambda: 2.0)
        return count, total, last, history, branch, jax.checkpoint(triple)(jax.nn.relu(x))

    x = THIRDS
    count = -(-Fraction(9, 2) // x)
    history = np.stack([x + 1, x**0], axis=1)
    truths = [count, count * x + Fraction(1, 2), (x + 1) * x, history, np.where(x > 1, x * x, 2)]
    assert_31_digits(wide(program, x, batched=True), [*truths, 3 * x])


def test_derivative_of_cbrt_takes_an_exact_third():
    slope = lambda x: jax.jvp(jnp.cbrt, (x,), (jnp.ones_like(x),))[1]
    assert_31_digits(wide(slope, THIRDS**3), [1 / (3 * THIRDS**2)])


def test_integers_beyond_float64_convert_both_ways():
    value = np.array([Fraction(2**60 + 1)])
    assert wide(lambda x: (x.astype(np.int64) + 2).astype(np.float64), value) == [2**60 + 3]


def test_in_float64_runs_on_the_high_parts():
    (result,) = wide(in_float64, THIRDS)
    assert list(result) == in_float64(THIRDS.astype(float)).tolist()


def primitives(jaxpr):
    for eqn in jaxpr.eqns:
        yield eqn.primitive.name
        for inner in jaxprs_in_params(eqn.params):
            yield from primitives(inner)


def test_every_function_and_its_derivative_needs_only_what_the_native_engine_has():
    unary = "sqrt cbrt abs sign floor ceil round exp exp2 expm1 log log2 log10 log1p sin cos tan "
    unary += "asin acos atan sinh cosh tanh asinh acosh atanh rad2deg"
    binary = "pow atan2 hypot remainder maximum logaddexp logaddexp2 copysign"

    def functions(x):
        results = [getattr(jnp, name)(x) for name in unary.split()]
        results += [getattr(jnp, name)(x, x + 1) for name in binary.split()]
        return [*results, lax.logistic(x), lax.rsqrt(x), jnp.polyval(jnp.ones(3), x)]

    with_slopes = lambda x: jax.jvp(functions, (x,), (x,))
    assert inexact_literals(jax.make_jaxpr(with_slopes)(1.0)) == []
    output = jax.make_jaxpr(reading(with_slopes, 1.0))(Pair(1.0, 0.0))
    allowed = """add sub mul div neg abs sign sqrt min max floor ceil round lt le gt ge eq ne and or
        not select_n is_finite shift_left shift_right_arithmetic bitcast_convert_type
        convert_element_type exp log sin cos atan2 cbrt broadcast_in_dim slice squeeze unstack jit
        optimization_barrier scan"""
    assert set(primitives(output.jaxpr)) <= set(allowed.split())


def test_xla_does_not_copy_a_chain_of_operations_into_each_result():
    def size(length):
        def chain(x):
            y = x
            for _ in range(length):
                x, y = x * y, x + y
            return x, y

        lanes = Pair(np.ones(8), np.zeros(8))
        lowered = jax.jit(jax.vmap(reading(chain, 1.0))).lower(lanes)
        return lowered.compile(QUICK).as_text().count("\n")

    assert size(8) < 2.5 * size(4)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda x: jax.scipy.special.erf(x), "erf"),
        (lambda x: x.astype(np.float32), "float32"),
        (lambda x: jnp.abs(x + 1j), "complex128"),
        (lambda x: jnp.sinc(x), "sinc"),
        (lambda x: jnp.sort(x), "sort"),
        (lambda x: x.at[0].apply(jnp.sin), "scatter"),
        (lambda x: lax.fori_loop(0, 2, lambda _, y: lax.lgamma(y), x), "lgamma"),
    ],
)
def test_what_cannot_be_evaluated_is_named_with_its_line(function, named):
    line = inspect.getsourcelines(function)[1]
    with pytest.raises(InputError, match=rf"interpreter\.py:{line}\b.*{named}") as caught:
        wide(function, THIRDS)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), InputError)


def test_rounded_literals_are_found_unless_they_are_meant():
    table, limbs = np.array([0.25, 0.3]), np.array([0.9, 1e-18])

    def function(x):
        plain = 0.5 * x + 3.0 + 1e6 + 2.0**-70 + jnp.minimum(x, np.inf) + 6.5e-1
        nested = lax.cond(x > 0, jax.jit(lambda y: y * np.pi), lambda y: (y * table).sum(), x)
        loop = lax.while_loop(lambda y: y < 0.1, lambda y: y + 1 / 3, x)
        meant = exact_constant(*jnp.asarray(limbs)) + in_float64(x * 0.8) + jnp.log10(x)
        return plain + nested + loop + meant

    assert inexact_literals(jax.make_jaxpr(function)(1.0)) == [0.1, 0.3, 1 / 3, 0.65, np.pi]
