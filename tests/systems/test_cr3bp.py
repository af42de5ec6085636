import numpy as np
import pytest
from truth import JACOBI, MU, jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.engines.evaluate import evaluate
from jaxfli.indicators.state import FinalState

SUN_JUPITER, mu = jf.CR3BP(MU, JACOBI), float(MU)


def final_state(system, z, time, **solver):
    points = {name: np.array([[x]], float) for name, x in zip(system.coordinates, z, strict=True)}
    outcome = evaluate(system, {"z": FinalState(time)}, points, jf.Solver(**solver))["z"]
    return outcome.values[0, :, 0]


def statuses(system, states, time, **solver):
    points = jf.Points(dict(zip(system.coordinates, np.transpose(states), strict=True)))
    data = jf.scan(system, points, {"f": jf.FLI(time)}, **solver)
    return data["f"].values, data["f_status"].values.tolist()


@pytest.mark.parametrize("time", [2.5, -2.5])
@pytest.mark.parametrize("z", [(1.3, 0.8, 0.3, -0.6), (0.3, -0.9, 0, 0.1), (-1.4, 0, 0.1, 0.6)])
@pytest.mark.parametrize("ratio", [0.01, 0.5])
def test_regularized_flow_follows_newtons_equations(ratio, z, time):
    expected = solve(three_body_field(ratio), z, time).y[:, -1]
    np.testing.assert_allclose(final_state(jf.CR3BP(ratio), z, time), expected, atol=2e-9)


def test_the_arenstorf_orbit_closes():
    # From the driver of Hairer's DOPRI5.
    start = (0.994, 0, 0, -2.00158510637908252240537862224)
    end = final_state(jf.CR3BP("0.012277471"), start, "17.0652165601579625588917206249")
    np.testing.assert_allclose(end, start, atol=1e-8)


def test_an_orbit_passes_through_the_secondary_and_comes_out_mirrored():
    # Ejected along the axis from 1e-13 away; the mirror image of where it gets to must fall back.
    x = 1 - mu + 1e-13
    speed = np.sqrt(jacobi_constant(mu, (x, 0, 0, 0)) - float(JACOBI))
    mirror = np.array([1, -1, -1, 1])
    out = final_state(SUN_JUPITER, (x, 0, speed, 0), 0.2)
    back = final_state(SUN_JUPITER, out * mirror, 0.4)
    np.testing.assert_allclose(back, out, atol=1e-6)
    assert jacobi_constant(mu, back) == pytest.approx(jacobi_constant(mu, out), abs=1e-11)
    window = jf.Window(jf.lyapunov_orbit(SUN_JUPITER, "L2"), 1e-2)
    start = dict(zip(SUN_JUPITER.coordinates, out * mirror, strict=True))
    assert jf.scan(SUN_JUPITER, start, {"f": jf.FLI(0.4, window)})["f_status"] == jf.Status.OK


def test_lagrange_points_match_jpl_and_are_at_rest():
    system = jf.CR3BP.preset("earth-moon")
    points = [system.lagrange_point(f"L{n}") for n in range(1, 6)]
    expected = [0.836915125772357, 1.15568216544488, -1.00506264581028]
    np.testing.assert_allclose([z[0] for z in points[:3]], expected, rtol=0, atol=1e-14)
    np.testing.assert_allclose([three_body_field(system.mu)(0, z) for z in points], 0, atol=1e-14)


def test_a_start_at_l1_stretches_at_the_rate_of_the_saddle():
    z = SUN_JUPITER.lagrange_point("L1")
    tide = (1 - mu) / (z[0] + mu) ** 3 + mu / (1 - mu - z[0]) ** 3
    rate = np.sqrt((tide - 2 + np.sqrt(9 * tide**2 - 8 * tide)) / 2)
    system = SUN_JUPITER.replace(jacobi=jacobi_constant(mu, z))
    data = jf.scan(system, {"x": z[0], "y": 0, "vx": 0}, {"a": jf.FLI(3), "b": jf.FLI(4)})
    assert data["b"] - data["a"] == pytest.approx(rate, abs=5e-3)


def test_bad_orbits_get_a_status_and_leave_the_others_alone():
    good = (1.04, 0, 0.01, 0.06)
    falls, flees, on_jupiter = (0.3, 0, 0, -0.3 - mu), (2, 0, 3, 0), (0.5, 0, 0, 1)
    values, found = statuses(SUN_JUPITER, [good, falls, flees, good], 8)
    assert found == [0, jf.Status.COLLIDED, jf.Status.ESCAPED, 0]
    assert values[0] == values[3] == statuses(SUN_JUPITER, [good], 8)[0][0]
    assert np.isnan(values[1:3]).all()
    assert statuses(SUN_JUPITER, [good], 8, max_steps=20)[1] == [jf.Status.OUT_OF_STEPS]
    assert statuses(jf.CR3BP(0.5, 3), [on_jupiter], 1)[1] == [jf.Status.COLLIDED]


def test_a_distant_but_bound_orbit_has_not_escaped():
    assert statuses(SUN_JUPITER, [(12, 0, 0, 12**-0.5 - 12)], 3)[1] == [jf.Status.OK]


def test_a_velocity_that_is_left_out_follows_from_the_jacobi_constant(x64):
    z = SUN_JUPITER.state(x=np.array([1.04, 1.07]), y=0, vx=0.05)
    assert jacobi_constant(mu, np.asarray(z[0])) == pytest.approx(float(JACOBI), abs=1e-14)
    assert SUN_JUPITER.jacobi_constant(z[0]) == pytest.approx(float(JACOBI), abs=1e-14)
    assert z[0, 3] > 0 and np.isnan(z[1, 3])
    assert SUN_JUPITER.replace(root=-1).state(x=1.04, y=0, vx=0.05)[3] == -z[0, 3]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.CR3BP(0.6), "at most 1/2"),
        (lambda: jf.CR3BP(0), "above 0"),
        (lambda: jf.CR3BP("nan"), "finite"),
        (lambda: jf.CR3BP.preset("earth-mon"), "Did you mean 'earth-moon'"),
        (lambda: SUN_JUPITER.replace(jacobbi=3), "Did you mean 'jacobi'"),
        (lambda: SUN_JUPITER.for_names(["x", "y", "vz"]), "no coordinate or parameter 'vz'"),
        (lambda: SUN_JUPITER.for_names(["x", "y"]), "no value for vx, vy"),
        (lambda: jf.CR3BP(MU).for_names(["x", "y", "vx"]), "must follow from jacobi"),
    ],
)
def test_bad_systems_name_their_cause(make, message):
    with pytest.raises(jf.InputError, match=message):
        make()
