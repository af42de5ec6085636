import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from truth import JACOBI, MU, REFERENCE

import jaxfli as jf

SUN_JUPITER = jf.CR3BP(MU, JACOBI)
GRIDS = REFERENCE["cr3bp"]["grids"]
SADDLE = jf.Flow(lambda z: jnp.array([z[0], -z[1]]), ("a", "b"))


def at(system, indicator, **start):
    options = start.pop("options", {})
    return jf.scan(system, start, {"f": indicator}, **options)["f"].values


def check_grid(grid, windowed_error=1e-6, **solver):
    window = grid["window"] and jf.Window(
        jf.lyapunov_orbit(SUN_JUPITER, grid["window"]["around"]), grid["window"]["radius"]
    )
    axes = {"x": jf.Axis(*grid["x"]), "vx": jf.Axis(*grid["vx"]), "y": 0}
    data = jf.scan(SUN_JUPITER, axes, {"f": jf.FLI(grid["time"], window)}, **solver)
    expected = np.array(grid["fli[x][vx]"], float)
    np.testing.assert_allclose(data["f"], expected, rtol=0, atol=windowed_error if window else 1e-8)
    np.testing.assert_array_equal(data["f_status"], np.isnan(expected) * jf.Status.FORBIDDEN)


@pytest.mark.parametrize("grid", GRIDS)
def test_three_body_grids_match_the_reference(grid):
    check_grid(grid, engine="native")


@pytest.mark.parametrize("grid", GRIDS[2:])
def test_double_double_loses_no_digits_to_the_kinks_of_a_window(grid):
    check_grid(grid, windowed_error=1e-8, precision="double-double")


@pytest.mark.parametrize("grid", GRIDS[:2])
def test_plain_three_body_grids_match_on_xla(grid):
    check_grid(grid, engine="xla")


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["xla", "diffrax"])
@pytest.mark.parametrize("grid", GRIDS)
def test_all_three_body_grids_match_on_the_other_engines(grid, engine):
    check_grid(grid, engine=engine)


@pytest.mark.parametrize("engine", ["native", "xla"])
@pytest.mark.parametrize("case", REFERENCE["model_map"])
def test_model_map_matches_the_reference(case, engine):
    fli = jf.FLI(case["time"], case["radius"] and jf.Window([0, 0], case["radius"]))
    start = {"phi": case["phi"], "I": case["I"], "options": {"engine": engine}}
    assert at(jf.ModelMap(case["sigma"]), fli, **start) == pytest.approx(case["fli"], abs=1e-11)


def on_stable_manifold(sigma, phi):
    """The action there, by bisection on the side to which the orbit leaves the saddle."""

    def overshoots(action, angle=phi):
        while action < 0 < angle:
            angle += action
            action += np.sin(angle) / (sigma * np.cos(angle) + 2) ** 2
        return angle <= 0

    low, high = -1.0, 0.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if overshoots(middle) else (low, middle)
    return low


@pytest.mark.parametrize(("sigma", "plain_finds_it"), [(-1, True), (1, False)])
def test_modified_fli_finds_the_manifold_where_the_plain_one_fails(sigma, plain_finds_it):
    offsets = np.array([sign * 10.0**-k for k in np.arange(2, 7, 0.05) for sign in (-1, 1)])
    actions = on_stable_manifold(sigma, 0.3) + np.append(0, offsets)
    indicators = {"plain": jf.FLI(30), "modified": jf.FLI(30, jf.Window([0, 0], 0.4))}
    data = jf.scan(jf.ModelMap(sigma), {"phi": 0.3, "I": list(actions)}, indicators)

    def peaks_on_it(values):
        # Orbits closer than 30 iterates can resolve form a plateau.
        drop = values[0] - values[1:]
        return drop.min() > -0.02 and drop[np.abs(offsets) > 1e-3].min() > 1

    assert peaks_on_it(data["modified"].values)
    assert peaks_on_it(data["plain"].values) == plain_finds_it
    assert (data["plain"].max() > data["plain"][0] + 0.3) != plain_finds_it


@pytest.mark.parametrize("time", [800, -800])
def test_a_saddle_stretches_at_its_rate_without_overflow(time):
    assert at(SADDLE, jf.FLI(time), a=0, b=0) == pytest.approx(800 - np.log(2) / 2, abs=1e-9)


def test_the_first_tangent_vector_can_be_chosen():
    assert at(SADDLE, jf.FLI(3, vector=[0, 7]), a=1, b=1) == pytest.approx(-3, abs=1e-11)


def test_strong_chaos_does_not_overflow():
    # Chirikov's estimate of the exponent is log(k / 2), which is about 0.01 short at k = 10.
    value = at(jf.StandardMap(10), jf.FLI(100_000), theta=1, p=0.5)
    assert value / 100_000 == pytest.approx(np.log(5), abs=0.04)


@pytest.mark.parametrize("time", [25, -25])
def test_standard_map_matches_mpmath_both_ways(time):
    with mpmath.workdps(50):
        k = mpmath.mpf("1.3")

        def end(theta, p):
            for _ in range(abs(time)):
                if time > 0:
                    p += k * mpmath.sin(theta)
                    theta += p
                else:
                    theta -= p
                    p -= k * mpmath.sin(theta)
            return mpmath.matrix([theta, p])

        nudge, (theta, p) = mpmath.mpf("1e-30"), map(mpmath.mpf, ("0.4", "2.1"))
        stretch = (
            mpmath.norm(end(theta + nudge, p + nudge) - end(theta, p)) / nudge / mpmath.sqrt(2)
        )
        expected = float(mpmath.log(stretch))
    value = at(jf.StandardMap("1.3"), jf.FLI(time), theta="0.4", p="2.1")
    assert value == pytest.approx(expected, abs=1e-9)


def test_indicators_that_share_an_integration_keep_their_own_values():
    windows = [None, jf.Window([0, 0], 0.4), jf.Window([1, 0], 0.7)]
    indicators = {f"f{i}": jf.FLI(3, window) for i, window in enumerate(windows)}
    together = jf.scan(SADDLE, {"a": [0.01, 0.1], "b": 1}, indicators)
    for name, indicator in indicators.items():
        alone = at(SADDLE, indicator, a=[0.01, 0.1], b=1)
        assert np.abs(alone).min() > 1e-3
        np.testing.assert_allclose(together[name], alone, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.FLI(0), "other than 0"),
        (lambda: jf.FLI(float("nan")), "finite number"),
        (lambda: jf.FLI(1, vector=[0, 0]), "not all 0"),
        (lambda: jf.Window([0, 0], 0), "above 0"),
        (lambda: jf.Window([0, float("nan")], 1), "finite"),
        (lambda: jf.Window("L1", 1), "lyapunov_orbit"),
        (lambda: jf.Solver(tolerance=0), "above 0"),
        (lambda: jf.Solver(tolerance=1e-20), "double-double"),
        (lambda: at(SADDLE, jf.FLI(1, jf.Window([0, 0, 0], 1)), a=0, b=0), "have 2: a, b"),
        (lambda: at(SADDLE, jf.FLI(1, vector=[1, 2, 3]), a=0, b=0), "needs 2"),
        (lambda: at(jf.StandardMap(1), jf.FLI(2.5), theta=0, p=0), "counts iterates"),
        (lambda: at(jf.Map(lambda z: 2 * z, ["a"]), jf.FLI(-3), a=1), "no inverse"),
    ],
)
def test_bad_requests_name_their_cause(make, message):
    with pytest.raises(jf.InputError, match=message):
        make()
