"""The vectorized elementary functions, in ulps against mpmath, and their special values."""

import itertools
import platform

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from on_lanes import on_lanes

from jaxfli.engines.native import machine

RANDOM = np.random.default_rng(7)
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -3.0, 1e308, -1e308, np.inf, -np.inf, np.nan]


def spread(low, high, signed=True, count=300):
    """Magnitudes spread evenly in their exponent."""
    signs = RANDOM.choice([-1, 1], count) if signed else 1
    return signs * 10.0 ** RANDOM.uniform(low, high, count)


ALL = np.concatenate([spread(-307, 308), spread(-2, 3), spread(3, 14)])
ANGLES = np.concatenate([ALL, np.pi / 2 * np.round(spread(0, 12))])
POSITIVE = np.concatenate([np.abs(ALL), 1 + spread(-15, -1), spread(-323, -308, False)])
EXPONENTS = np.concatenate([spread(-300, 2.8), RANDOM.uniform(-708, 709.7, 300), spread(-1, 1)])
UNIT = np.concatenate([spread(-300, 0), RANDOM.uniform(-1, 1, 300), 1 - spread(-15, -1, False)])
BASES = spread(-5, 5, False, 900)
# Each with its arguments, and the most ulps that it may be off.
CASES = {
    "sin": (jnp.sin, mpmath.sin, [ANGLES], 2),
    "cos": (jnp.cos, mpmath.cos, [ANGLES], 2),
    "tan": (jnp.tan, mpmath.tan, [ANGLES], 4),
    "exp": (jnp.exp, mpmath.exp, [EXPONENTS], 1),
    "expm1": (jnp.expm1, mpmath.expm1, [EXPONENTS], 2),
    "log": (jnp.log, mpmath.log, [POSITIVE], 1),
    "log1p": (jnp.log1p, mpmath.log1p, [np.concatenate([np.abs(ALL), UNIT])], 1),
    "tanh": (jnp.tanh, mpmath.tanh, [ALL], 3),
    "sinh": (jnp.sinh, mpmath.sinh, [EXPONENTS], 3),
    "cosh": (jnp.cosh, mpmath.cosh, [EXPONENTS], 3),
    "arctan": (jnp.arctan, mpmath.atan, [ALL], 3),
    "arcsin": (jnp.arcsin, mpmath.asin, [UNIT], 4),
    "arccos": (jnp.arccos, mpmath.acos, [UNIT], 4),
    "arctan2": (jnp.arctan2, mpmath.atan2, [ALL, ALL * spread(-3, 0, count=len(ALL))], 3),
    "rsqrt": (jax.lax.rsqrt, lambda x: 1 / mpmath.sqrt(x), [POSITIVE], 2),
    "power": (jnp.power, mpmath.power, [BASES, RANDOM.uniform(-50, 50, len(BASES))], 4),
    "power-1.5": (lambda x: x**-1.5, lambda x: x**-1.5, [BASES], 5),
}
NUMPY = {"rsqrt": lambda x: 1 / np.sqrt(x), "power-1.5": lambda x: np.power(x, -1.5)}
NARROWER = {
    "avx2": machine.Processor("haswell", "+avx,+avx2,+fma"),
    "sse": machine.Processor("nehalem", "+sse4.2"),
}


def worst_ulps(name, **options):
    function, exact, arguments, _ = CASES[name]
    (values,) = on_lanes(lambda z: function(*z), arguments, **options)
    with mpmath.workprec(120):
        truths = [exact(*map(mpmath.mpf, row)) for row in zip(*arguments, strict=True)]
        ulps = [abs(v - t) / np.spacing(abs(float(t))) for v, t in zip(values, truths, strict=True)]
    assert np.isfinite(values).all()
    return max(ulps)


@pytest.mark.parametrize("name", CASES)
def test_error_in_ulps_over_the_whole_range(name):
    assert worst_ulps(name) <= CASES[name][3]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize("processor", NARROWER)
@pytest.mark.parametrize("name", ["sin", "exp", "log", "rsqrt", "power"])
def test_narrower_vectors_are_as_accurate(name, processor):
    assert worst_ulps(name, processor=NARROWER[processor]) <= CASES[name][3]


@pytest.mark.parametrize("name", CASES)
def test_zeros_infinities_and_nan_behave_as_in_numpy(name):
    function, _, arguments, _ = CASES[name]
    columns = np.transpose(list(itertools.product(SPECIAL, repeat=len(arguments))))
    with np.errstate(all="ignore"):
        expected = (NUMPY.get(name) or getattr(np, name))(*columns)
    np.testing.assert_allclose(on_lanes(lambda z: function(*z), columns)[0], expected, rtol=1e-15)


def test_remainders_are_exact():
    columns = np.hstack(
        [[ALL, spread(-3, 3, count=len(ALL))], np.meshgrid(SPECIAL, SPECIAL)[0][:2]]
    )
    columns = np.hstack([columns, np.transpose(list(itertools.product(SPECIAL, SPECIAL)))])
    with np.errstate(all="ignore"):
        expected = [np.fmod(*columns), np.mod(*columns)]
    values = on_lanes(lambda z: jnp.array([jnp.fmod(*z), jnp.mod(*z)]), columns)
    np.testing.assert_array_equal(values, expected)
