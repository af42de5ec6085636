"""Arithmetic and elementary functions under jit, against mpmath and NumPy."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax

from jaxfli.engines.doubledouble.error_free import two_product
from jaxfli.engines.doubledouble.interpreter import Pair, evaluate_wide

mp = mpmath.mp.clone()
mp.dps = 70
COUNT = 200
SPECIAL = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -2.5, 800.0, -800.0, np.inf, -np.inf, np.nan]
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True):
        yield


def wide(function, *pairs):
    jaxpr = jax.make_jaxpr(function)(*(pair.hi for pair in pairs))
    return jax.tree.map(np.asarray, jax.jit(lambda *xs: evaluate_wide(jaxpr, *xs))(*pairs))


def exact(pair):
    return np.array([mp.mpf(hi) + mp.mpf(lo) for hi, lo in zip(*pair, strict=True)])


def with_low_parts(hi, rng):
    return Pair(hi, np.spacing(hi) * rng.uniform(-0.49, 0.49, hi.shape))


def between(least, most):
    return lambda rng: rng.uniform(least, most, COUNT)


def decades(least, most, signed=False):
    signs = [-1, 1] if signed else [1]
    return lambda rng: rng.choice(signs, COUNT) * 10 ** rng.uniform(least, most, COUNT)


def either(*domains):
    return lambda rng: np.choose(np.arange(COUNT) % len(domains), [each(rng) for each in domains])


def relative_error(result, truth):
    return float(max(abs(exact(result) / truth - 1)))


WIDE = decades(-100, 100, signed=True)
POSITIVE = either(decades(-100, 100), between(0.5, 2))
UNIT = either(between(-1, 1), decades(-40, 0, signed=True))
MODERATE = either(between(-30, 30), UNIT)
ANGLES = either(between(-7, 7), decades(-30, 14, signed=True))

# name: the function, its truth, and the domain of each argument
FUNCTIONS = {
    "mul": (jnp.multiply, mp.fmul, WIDE, WIDE),
    "div": (jnp.divide, mp.fdiv, WIDE, WIDE),
    "square": (jnp.square, lambda x: x * x, WIDE),
    "sqrt": (jnp.sqrt, mp.sqrt, POSITIVE),
    "exp": (jnp.exp, mp.exp, either(between(-600, 700), UNIT)),
    "sin": (jnp.sin, mp.sin, ANGLES),
    "floor": (jnp.floor, mp.floor, decades(0, 25, signed=True)),
}
# Each takes seconds to compile.
SLOW_FUNCTIONS = {
    "cbrt": (jnp.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x)), WIDE),
    "log": (jnp.log, mp.log, POSITIVE),
    "rsqrt": (lax.rsqrt, lambda x: 1 / mp.sqrt(x), POSITIVE),
    "atan2": (jnp.arctan2, mp.atan2, MODERATE, MODERATE),
    "tanh": (jnp.tanh, mp.tanh, MODERATE),
    "cos": (jnp.cos, mp.cos, ANGLES),
    "tan": (jnp.tan, mp.tan, ANGLES),
    "asin": (jnp.arcsin, mp.asin, UNIT),
    "acos": (jnp.arccos, mp.acos, UNIT),
    "atan": (jnp.arctan, mp.atan, either(WIDE, MODERATE)),
    "exp2": (jnp.exp2, lambda x: 2**x, either(between(-900, 1000), UNIT)),
    "expm1": (jnp.expm1, mp.expm1, MODERATE),
    "log1p": (jnp.log1p, mp.log1p, either(UNIT, POSITIVE)),
    "log2": (jnp.log2, lambda x: mp.log(x, 2), POSITIVE),
    "log10": (jnp.log10, mp.log10, POSITIVE),
    "pow": (jnp.power, mp.power, between(0.3, 3), between(-2, 2)),
    "hypot": (jnp.hypot, mp.hypot, MODERATE, MODERATE),
    "sinh": (jnp.sinh, mp.sinh, MODERATE),
    "cosh": (jnp.cosh, mp.cosh, MODERATE),
    "asinh": (jnp.arcsinh, mp.asinh, either(MODERATE, decades(0, 300))),
    "acosh": (jnp.arccosh, mp.acosh, either(between(1, 2), decades(0, 300))),
    "atanh": (jnp.arctanh, mp.atanh, UNIT),
    "logistic": (lax.logistic, mp.sigmoid, MODERATE),
}


def measure(function, truth, *domains):
    """The largest relative error; and the results at special values, beside float64's."""
    rng = np.random.default_rng(0)
    samples = [with_low_parts(domain(rng), rng) for domain in domains]
    special = [grid.ravel() for grid in np.meshgrid(*[SPECIAL] * len(domains))]
    inputs = [
        Pair(np.r_[sample.hi, values], np.r_[sample.lo, np.zeros_like(values)])
        for sample, values in zip(samples, special, strict=True)
    ]
    ((hi, lo),) = wide(function, *inputs)
    expected = [truth(*xs) for xs in zip(*map(exact, samples), strict=True)]
    error = relative_error((hi[:COUNT], lo[:COUNT]), np.array(expected))
    return error, (hi + lo)[COUNT:], np.asarray(function(*special))


@pytest.mark.parametrize(
    "name", [*FUNCTIONS, *(pytest.param(name, marks=slow) for name in SLOW_FUNCTIONS)]
)
def test_function_has_31_digits_and_the_special_values_of_float64(name):
    error, special, expected = measure(*{**FUNCTIONS, **SLOW_FUNCTIONS}[name])
    assert error < 1e-31
    if name in ("mul", "square", "log10"):  # a product may turn inf into NaN
        special, expected = (np.where(np.isfinite(x), x, np.nan) for x in (special, expected))
    np.testing.assert_allclose(special, expected, rtol=1e-12)


def test_two_product_is_the_rounded_product_and_its_exact_error():
    rng = np.random.default_rng(1)
    a, b = (np.r_[WIDE(rng), 2 - 2.0**-52, 1 + 2.0**-26, 1e305] for _ in range(2))
    b[-1] = 0.1
    product, error = map(np.asarray, two_product(a, b))
    np.testing.assert_array_equal(product, a * b)
    assert list(exact((product, error))) == [mp.mpf(x) * y for x, y in zip(a, b, strict=True)]


def test_constants_on_either_side_survive_the_simplifier():
    def formulas(x, c):
        return [c + x, x + c, c - x, (x + c) + 3, c * x, x * c * 3, x / c, c / x, x / 4, x**-1.5]

    rng = np.random.default_rng(2)
    x = with_low_parts(rng.uniform(1, 2, COUNT), rng)
    results = wide(lambda x: formulas(x, 0.1), x)
    for result, truth in zip(results, formulas(exact(x), np.array(mp.mpf(0.1))), strict=True):
        assert relative_error(result, truth) < 1e-31


def test_constant_and_product_operands_from_the_caller_keep_their_digits():
    jaxpr = jax.make_jaxpr(lambda c, x: (c + x) / c)(1.0, np.ones(COUNT))
    x = np.random.default_rng(3).uniform(1, 2, COUNT)
    run = jax.jit(lambda x: evaluate_wide(jaxpr, Pair(jnp.array(0.3), 0.0), Pair(x * x, 0 * x)))
    truth = (exact((x * x, 0 * x)) + 0.3) / 0.3
    assert relative_error(map(np.asarray, run(x)[0]), truth) < 1e-31


def test_a_sum_of_two_constants_holds_all_digits_of_pi():
    x = Pair(np.arange(1.0, 4.0), np.zeros(3))
    pi = lambda: lax.add(np.pi, float(mp.pi - np.pi))
    product, radians = wide(lambda x: (x * pi(), jnp.deg2rad(x)), x)
    assert relative_error(product, exact(x) * mp.pi) < 1e-31
    assert relative_error(radians, exact(x) * mp.pi / 180) < 1e-31


@slow
def test_angles_beyond_the_stated_range_give_nan():
    x = Pair(np.array([1e14, -1e14, 1.1e14, -1e300]), np.zeros(4))
    cosine, rest = wide(lambda x: (jnp.cos(x), x % 0.1), x)
    assert abs(exact(cosine)[:2] - mp.cos(1e14)).max() < 1e-31
    assert np.isnan(cosine.hi[2:]).all()
    assert np.isnan(rest.hi[2:]).all()


def test_the_low_part_decides_comparisons_and_rounding():
    hi = np.repeat([-3.0, -2.5, 0.5, 1.5, 2.0, 6.0], 3)
    x = Pair(hi, np.tile([-1e-25, 0, 1e-25], 6))
    away = lambda x: mp.sign(x) * mp.floor(abs(x) + 0.5)
    cases = [
        (lambda x: (x < 2, x <= 2, x > 2, x >= 2, x == 2, x != 2), None),
        (lambda x: x.astype(int), int),
        (jnp.ceil, mp.ceil),
        (jnp.round, mp.nint),
        (lax.round, away),
        (jnp.abs, abs),
        (lambda x: x % 1.5, lambda x: x % 1.5),
        (lambda x: jnp.clip(x, -2.5, 2), lambda x: max(min(x, 2), -2.5)),
    ]
    results = wide(lambda x: [function(x) for function, _ in cases], x)
    np.testing.assert_array_equal(results[:6], cases[0][0](exact(x)))
    for result, (_, truth) in zip(results[6:], cases[1:], strict=True):
        values = exact(result) if isinstance(result, Pair) else result
        assert list(values) == [truth(value) for value in exact(x)]


def test_infinite_bounds_compare_clip_and_divide_as_in_float64():
    def formulas(x, bound):
        chosen = jnp.where(x > 0, bound, x), jnp.minimum(x, bound), jnp.maximum(x, bound)
        return *chosen, jnp.clip(x, -bound, bound), x / bound, x < 2 * bound, x <= bound, x % bound

    x, bound = np.array([1.5, 0, np.inf, np.nan]), np.full(4, np.inf)
    results = wide(formulas, Pair(x, np.zeros(4)), Pair(bound, np.zeros(4)))
    for result, expected in zip(results, jax.jit(formulas)(x, bound), strict=True):
        np.testing.assert_array_equal(sum(result) if isinstance(result, Pair) else result, expected)
