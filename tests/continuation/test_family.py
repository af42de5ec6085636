"""Families against closed forms, published values and SciPy."""

from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from truth import jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.solvers import branch

EARTH_MOON = "1.215058560962404e-2"


def events(family):
    return [(event.reason or event.kind, event.parameter) for event in family.events]


def near(*expected, error=1e-10):
    return [(kind, pytest.approx(value, abs=error)) for kind, value in expected]


@pytest.fixture(scope="module")
def fixed_point():
    return jf.periodic_orbit(jf.LogisticMap(2.5), [0.6])


def test_the_logistic_fixed_point_meets_the_origin_and_doubles(fixed_point):
    family = jf.family(fixed_point, "r", "0.5", "3.6", members=30)
    assert events(family) == near(
        ("bound", 0.5), ("branch", 1), ("period-doubling", 3), ("bound", 3.6)
    )
    assert [event.switch for event in family.events] == [None, 2, 1, None]
    r = family.parameters
    assert (len(family), r[0], r[-1], family.complete) == (30, 0.5, 3.6, True)
    np.testing.assert_allclose(family.states[:, 0], 1 - 1 / r, atol=1e-12)
    np.testing.assert_allclose(family.multipliers[:, 0], 2 - r, atol=1e-12)
    assert family[-1].multipliers == pytest.approx([-1.6])


def test_a_switch_at_a_branch_point_takes_the_other_curve_both_ways(fixed_point):
    family = jf.family(fixed_point, "r", 0.5, 3.6, switch=2)
    assert sorted(events(family)) == near(("bound", 0.5), ("bound", 3.6), ("branch", 1))
    assert np.abs(family.states).max() < 1e-12


def test_the_period_three_window_opens_at_a_fold():
    family = jf.family(jf.periodic_orbit(jf.LogisticMap(3.835), [0.152], 3), "r", 3.5, 3.9)
    doubling = np.roots([1, -6, 4, 24, -14, -36, -81]).real.max()
    assert events(family)[1:3] == near(("fold", 1 + 8**0.5), ("period-doubling", doubling))


def test_the_doublings_give_feigenbaums_constant(fixed_point):
    family = jf.family(fixed_point, "r", 2, "3.5699", switch=[1] * 6, members=2)
    r = [value for kind, value in events(family) if kind == "period-doubling"]
    assert r[:2] == pytest.approx([3, 1 + 6**0.5], abs=1e-12)
    assert family.periods.tolist() == [64, 64]
    assert (r[-2] - r[-3]) / (r[-1] - r[-2]) == pytest.approx(4.6692016, abs=1e-4)


def test_a_complex_pair_leaves_the_circle_at_a_torus_bifurcation():
    delayed = jf.Map(lambda z, p: jnp.array([p["r"] * z[0] * (1 - z[1]), z[0]]), "x y", {"r": 1.5})
    family = jf.family(jf.periodic_orbit(delayed, [0.3, 0.3]), "r", 1.2, 2.3)
    assert events(family) == near(("bound", 1.2), ("torus", 2), ("bound", 2.3))


@pytest.mark.slow
def test_the_lorenz_equilibria_are_one_curve_through_the_pitchfork():
    family = jf.family(jf.periodic_orbit(jf.Lorenz(), [8, 8, 27]), "rho", 0.5, 30)
    hopf = ("torus", 470 / 19)
    assert events(family) == near(("bound", 30), hopf, ("branch", 1), hopf, ("bound", 30))


def test_a_limit_cycle_folds_and_shrinks_to_its_hopf_point():
    def bautin(t, z, p):
        square = z[0] ** 2 + z[1] ** 2
        growth, turn = p["a"] + square - square**2, 1 + square
        return jnp.array([growth * z[0] - turn * z[1], growth * z[1] + turn * z[0]])

    start = jf.periodic_orbit(jf.Flow(bautin, "x y", {"a": 0}), [1, 0], 3.1, hold="y")
    family = jf.family(start, "a", -1, 2)
    assert events(family) == near(("equilibrium", 0), ("fold", -0.25), ("bound", 2), error=1e-9)
    assert family.events[0].period == pytest.approx(2 * np.pi, abs=1e-7)
    assert not family.states[:, 1].any()
    np.testing.assert_allclose(family.periods, 2 * np.pi / (1 + family.states[:, 0] ** 2), 1e-9)


def test_the_lyapunov_family_closes_to_1e_12_and_ends_on_its_lagrange_point():
    system = jf.CR3BP(EARTH_MOON, 3.1)
    family = jf.family(
        jf.lyapunov_orbit(system, "L1"), "jacobi", "2.9096694360190898", 3.2, members=50
    )
    # JPL's row, and its position of L1.
    assert family.periods[0] == pytest.approx(6.5521377850897169, abs=1e-10)
    assert family.stability_indices[0] == pytest.approx(53.681332005683601, rel=1e-8)
    top = jacobi_constant(float(EARTH_MOON), [0.836915125772357, 0, 0, 0])
    assert events(family)[1:] == near(("equilibrium", top))
    assert family.closures.max() < 1e-12
    member = family[20]
    end = solve(three_body_field(float(EARTH_MOON)), member.state, member.period).y[:, -1]
    np.testing.assert_allclose(end, member.state, atol=1e-8)
    assert float(member.system.jacobi) == family.parameters[20]


def test_an_interrupted_family_keeps_its_members(fixed_point, monkeypatch, caplog):
    advance, calls = branch._Half.advance, iter(range(5))

    def interrupted(self):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        advance(self)

    monkeypatch.setattr(branch._Half, "advance", interrupted)
    family = jf.family(fixed_point, "r", 0.5, 30)
    assert not family.complete
    assert family.events[-1].reason == "interrupted"
    assert "interrupted" in caplog.text
    assert len(family) > 10
    np.testing.assert_allclose(family.states[:, 0], 1 - 1 / family.parameters, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("k", 1, 3), {}, "no parameter 'k'"),
        (("r", 3, 1), {}, "min must be below max"),
        (("r", 3, 4), {}, "not between min and max"),
        (("r", 2, 3), {"members": 1}, "members must be a whole number, at least 2"),
        (("r", 2, 3.2), {"switch": 2}, "cannot take switch 2: the family has 1"),
    ],
)
def test_bad_requests_are_refused(fixed_point, arguments, options, message):
    with pytest.raises(jf.InputError, match=message):
        jf.family(fixed_point, *arguments, **options)


@pytest.mark.slow
def test_members_have_the_digits_of_double_double(fixed_point):
    solver = jf.Solver(precision="double-double")
    for member in jf.family(fixed_point, "r", 2, 2.9, members=4, solver=solver).as_dict()[
        "members"
    ]:
        assert abs(Fraction(member["state"]["x"]) - 1 + 1 / Fraction(member["parameter"])) < 1e-29


@pytest.mark.slow
def test_l4_loses_its_stability_at_rouths_mass_ratio():
    system = jf.CR3BP(EARTH_MOON)
    family = jf.family(jf.periodic_orbit(system, system.lagrange_point("L4")), "mu", 0.01, 0.1)
    assert events(family)[1:-1] == near(("torus", (1 - (23 / 27) ** 0.5) / 2))


@pytest.mark.slow
def test_a_forced_orbit_keeps_the_period_of_a_forcing_whose_frequency_varies():
    def driven(t, z, p):
        return jnp.array([z[1], jnp.cos(p["w"] * t) - z[0] - 0.2 * z[1]])

    start = jf.periodic_orbit(jf.Flow(driven, "x v", {"w": 2}), [-0.3, 0.1], "pi")
    family = jf.family(start, "w", 0.5, 3)
    w = family.parameters
    assert events(family) == near(("bound", 0.5), ("bound", 3))
    np.testing.assert_allclose(family.periods, 2 * np.pi / w, rtol=1e-14)
    np.testing.assert_allclose(family.states[:, 0], (1 / (1 - w**2 + 0.2j * w)).real, atol=1e-11)


@pytest.mark.slow
def test_a_pendulums_periods_are_elliptic_integrals():
    from scipy.special import ellipk

    pendulum = jf.Hamiltonian(lambda z: z[1] ** 2 / 2 - jnp.cos(z[0]), "q p", energy=0, angles="q")
    family = jf.family(jf.periodic_orbit(pendulum, {"q": 0}, 7.4, hold="q"), "energy", -2, 0.99)
    assert events(family) == near(("equilibrium", -1), ("bound", 0.99), error=1e-9)
    np.testing.assert_allclose(family.periods, 4 * ellipk((1 + family.parameters) / 2), rtol=1e-11)


@pytest.mark.slow
def test_a_family_ends_where_it_hits_the_moon():
    system = jf.CR3BP(EARTH_MOON, 3.1, secondary_radius=0.02)
    family = jf.family(jf.lyapunov_orbit(system, "L2"), "jacobi", 2.8, 3.1)
    assert family.events[0].reason == "collision"
    assert family.states[0, 0] - (1 - float(EARTH_MOON)) == pytest.approx(0.02, abs=1e-4)
