"""`transient`: the state is followed alone at first, and all else starts where that ends."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.declaration import indicators
from jaxfli.indicators.state import FinalState

PENDULUM = jf.ForcedPendulum("0.8", "1.3", "0.05", start_time=1)
NEEDED = {"portrait": {"cells": {"p": (-3, 3, 4)}}, "escape-time": {"radius": 1.5}}


def pendulum_after(span):
    field = lambda t, z: [z[1], 0.8 * np.cos(1.3 * (1 + t)) - np.sin(z[0]) - 0.05 * z[1]]
    return dict(zip(("theta", "p"), solve(field, [0.4, 0.3], span).y[:, -1], strict=True))


@pytest.mark.parametrize("sign", [1, -1])
def test_every_kind_starts_from_the_state_and_the_time_that_the_transient_reaches(sign):
    def kinds(**options):
        window = jf.Window([0, 0], 2)
        return {"near": jf.FLI(3 * sign, window, **options)} | {
            kind: one.load()(3 * sign, **NEEDED.get(kind, {}), **options)
            for kind, one in indicators().items()
        }

    got = jf.scan(PENDULUM, {"theta": 0.4, "p": 0.3}, kinds(transient=2))
    want = jf.scan(PENDULUM, {**pendulum_after(2 * sign), "start_time": 1 + 2 * sign}, kinds())
    for name in kinds():
        assert got[name].values == pytest.approx(want[name].values, abs=1e-8), name


def test_the_exponents_of_a_limit_cycle_leave_out_the_way_there():
    hopf = jf.Flow(lambda z: (1 - jnp.sum(z**2)) * z + jnp.array([-z[1], z[0]]), ("x", "y"))
    data = jf.scan(hopf, {"x": 1e-8, "y": 0}, {"rates": jf.Lyapunov(200, transient=40)})
    assert data.rates.values == pytest.approx([0, -2], abs=0.01)
    assert data.rates.values.sum() == pytest.approx(-2, abs=1e-9)


def test_the_logistic_two_cycle_has_its_exponent_and_an_escape_keeps_its_status(x64):
    rate, want = jf.Lyapunov(2000, transient=500), math.log(4 + 2 * 3.2 - 3.2**2) / 2
    data = jf.scan(jf.LogisticMap(3.2), {"x": [0.5, 2]}, {"rate": rate, "plain": jf.FLI(9)})
    assert data.rate.values[0] == pytest.approx(want, abs=1e-12)
    assert data.rate_status.values.tolist() == [jf.Status.OK, jf.Status.ESCAPED]
    assert data.plain_status.values[0] == jf.Status.NOT_FINITE  # The first slope is 0.
    history = jf.history(jf.LogisticMap(3.2), [0.5], rate, samples=2, spacing="linear")
    assert history.lyapunov.values.ravel() == pytest.approx([want, want], abs=1e-12)

    def traced(r, x):
        return jf.fli(jf.LogisticMap(r), x, 20, transient=500) / 20

    assert np.isnan(traced(3.2, jnp.array([2.0])))
    found = jax.value_and_grad(traced)(3.2, jnp.array([0.5]))
    assert found == pytest.approx((want, (1 - 3.2) / 0.16), abs=1e-9)


def test_a_transient_keeps_the_digits_of_double_double():
    x, r = Fraction(3, 10), Fraction(37, 10)
    for _ in range(6):
        x = r * x * (1 - x)
    options = {"transient": 5, "precision": "double-double"}
    last = jf.poincare_section(jf.LogisticMap("3.7"), {"x": "0.3"}, 1, **options).isel(crossing=-1)
    assert abs(Fraction(float(last.x)) + Fraction(float(last.x_low)) - x) < 1e-29


def test_a_section_counts_its_periods_from_the_end_of_the_transient():
    section = jf.poincare_section(PENDULUM, [0.4, 0.3], -1, period=1, transient=2)
    assert section.time.values == pytest.approx([0, -1])
    assert section.p.values == pytest.approx([pendulum_after(t)["p"] for t in (-2, -3)], abs=1e-9)


def test_a_section_along_a_parameter_is_a_bifurcation_diagram():
    grid = {"r": [2.5, 3.2, 5], "x": 0.3}
    section = jf.poincare_section(jf.LogisticMap(3), grid, 1, transient=500)
    cycle = (4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4
    assert section.r.values.tolist() == [2.5, 2.5, 3.2, 3.2]
    assert sorted(section.x.values) == pytest.approx(sorted([0.6, 0.6, *cycle]))
    assert section.status.values.tolist() == [0, 0, jf.Status.ESCAPED]
    (ax,) = jf.plot(section).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$r$", "$x$")
    assert ax.lines[0].get_xydata().T.tolist() == [[*section.r.values], [*section.x.values]]


@pytest.mark.parametrize(("transient", "cure"), [(-1, "0 or more"), (0.5, "counts iterates")])
def test_a_transient_that_is_no_length_is_refused(transient, cure):
    with pytest.raises(jf.InputError, match=cure):
        jf.scan(jf.LogisticMap(3), {"x": 0.3}, {"f": jf.FLI(3, transient=transient)})
    with pytest.raises(jf.InputError, match=cure):
        jf.poincare_section(jf.LogisticMap(3), [0.3], 3, transient=transient)


def test_a_three_body_orbit_keeps_each_energy_through_its_transient():
    grid = {"x": 0.5, "y": 0, "vx": 0.1, "jacobi": [3.2, 3.4, 9]}
    data = jf.scan(jf.CR3BP(0.01), grid, {"end": FinalState(1, transient=2)})
    for jacobi, end in zip(grid["jacobi"][:2], data.end.values, strict=False):
        start = [0.5, 0, 0.1, np.sqrt(jacobi_constant(0.01, [0.5, 0, 0.1, 0]) - jacobi)]
        assert end == pytest.approx(solve(three_body_field(0.01), start, 3).y[:, -1], abs=1e-8)
    assert data.end_status.values[2] == jf.Status.FORBIDDEN
