import logging
import platform
import threading
from fractions import Fraction

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import mpmath
import numpy as np
import pytest
from on_lanes import Call
from truth import JACOBI, MU, REFERENCE, solve

import jaxfli as jf
from jaxfli.engines import cache, runner
from jaxfli.engines.evaluate import choose_engine, evaluate, integration
from jaxfli.engines.lanes import Batch
from jaxfli.engines.native import machine
from jaxfli.engines.native.driver import NativeLanes
from jaxfli.engines.program import constants_of, trace
from jaxfli.engines.steppers.extrapolation import EXTRAPOLATION
from jaxfli.engines.steppers.taylor import taylor_if_suited
from jaxfli.engines.steppers.verner import VERNER
from jaxfli.errors import Cancelled

# a' = a^2 blows up at t = 1 / a, and its tangent grows as (1 - a t)^-2.
RICCATI = jf.Flow(lambda z: z * z, ["a"])
FORCED = jf.Flow(lambda t, z, p: z * jnp.cos(t), ["a"])
SORTING = jf.Map(lambda z: jnp.sort(z) * 2, ["a", "b"])
ENGINES = ["native", "xla", "diffrax"]


def scan(system, grid, time, **options):
    return jf.scan(system, grid, {"f": jf.FLI(time)}, **options)


def test_the_double_double_stepper_has_order_16():
    # a' = a takes 1 to exp(h). One step's error, of order h^17, is far below float64's last digit.
    def step(h):
        return EXTRAPOLATION.step(lambda a: a, jnp.ones(1), h[0], jnp.sum)[0]

    sizes = [0.5, 0.25]
    program = trace(Call(step), 1, "double-double")
    ends = NativeLanes(program).run(Batch([], np.array([sizes, [0, 0]])))
    with mpmath.workdps(50):
        errors = [mpmath.fsum(end) - mpmath.exp(h) for end, h in zip(ends.T, sizes, strict=True)]
    assert float(mpmath.log(errors[0] / errors[1], 2)) == pytest.approx(17, abs=0.5)


def test_verners_pair_has_order_9(x64):
    # A rotation whose rate depends on the radius: five turns lead back to the start.
    field = lambda x: jnp.array([-x[1], x[0]]) * jnp.sum(x * x) ** 0.25
    step = jax.jit(lambda x, h: VERNER.step(field, x, h, jnp.linalg.norm)[0])
    errors = []
    for count in (32, 64):
        x = jnp.array([1.0, 0.0])
        for _ in range(count):
            x = step(x, 10 * np.pi / count)
        errors.append(np.linalg.norm(x - np.array([1, 0])))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(9, abs=0.8)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_blow_up_gets_a_status_while_the_other_lanes_are_refilled(engine):
    starts = np.linspace(-2, 1.5, 700)
    data = scan(RICCATI, {"a": list(starts)}, 1, engine=engine)
    fine = starts < 1
    np.testing.assert_allclose(data["f"][fine], -2 * np.log(1 - starts[fine]), atol=1e-8)
    assert set(data["f_status"].values[~fine]) <= {jf.Status.STEP_TOO_SMALL, jf.Status.NOT_FINITE}
    shuffled = np.random.default_rng(0).permutation(700)[:333]
    again = scan(RICCATI, {"a": list(starts[shuffled])}, 1, engine=engine, tile_size=50)
    np.testing.assert_array_equal(again["f"], data["f"][shuffled])


def test_a_polynomial_field_gets_the_taylor_method_and_its_digits(x64):
    def duffing(t, z, params):
        return jnp.array([z[1], (z[0] - z[0] ** 3) / params["mass"] + 0.01 * t])

    def by_hand(t, y):
        return [y[1], (y[0] - y[0] ** 3) / 2 + 0.01 * t, y[3], (1 - 3 * y[0] ** 2) / 2 * y[2]]

    assert taylor_if_suited(lambda z: duffing(0, z, {"mass": 2}), jnp.ones(2))
    assert not taylor_if_suited(jnp.sin, jnp.ones(2))
    assert not taylor_if_suited(lambda z: 1 / z, jnp.ones(2))
    for time in (12, -12):
        end = solve(by_hand, [0.3, 0, 0.5**0.5, 0.5**0.5], time).y[2:, -1]
        data = scan(jf.Flow(duffing, ("q", "p"), {"mass": 2}), {"q": 0.3, "p": 0}, time)
        assert data["f"].item() == pytest.approx(np.log(np.linalg.norm(end)), abs=1e-10)


@pytest.mark.parametrize("time", [2.5, -2.5])
def test_a_forced_flow_runs_from_its_start_time(time):
    data = scan(FORCED, {"a": 1, "start_time": [0, 1, 1000]}, time)
    starts = data["start_time"].values
    np.testing.assert_allclose(data["f"], np.sin(starts + time) - np.sin(starts), atol=1e-10)


def test_new_numbers_compile_nothing(monkeypatch):
    def run(jacobi, time, radius, n):
        system = jf.CR3BP(MU, jacobi)
        window = jf.Window(jf.lyapunov_orbit(system, "L1"), radius)
        grid = {"x": jf.Axis(1.02, 1.04, n), "vx": 0.01, "y": 0}
        return jf.scan(system, grid, {"f": jf.FLI(time, window)}, tolerance=radius * 1e-10)

    run(JACOBI, 5, 0.05, 3)
    monkeypatch.setattr(runner, "trace", lambda *_: pytest.fail("traced again"))
    assert run(3.03, -4, 0.1, 40)["f"].notnull().all()


def test_xla_compiles_once_for_any_number_of_points(caplog):
    scan(RICCATI, {"a": [0.1]}, 1, engine="xla", threads=1)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        evaluate(RICCATI, {"f": jf.FLI(-2)}, {"a": np.zeros((1, 40_000))}, jf.Solver("xla"))
    assert "Compiling" not in caplog.text


def test_compiled_code_is_reused_from_disk_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_native_folder", tmp_path)
    assert cache.cached("key", lambda: b"first") == b"first"
    assert cache.cached("key", lambda: b"second") == b"first"
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cache.cached("key", lambda: b"third") == b"third"


def test_auto_falls_back_in_one_line_and_native_names_the_primitive(caplog):
    assert choose_engine(RICCATI, {"f": jf.FLI(1)}, ["a"], jf.Solver()) == "native"
    assert scan(SORTING, {"a": 1, "b": 2}, 3)["f"] == pytest.approx(np.log(8))
    assert caplog.messages == [
        "The native engine lacks the primitive 'sort'; running on XLA instead."
    ]
    with pytest.raises(jf.InputError, match="lacks the primitive 'sort'"):
        scan(SORTING, {"a": 2, "b": 1}, 3, engine="native")


@pytest.mark.parametrize("engine", ["native", "xla"])
def test_an_endless_orbit_can_be_cancelled(engine):
    cancel, points = threading.Event(), {"theta": np.ones((1, 1)), "p": np.ones((1, 1))}
    evaluate(jf.StandardMap(1), {"f": jf.FLI(1)}, points, jf.Solver(engine))
    threading.Timer(0.2, cancel.set).start()
    with pytest.raises(Cancelled):
        evaluate(jf.StandardMap(1), {"f": jf.FLI(1e12)}, points, jf.Solver(engine), cancel=cancel)


def windowed_program():
    system, grid = jf.CR3BP(MU, JACOBI), REFERENCE["cr3bp"]["grids"][4]
    fli = jf.FLI(5, jf.Window(jf.lyapunov_orbit(system, "L2"), 1e-2)).for_system(system)
    task = integration(system, [fli], ["vx", "x", "y"], jf.Solver())
    x, vx = np.meshgrid(np.linspace(*grid["x"]), np.linspace(*grid["vx"]), indexing="ij")
    points = np.stack([vx, x, 0 * x, 0 * x + 5]).reshape(4, -1)
    job = Batch(constants_of(task, "float64"), points)
    return trace(task, 4, "float64"), job, np.ravel(grid["fli[x][vx]"])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize(
    "processor",
    [machine.Processor("haswell", "+avx,+avx2,+fma"), machine.Processor("nehalem", "+sse4.2")],
)
def test_narrower_vectors_give_the_reference_values(processor):
    program, job, expected = windowed_program()
    np.testing.assert_allclose(NativeLanes(program, processor).run(job)[0], expected, atol=1e-6)


def test_the_code_compiles_to_neon_instructions(monkeypatch):
    monkeypatch.setattr(machine, "load", lambda text, _: text)
    text = NativeLanes(windowed_program()[0], machine.Processor("generic", "+neon"))._code.result()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite has no AArch64 back end")
    module = llvm.parse_assembly(text + "\nattributes #0 = { nounwind }")
    assert ".2d" in target.create_target_machine(features="+neon").emit_assembly(module)


def test_float32_is_good_to_its_own_digits():
    starts = np.linspace(-2, 0.5, 20)
    data = scan(RICCATI, {"a": list(starts)}, 1, precision="float32")
    errors = np.abs(data["f"] + 2 * np.log(1 - starts))
    assert 1e-9 < errors.max() < 2e-5


def all_digits(data):
    return mpmath.mpf(data["f"].item()) + data["f_low"].item()


@pytest.mark.parametrize("engine", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_users_flow_gets_thirty_digits_unchanged(engine, caplog):
    system = jf.Flow(
        lambda z, p: p["rate"] * jf.exact("1/3") * jnp.einsum("i,i->i", z, z),
        ["a"],
        {"rate": "0.7"},
    )
    data = scan(system, {"a": "0.3"}, "1.1", engine=engine, precision="double-double")
    with mpmath.workdps(50):
        expected = -2 * mpmath.log(1 - mpmath.mpf("0.7") / 3 * mpmath.mpf("0.33"))
        assert abs(all_digits(data) - expected) < 1e-27
    assert not caplog.messages


@pytest.mark.parametrize(
    ("field", "fli"),
    [
        # This follows tanh up to 0, and then tan.
        (
            lambda z: 1 + z * jnp.abs(z),
            lambda a: -mpmath.log((1 - a**2) * mpmath.cos(1 + mpmath.atanh(a)) ** 2),
        ),
        (lambda z: 1 + jnp.abs(z), lambda a: 1 - 2 * mpmath.log(1 - a)),
    ],
    ids=["kink", "jump"],
)
def test_double_double_finds_a_break_in_the_rates_wherever_in_a_step_it_falls(field, fli):
    grid = {"a": jf.Axis("-0.7", "-0.1", 61)}
    data = scan(jf.Flow(field, ["a"]), grid, 1, precision="double-double")
    with mpmath.workdps(50):
        for index, start in enumerate(map(mpmath.mpf, data["a_exact"].values)):
            assert abs(all_digits(data.isel(a=index)) - fli(start)) < 1e-23


def test_a_blow_up_gets_a_status_in_double_double():
    data = scan(RICCATI, {"a": [0.5, 1.5]}, 1, precision="double-double")
    assert data["f_status"].values.tolist() == [jf.Status.OK, jf.Status.STEP_TOO_SMALL]


@pytest.mark.parametrize("engine", ["native", "xla"])
def test_a_float_literal_keeps_its_float64_value_and_is_named(engine, caplog):
    data = scan(
        jf.Map(lambda z: 1.1 * z, ["a"]), {"a": 1}, 1, engine=engine, precision="double-double"
    )
    with mpmath.workdps(50):
        literal = Fraction(1.1)
        assert (
            abs(all_digits(data) - mpmath.log(mpmath.mpf(literal.numerator) / literal.denominator))
            < 1e-30
        )
    assert "float literals (1.1)" in caplog.text


def test_beside_an_accelerator_scans_go_to_it_and_single_orbits_stay_native(monkeypatch):
    used, kernel_for = set(), runner.kernel_for

    def noting(*request):
        used.add((kernel := kernel_for(*request)).engine_name)
        return kernel

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(runner, "kernel_for", noting)
    assert jf.refine(jf.StandardMap(1), {"p": 1.8}, fixed={"theta": "pi"}, to=[0, 0]).converged
    assert used == {"native"}
    assert choose_engine(jf.StandardMap(1), {"f": jf.FLI(3)}, ["p", "theta"], jf.Solver()) == "xla"
