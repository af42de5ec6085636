import math
from fractions import Fraction

import jax.numpy as jnp
import mpmath
import numpy as np
import optax
import pytest
from manifolds.grown_manifolds import standard_map_crossing
from orbits.europa import EUROPA
from truth import REFERENCE

import jaxfli as jf
from jaxfli.manifolds.candidates import Candidates
from jaxfli.numbers import fraction

MAP, GUESS = jf.StandardMap(1), {"theta": 3.142, "p": 1.797}
HOMOCLINIC = REFERENCE["standard_map_homoclinic"]
HETEROCLINIC = REFERENCE["cr3bp"]["heteroclinic_L1_to_L2"]
WIDE = jf.Solver(precision="double-double")


def miss(result, truth):
    return math.hypot(*(x - fraction(truth[name]) for name, x in result.exact_point.items()))


@pytest.mark.parametrize("count", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_guesses_1e_4_away_reach_the_papers_heteroclinic_point(paper, count):
    system, ends = paper
    x, vx = float(HETEROCLINIC["x"]), float(HETEROCLINIC["vx"])
    for angle in np.random.default_rng(0).uniform(0, 2 * np.pi, count):
        guess = {"x": x + 1e-4 * np.cos(angle), "vx": vx + 1e-4 * np.sin(angle)}
        result = jf.refine(system, guess, fixed={"y": 0}, **ends)
        assert result.converged
        assert miss(result, HETEROCLINIC) < min(2e-14, result.error)
        assert result.error < 1e-13
        assert result.evaluations <= 300
        assert max(result.closest.values()) < 1e-7
        steps = [stage["step"] for stage in result.history]
        assert steps.count("gradient") > 3 * steps.count("newton")


@pytest.mark.parametrize(
    "guess", [(1.041, 0.046), (1.0195, 0.0244), (1.0202, 0.0281), (1.0347, 0.0244)]
)
def test_an_earlier_graze_does_not_lead_to_a_neighbouring_connection(paper, guess):
    system, ends = paper
    result = jf.refine(system, dict(zip(("x", "vx"), guess, strict=True)), fixed={"y": 0}, **ends)
    assert result.converged
    assert math.dist(result.point.values(), guess) < 3e-4


@pytest.mark.parametrize(("k", "p"), [("0.2", 0.879), ("0.3", 1.067), ("5", 2.671)])
def test_shallow_and_steep_crossings_lie_on_the_line_of_symmetry(k, p):
    system, ends = jf.StandardMap(k), {"from_": [0, 0], "to": [0, 0]}
    result = jf.refine(system, {"theta": 3.142, "p": p}, **ends)
    assert result.converged
    assert (
        miss(result, {"theta": "pi", "p": float(standard_map_crossing(k, mpmath.pi, 1))})
        < result.error
        < 1e-7
    )


def test_the_mirror_image_runs_from_l2_to_l1(paper):
    system, ends = paper
    guess = {"x": 1.0412, "vx": -0.0461}
    result = jf.refine(system, guess, fixed={"y": 0}, from_=ends["to"], to=ends["from_"])
    assert miss(result, {"x": HETEROCLINIC["x"], "vx": "-" + HETEROCLINIC["vx"]}) < 2e-14


@pytest.mark.slow
def test_a_roughly_traced_orbit_serves_as_an_end(paper):
    system, ends = paper
    fixed, rough = {"y": 0, "vx": HETEROCLINIC["vx"]}, np.round(ends["to"].points[::100], 3)
    result = jf.refine(system, {"x": 1.0412}, fixed=fixed, to=rough)
    assert result.converged
    assert miss(result, HETEROCLINIC) < 2e-14


def test_a_guess_that_the_energy_forbids_is_refused(paper):
    system, ends = paper
    with pytest.raises(jf.InputError, match="region that jacobi forbids"):
        jf.refine(system, {"x": 1.07, "vx": 0.12}, fixed={"y": 0}, **ends)


@pytest.mark.parametrize("method", ["gradient", "zoom", "newton"])
def test_every_method_reaches_the_standard_maps_homoclinic_point(method):
    result = jf.refine(MAP, GUESS, from_=[0.02, -0.01], to=[0, 0], method=method)
    assert result.converged
    assert miss(result, HOMOCLINIC) < min(1e-13, result.error)
    assert {stage["step"] for stage in result.history} - {"newton"} == {"start", method} - {
        "newton"
    }
    assert (result.evaluations == 0) == (method == "newton")


@pytest.fixture
def without_corrector(monkeypatch):
    monkeypatch.setattr(Candidates, "_correct", lambda *_, **__: None)


def test_nested_grids_alone_lead_to_a_maps_connection(saddle, without_corrector):
    result = jf.refine(MAP, GUESS, method="zoom", **saddle)
    assert {stage["step"] for stage in result.history} == {"start", "zoom"}
    assert miss(result, HOMOCLINIC) < 1e-12


@pytest.mark.parametrize("method", ["gradient", pytest.param("zoom", marks=pytest.mark.slow)])
def test_the_fli_alone_leads_to_the_papers_connection(paper, without_corrector, method):
    system, ends = paper
    result = jf.refine(system, {"x": 1.0412, "vx": 0.0461}, fixed={"y": 0}, method=method, **ends)
    assert miss(result, HETEROCLINIC) < 1e-12


def test_a_maps_parameter_may_be_free():
    fixed = {"theta": "pi", "p": HOMOCLINIC["p"]}
    result = jf.refine(jf.StandardMap(3), {"k": 1.01}, fixed=fixed, from_=[0, 0], to=[0, 0])
    assert result.converged
    assert miss(result, {"k": 1}) <= result.error < 1e-12
    assert result.system.parameters()["k"] == result.point["k"]


@pytest.mark.parametrize("method", ["newton", pytest.param("gradient", marks=pytest.mark.slow)])
def test_the_energy_may_be_free_and_the_ends_follow_it(paper, method):
    system, ends = paper
    fixed, guess = {"y": 0, "vx": HETEROCLINIC["vx"]}, {"x": 1.0412, "jacobi": 3.03685}
    result = jf.refine(system, guess, fixed=fixed, method=method, **ends)
    assert result.converged
    assert miss(result, REFERENCE["cr3bp"] | HETEROCLINIC) <= result.error < 1e-12
    period = float(REFERENCE["cr3bp"]["lyapunov_orbits"]["L2"]["period"])
    assert result.ends["to"].period == pytest.approx(period, abs=1e-10)


@pytest.mark.parametrize(
    "guess", [("1.0406", "0.0232"), ("1.04060000001", "0.02320000001"), ("1.040696", "0.023272")]
)
def test_four_decimals_mean_the_same_connection_whatever_digits_follow(guess):
    # At Oterma's energy, where the guess's own orbit misses the connection's thin lobe.
    system = jf.CR3BP("0.0009537", "3.02904720954369")
    guess = dict(zip(("x", "vx"), guess, strict=True))
    result = jf.refine(system, guess, fixed={"y": 0}, from_="L1", to="L2", method="newton")
    assert miss(result, {"x": "1.0406288504456895", "vx": "0.023170634784976"}) < 1e-11


def test_europas_slow_connection_is_reached_from_the_published_point(europa):
    system, ends = europa
    guess = dict(zip(("x", "vx"), EUROPA["published"][0], strict=True))
    result = jf.refine(system, guess, fixed={"y": 0}, **ends)
    assert result.converged
    assert miss(result, EUROPA["first"]) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("point", EUROPA["published"])
def test_four_decimals_give_each_of_europas_connections(europa, point):
    system, ends = europa
    guess = dict(zip(("x", "vx"), np.round(point, 4), strict=True))
    result = jf.refine(system, guess, fixed={"y": 0}, method="newton", **ends)
    assert result.converged
    assert math.dist(result.point.values(), point) < 2e-6


@pytest.mark.slow
def test_a_users_method_refines_as_far_as_its_tolerance_allows(paper):
    system, ends = paper
    how = {"method": "newton", "solver": jf.Solver(method="Tsit5", tolerance=1e-11)}
    result = jf.refine(system, {"x": 1.0412, "vx": 0.0461}, fixed={"y": 0}, **how, **ends)
    assert result.converged
    assert miss(result, HETEROCLINIC) < result.error < 1e-7


@pytest.mark.parametrize("method", ["gradient", pytest.param("zoom", marks=pytest.mark.slow)])
def test_double_double_goes_on_from_float64_to_25_digits(saddle, method):
    result = jf.refine(MAP, GUESS, solver=WIDE, method=method, **saddle)
    assert miss(result, HOMOCLINIC) < 1e-25
    assert [result.history[i]["precision"] for i in (0, -1)] == ["float64", "double-double"]
    assert abs(Fraction(result.as_dict()["point"]["p"]) - Fraction(HOMOCLINIC["p"])) < 1e-25


@pytest.mark.parametrize(
    "method", ["newton", *(pytest.param(m, marks=pytest.mark.slow) for m in ("gradient", "zoom"))]
)
def test_double_double_reaches_the_papers_points(paper, method):
    system, ends = paper
    how = {"solver": WIDE, "method": method}
    result = jf.refine(system, {"x": 1.041, "vx": 0.04609}, fixed={"y": 0}, **how, **ends)
    assert miss(result, HETEROCLINIC) < 1e-25
    assert result.error < 1e-28
    truth = REFERENCE["cr3bp"]["stable_manifold_of_L1"]
    fixed = {name: truth[name] for name in ("x", "vx", "jacobi")}
    assert miss(jf.refine(system, {"y": -0.2277}, fixed=fixed, to="L1", **how), truth) < 1e-25


@pytest.mark.slow
def test_double_double_refines_on_xla_lanes(saddle):
    solver = jf.Solver("xla", "double-double")
    assert miss(jf.refine(MAP, GUESS, solver=solver, **saddle), HOMOCLINIC) < 1e-25


def test_one_free_coordinate_finds_a_symmetric_connection_and_no_other(saddle):
    on_the_line = jf.refine(MAP, {"p": 1.8}, fixed={"theta": "pi"}, **saddle)
    assert on_the_line.converged
    assert miss(on_the_line, HOMOCLINIC) < 1e-13
    beside = jf.refine(MAP, {"p": 1.8}, fixed={"theta": 3.1}, **saddle)
    assert not beside.converged


def test_the_angle_is_that_between_the_manifolds(saddle):
    def slope(sign):
        left, right = (standard_map_crossing(1, math.pi + side, sign) for side in (-1e-5, 1e-5))
        return math.atan((right - left) / 2e-5)

    expected = math.degrees(abs(slope(1) - slope(-1)))
    assert jf.refine(MAP, GUESS, **saddle).angle == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "optimizer",
    [optax.adam(1e-5), optax.chain(jf.scale_by_ridges(), optax.clip(1e-4), optax.sgd(0.5))],
)
def test_an_optax_optimizer_takes_the_steps(saddle, optimizer):
    result = jf.refine(MAP, GUESS, optimizer=optimizer, **saddle)
    before, after = next(
        pair
        for pair in zip(result.history, result.history[1:], strict=False)
        if pair[1]["step"] == "gradient"
    )
    assert max(abs(after["point"][n] - before["point"][n]) for n in GUESS) < 5.1e-5
    assert miss(result, HOMOCLINIC) < 1e-13


def test_a_guess_where_the_fli_is_flat_still_converges(paper):
    system, ends = paper
    guess = {"x": 1.04, "vx": 0.05}
    result = jf.refine(system, guess, fixed={"y": 0}, radius=5e-4, **ends)
    assert result.converged
    assert miss(result, HETEROCLINIC) < 2e-14


def test_failures_are_named_and_keep_their_best_point(saddle):
    in_the_island = jf.refine(MAP, {"theta": 3.14, "p": 0.1}, **saddle)
    assert (in_the_island.status, in_the_island.point) == ("flat", {"theta": 3.14, "p": 0.1})
    far = jf.refine(MAP, {"theta": 3.1, "p": 1.79}, reach=0.03, **saddle)
    assert (far.status, far.converged) == ("far", False)
    assert miss(far, HOMOCLINIC) < 1e-13


def test_manifolds_that_cross_at_no_measurable_angle_are_not_a_success():
    # The splitting is of the order of exp(-pi^2 / sqrt(k)), here 1e-19.
    result = jf.refine(jf.StandardMap("0.05"), {"theta": 3.14, "p": 0.445}, from_=[0, 0], to=[0, 0])
    assert result.status == "tangent"


def test_a_flows_separatrix_is_found_on_a_line():
    def pendulum(t, z, params):
        return jnp.stack([z[1], jnp.sin(z[0])])

    system = jf.Flow(pendulum, coordinates=("q", "p"), angles=("q",))
    result = jf.refine(system, {"p": 2.01}, fixed={"q": "pi"}, to=[0.01, 0])
    assert miss(result, {"p": 2}) <= result.error < 1e-13


def test_a_wrong_inverse_is_refused_before_the_unstable_manifold_is_sought():
    def step(z):
        return jnp.stack([z[0] + z[1] + jnp.sin(z[0]), z[1] + jnp.sin(z[0])])

    def wrong(z):
        return jnp.stack([z[0] - z[1], z[1] - jnp.sin(z[0])])

    system = jf.Map(step, ("theta", "p"), inverse=wrong, angles=("theta", "p"))
    with pytest.raises(jf.InputError, match="inverse does not undo"):
        jf.refine(system, GUESS, from_=[0, 0])


def test_a_rough_point_of_period_two_is_polished():
    result, *_ = jf.connections(
        MAP, {"theta": 1, "p": jf.Axis(2, 3.4, 100)}, to=[1.3, 2.6], time=12
    )
    assert result.ends["to"].period == 2
    theta, p = 1, result.point["p"]
    for _ in range(int(result.closest_time["to"])):
        p += math.sin(theta)
        theta += p
    assert min(abs(p - point[1]) for point in result.ends["to"].points) < 1e-5


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"to": [3.14, 0]}, "not hyperbolic"),
        ({}, "nothing to look for"),
        ({"to": [0, 0], "method": "zom"}, "Did you mean 'zoom'"),
        ({"to": [0, 0], "optimizer": "adam"}, "must come from optax"),
        ({"to": [0, 0], "radius": 0}, "radius must be above 0"),
        ({"to": [0, 0], "fixed": {"p": 1}}, "both free and fixed"),
        ({"to": "L1"}, "CR3BP|cr3bp"),
    ],
)
def test_bad_requests_are_refused(keywords, words):
    with pytest.raises(jf.InputError, match=words):
        jf.refine(MAP, GUESS, **keywords)
