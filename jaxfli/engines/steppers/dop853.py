"""Dormand and Prince's Runge-Kutta method of order 8, with its estimates of orders 5 and 3.

The coefficients are those of DOP853 in Hairer, Norsett & Wanner, by stage.
"""

import jax.numpy as jnp
from jax import Array

from jaxfli.engines.steppers.base import Field, Norm, Stepper
from jaxfli.systems.tracing import in_float64

_STAGES = [
    {0: 0.05260015195876773},
    {0: 0.0197250569845379, 1: 0.0591751709536137},
    {0: 0.02958758547680685, 2: 0.08876275643042054},
    {0: 0.2413651341592667, 2: -0.8845494793282861, 3: 0.924834003261792},
    {0: 0.037037037037037035, 3: 0.17082860872947386, 4: 0.12546768756682242},
    {0: 0.037109375, 3: 0.17025221101954405, 4: 0.06021653898045596, 5: -0.017578125},
    {
        0: 0.03709200011850479,
        3: 0.17038392571223998,
        4: 0.10726203044637328,
        5: -0.015319437748624402,
        6: 0.008273789163814023,
    },
    {
        0: 0.6241109587160757,
        3: -3.3608926294469414,
        4: -0.868219346841726,
        5: 27.59209969944671,
        6: 20.154067550477894,
        7: -43.48988418106996,
    },
    {
        0: 0.47766253643826434,
        3: -2.4881146199716677,
        4: -0.590290826836843,
        5: 21.230051448181193,
        6: 15.279233632882423,
        7: -33.28821096898486,
        8: -0.020331201708508627,
    },
    {
        0: -0.9371424300859873,
        3: 5.186372428844064,
        4: 1.0914373489967295,
        5: -8.149787010746927,
        6: -18.52006565999696,
        7: 22.739487099350505,
        8: 2.4936055526796523,
        9: -3.0467644718982196,
    },
    {
        0: 2.273310147516538,
        3: -10.53449546673725,
        4: -2.0008720582248625,
        5: -17.9589318631188,
        6: 27.94888452941996,
        7: -2.8589982771350235,
        8: -8.87285693353063,
        9: 12.360567175794303,
        10: 0.6433927460157636,
    },
]
_WEIGHTS = {
    0: 0.054293734116568765,
    5: 4.450312892752409,
    6: 1.8915178993145003,
    7: -5.801203960010585,
    8: 0.3111643669578199,
    9: -0.1521609496625161,
    10: 0.20136540080403034,
    11: 0.04471061572777259,
}
_FIFTH_ORDER_ERROR = {
    0: 0.01312004499419488,
    5: -1.2251564463762044,
    6: -0.4957589496572502,
    7: 1.6643771824549864,
    8: -0.35032884874997366,
    9: 0.3341791187130175,
    10: 0.08192320648511571,
    11: -0.022355307863886294,
}
_THIRD_ORDER_WEIGHTS = {0: 0.2440944881889764, 8: 0.7338466882816118, 11: 0.022058823529411766}


def _step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
    slopes = [field(x)]

    def combine(weights: dict[int, float]) -> Array:
        first, *rest = (weight * slopes[stage] for stage, weight in weights.items())
        return sum(rest, first)

    for row in _STAGES:
        slopes.append(field(x + h * combine(row)))
    slope = combine(_WEIGHTS)
    fifth, third = combine(_FIFTH_ORDER_ERROR), slope - combine(_THIRD_ORDER_WEIGHTS)
    return x + h * slope, _blend(h, norm(fifth), norm(third))


@in_float64
def _blend(h: Array, fifth: Array, third: Array) -> Array:
    """The two estimates together scale as an error of order 8."""
    total = fifth + 0.01 * third
    return h * h * fifth * (fifth / jnp.where(total > 0, total, 1))


DOP853 = Stepper(_step, error_order=8)
