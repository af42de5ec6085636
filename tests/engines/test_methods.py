"""diffrax's solvers as methods, the longest step, and maps that call `diffeqsolve`."""

import pickle

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import solve

import jaxfli as jf
from jaxfli import methods
from jaxfli.engines.evaluate import choose_engine
from jaxfli.solver import METHODS

# a' = a^2 stretches by (1 - a t)^-2.
RICCATI = jf.Flow(lambda z: z * z, ["a"])
STARTS = np.array([-2, -0.5, 0.5])
FLI = {"f": jf.FLI(1)}
# a follows cos t, to which it is drawn at the rate 1e8; its tangent shrinks at once, b's grows.
STIFF = jf.Flow(lambda t, z, _: [1e8 * (jnp.cos(t) - z[0]) - jnp.sin(t), z[0] * z[1]], ("a", "b"))


class Fehlberg2(diffrax.AbstractERK):
    """Fehlberg's pair of orders 2 and 1, which diffrax does not have."""

    tableau = diffrax.ButcherTableau(
        a_lower=(np.array([1 / 2]), np.array([1 / 256, 255 / 256])),
        b_sol=np.array([1 / 512, 255 / 256, 1 / 512]),
        b_error=np.array([-1 / 512, 0, 1 / 512]),
        c=np.array([1 / 2, 1.0]),
    )
    interpolation_cls = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms):
        return 2


@pytest.mark.parametrize(
    "method",
    [
        Fehlberg2(),
        *(
            pytest.param(name, marks=[pytest.mark.slow] * (name not in ("Tsit5", "Euler")))
            for name in METHODS
        ),
    ],
    ids=lambda method: method if isinstance(method, str) else "own",
)
def test_every_method_converges_and_explicit_pairs_run_on_native_lanes(method):
    errors = []
    for tolerance in (1e-5, 1e-9):
        solver = jf.Solver(method=method, tolerance=tolerance)
        data = jf.scan(RICCATI, {"a": list(STARTS)}, FLI, solver=solver)
        errors.append(np.abs(data["f"].values + 2 * np.log(1 - STARTS)).max())
    assert errors[1] < min(1e-4, errors[0] / 30)
    kind = getattr(diffrax, method) if isinstance(method, str) else type(method)
    is_pair = issubclass(kind, diffrax.AbstractERK)
    assert choose_engine(RICCATI, FLI, ["a"], solver) == ("native" if is_pair else "diffrax")


def test_a_stiff_flow_runs_out_of_steps_until_the_hint_is_taken(caplog):
    grid, fli = {"a": 1, "b": 0}, {"f": jf.FLI(2, vector=[0, 1])}
    data = jf.scan(STIFF, grid, fli, max_steps=2000, tolerance=1e-9)
    assert data["f_status"] == jf.Status.OUT_OF_STEPS
    assert 'If the system is stiff, set method = "Kvaerno5"' in caplog.text
    data = jf.scan(STIFF, grid, fli, max_steps=2000, tolerance=1e-9, method="Kvaerno5")
    assert data["f"] == pytest.approx(np.sin(2), abs=1e-7)
    caplog.clear()
    jf.scan(STIFF, grid, fli, max_steps=3, tolerance=1e-9, method="Kvaerno5")
    assert caplog.messages == ["1 orbit ran out of steps. Raise max_steps (now 3)."]


@pytest.mark.parametrize("h", [1e-2, 1e-4, 1e-6])
def test_a_stage_whose_guess_is_already_its_root_does_not_fail_the_step(h):
    a = np.linspace(-2, -1, 64)
    step = jax.vmap(lambda x: methods.step(diffrax.KenCarp4(), 1e-9, jnp.square, x, jnp.array(h)))
    with jax.enable_x64(True):
        after, error = map(np.asarray, step(jnp.asarray(a[:, None])))
    np.testing.assert_allclose(after[:, 0], a / (1 - a * h), atol=1e-9)
    assert np.abs(error).max() < 1e-9


@pytest.mark.parametrize("time", [10, -10])
def test_max_step_finds_a_short_pulse(time):
    def kicked(t, z, _):
        return [z[1], jnp.exp(-(((abs(t) - 7.3) * 1e3) ** 2)) * 1e3 / np.sqrt(np.pi) - z[0]]

    section = jf.poincare_section(
        jf.Flow(kicked, ("x", "v")), [0, 0], time, period=10, max_step=1e-3
    )
    assert section.x[-1] == pytest.approx(np.exp(-1e-6 / 4) * np.sin(2.7), abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [{"adjoint": diffrax.ForwardMode()}, pytest.param({}, marks=pytest.mark.slow)],
    ids=["forward", "default"],
)
def test_a_map_may_call_diffeqsolve_and_its_failure_is_one_orbits(options):
    def step(z):
        term = diffrax.ODETerm(lambda t, y, _: y * y * jnp.cos(t))
        control = diffrax.PIDController(rtol=1e-10, atol=1e-10)
        span = (0.0, 0.5, 0.01)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), *span, z, stepsize_controller=control, **options
        ).ys[-1]

    data = jf.scan(jf.Map(step, ["a"]), {"a": [*STARTS, 30]}, {"f": jf.FLI(3)})
    np.testing.assert_allclose(data["f"][:3], -2 * np.log(1 - 3 * np.sin(0.5) * STARTS), atol=1e-7)
    assert data["f_status"].values.tolist() == [0, 0, 0, jf.Status.NOT_FINITE]


def test_a_periodic_orbit_is_found_with_the_method_that_is_asked_for():
    field = lambda z: [z[1], (1 - z[0] ** 2) * z[1] - z[0]]
    solver = jf.Solver(method="Tsit5", tolerance=1e-11)
    orbit = jf.periodic_orbit(jf.Flow(field, ("x", "v")), [2, 0], 6.6, solver=solver)
    end = solve(lambda t, z: field(z), orbit.state, orbit.period).y[:, -1]
    assert orbit.period > 6
    np.testing.assert_allclose(end, orbit.state, atol=1e-8)


def test_a_store_remembers_the_method_by_name_or_as_itself(tmp_path):
    def run(method):
        grid = {"a": list(STARTS)}
        return jf.scan(RICCATI, grid, FLI, store=tmp_path / "s.zarr", method=method, tolerance=1e-9)

    assert run("Tsit5")["f"].equals(run(pickle.loads(pickle.dumps(diffrax.Tsit5())))["f"])
    with pytest.raises(jf.InputError, match="method"):
        run("Dopri5")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "Kvaerno"}, "Did you mean"),
        ({"method": diffrax.Tsit5}, "must be a diffrax solver or its name"),
        ({"method": diffrax.SemiImplicitEuler()}, "cannot step a flow"),
        ({"method": "Tsit5", "precision": "double-double"}, "only the digits of float64"),
        ({"method": "Kvaerno5", "engine": "native"}, "only explicit Runge-Kutta pairs"),
        ({"max_step": 0}, "above 0"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(jf.InputError, match=message):
        jf.Solver(**settings)
