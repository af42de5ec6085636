"""Adaptive scans. The truth is a full scan, or a closed form."""

import json
import logging

import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import jaxfli as jf
from jaxfli.cli import main
from jaxfli.io.layout import Audit
from jaxfli.scanning import tile_size
from jaxfli.scanning.probing import Probing
from jaxfli.scanning.skipping import compute_sparingly

MAP = jf.StandardMap("0.9")
GRID = {"theta": jf.Axis(-1, 1, 150), "p": jf.Axis(-1, 1, 130)}
SADDLE = jf.Window([0, 0], 0.01)
BOTH = {"stable": jf.FLI(6, SADDLE), "unstable": jf.FLI(-6, SADDLE)}


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tile_size, "_SHORTEST_ADAPTIVE_SECONDS", 0)


def skipped_share(system, grid, indicators, **options):
    """Check an adaptive scan against a full one. Gives the least share that any indicator skips."""
    full = jf.scan(system, grid, indicators, **options)
    sparse = jf.scan(system, grid, indicators, adaptive=True, **options)
    shares = []
    for name in (name for name in full.data_vars if f"{name}_status" in full):
        skipped, status = sparse[f"{name}_skipped"].values, full[f"{name}_status"].values
        assert skipped.dtype == bool
        assert np.any(np.abs(full[name]) > 0)
        assert not np.any(np.abs(full[name].values[skipped]) > 0)
        is_forbidden = status == jf.Status.FORBIDDEN
        blank = skipped & ~is_forbidden
        np.testing.assert_array_equal(sparse[name], np.where(blank, 0, full[name]))
        np.testing.assert_array_equal(sparse[f"{name}_status"], np.where(blank, 0, status))
        shares.append(blank.sum() / np.sum(~is_forbidden))
    return min(shares)


def test_a_map_skips_most_points_and_misses_none(small_tiles):
    assert skipped_share(MAP, GRID, BOTH) > 0.6


def test_the_closing_rate_of_a_linear_saddle_is_its_closed_form():
    system = jf.Map(lambda t, z, params: z * jnp.array([2, 0.5]), ("u", "s"))
    axes = {"u": np.array([[0, 1e-4]]), "s": np.array([[0, 1e-3]])}
    probing = Probing.of(axes, (), jf.Solver())
    task = probing.task(system, [jf.FLI(8, SADDLE).for_system(system)], axes)
    _, rates = probing.run(task, {"u": np.array([[0.004]]), "s": np.array([[1.0]])}, None)
    growth = 2.0 ** np.arange(9)
    gaps = np.hypot(0.004 * growth, 1 / growth) - 0.015
    expected = [np.max(1e-4 * growth / gaps), np.max(1e-3 / growth / gaps)]
    np.testing.assert_allclose(rates[:, 0], expected, rtol=1e-12)


def test_axes_may_be_unsorted_uneven_and_parameters():
    thetas = np.random.default_rng(0).uniform(-1, 1, 150)
    grid = {"k": [0.9, 1.5, 0.7], "theta": thetas, "p": np.geomspace(1e-3, 1, 100)}
    assert skipped_share(MAP, grid, {"stable": BOTH["stable"]}) > 0.4


def test_a_window_may_move_with_a_parameter():
    def indicators(system):
        return {"stable": jf.FLI(6, jf.Window([system.params["k"] - 1, 0], 0.01))}

    assert skipped_share(MAP, {**GRID, "k": [0.9, 1.2]}, indicators) > 0.6


def test_an_indicator_without_a_window_is_computed_everywhere(caplog):
    indicators = {"stable": BOTH["stable"], "plain": jf.FLI(5)}
    data = jf.scan(MAP, GRID, indicators, adaptive=True)
    assert data.stable_skipped.any()
    assert not data.plain_skipped.any()
    np.testing.assert_array_equal(data.plain, jf.scan(MAP, GRID, {"plain": jf.FLI(5)}).plain)
    assert "skips nothing" not in caplog.text


def test_listed_points_are_all_computed_with_a_warning(caplog):
    points = jf.Points({"theta": [0.001, 1], "p": [0, 1]})
    assert skipped_share(MAP, points, BOTH) == 0
    assert "adaptive skips nothing here" in caplog.text


def test_the_result_depends_on_neither_threads_tiles_nor_interruptions(small_tiles, tmp_path):
    whole = jf.scan(MAP, GRID, BOTH, adaptive=True, threads=1)
    store = tmp_path / "scan.zarr"
    jf.scan(MAP, GRID, BOTH, adaptive=True, threads=3, tile_size=100, store=store)
    lost = [*store.glob("*/c.1.*"), *store.glob("*/audit.1.*")]
    assert len(lost) > 10
    for file in lost:
        file.unlink()
    resumed = jf.scan(MAP, GRID, BOTH, adaptive=True, store=store)
    xarray.testing.assert_equal(resumed, whole)
    assert resumed.audit == whole.audit
    assert json.loads(whole.audit)["checked"] > 100
    with pytest.raises(jf.InputError, match="adaptive was true"):
        jf.scan(MAP, GRID, BOTH, store=store)


def blind(points):
    """Probes that see no window anywhere."""
    return np.zeros(len(points)), np.zeros((2, len(points)))


def test_a_miss_in_the_audit_ends_in_every_point_being_computed():
    truth = np.zeros((100, 100), bool)
    truth[::3, ::3] = True  # Too far apart for the flood to lead from one to the next.
    skipped, audit = compute_sparingly(
        [np.arange(100.0)] * 2, np.ones_like(truth), blind, truth.ravel().__getitem__, seed=1
    )
    assert audit.missed >= 2
    assert not skipped.any()


def test_a_dotted_line_is_followed_through_cells_that_seemed_clear():
    truth = np.zeros((100, 100), bool)
    truth[np.arange(0, 100, 2), np.arange(0, 100, 2)] = True

    def sees_one_end(points):
        statuses, rates = blind(points)
        return statuses, np.where(points == 0, np.inf, rates)

    skipped, audit = compute_sparingly(
        [np.arange(100.0)] * 2, np.ones_like(truth), sees_one_end, truth.ravel().__getitem__, 0
    )
    assert not np.any(skipped & truth)
    assert skipped.mean() > 0.8
    assert audit == Audit(audit.checked, 0)


def test_a_name_that_the_marks_need_is_refused_only_in_an_adaptive_scan():
    indicators = {"a": BOTH["stable"], "a_skipped": BOTH["unstable"]}
    assert jf.scan(MAP, GRID, indicators).a_skipped.dtype == float
    with pytest.raises(jf.InputError, match="a_skipped"):
        jf.scan(MAP, GRID, indicators, adaptive=True)


def test_a_large_sparse_scan_hints_at_the_key(caplog, monkeypatch):
    caplog.set_level(logging.WARNING)
    grid = {"theta": jf.Axis(-3, 3, 100), "p": jf.Axis(-3, 3, 600)}
    jf.scan(MAP, grid, BOTH)
    monkeypatch.setattr(tile_size, "_MAP_COST", 1e-4)
    jf.scan(MAP, grid, {"stable": jf.FLI(6, jf.Window([0, 0], 2))}, tile_size=10**5)
    assert "adaptive" not in caplog.text
    jf.scan(MAP, grid, BOTH, tile_size=10**5)
    assert "solver.adaptive=true" in caplog.text


def test_exports_keep_the_marks(tmp_path):
    store = tmp_path / "scan.zarr"
    marks = jf.scan(MAP, GRID, BOTH, adaptive=True, store=store).stable_skipped.values
    for suffix in ("nc", "csv", "npz"):
        assert main(["export", str(store), "-o", str(tmp_path / f"scan.{suffix}")]) == 0
    with xarray.open_dataset(tmp_path / "scan.nc") as netcdf:
        assert netcdf.stable_skipped.dtype == bool
        np.testing.assert_array_equal(netcdf.stable_skipped, marks)
    np.testing.assert_array_equal(np.load(tmp_path / "scan.npz")["stable_skipped"], marks)
    table = np.genfromtxt(tmp_path / "scan.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["stable_skipped"], marks.ravel())


def test_the_three_body_problem_keeps_its_forbidden_points_and_marks_its_collisions():
    system = jf.CR3BP.preset("earth-moon", 3.15, secondary_radius=0.0045)
    window = jf.Window(jf.lyapunov_orbit(system, "L2"), 3e-3)
    grid = {"x": jf.Axis(1, 1.16, 160), "vx": jf.Axis(-0.5, 0.5, 160), "y": 0}
    assert skipped_share(system, grid, {"stable": jf.FLI(2.5, window)}) > 0.3


PENDULUM = jf.Flow(lambda t, z, params: jnp.stack([z[1], jnp.sin(z[0])]), ("q", "p"), angles=("q",))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"engine": "xla"},
        {"engine": "diffrax"},
        {"precision": "float32"},
        {"precision": "double-double"},
        {"method": "Kvaerno5", "tolerance": 1e-6},
    ],
    ids=str,
)
def test_every_engine_and_precision(options):
    grid = {"q": jf.Axis(0.2, 1, 40), "p": jf.Axis(-1, 1, 60)}
    indicators = {"stable": jf.FLI(3, jf.Window([0, 0], 0.1))}
    assert skipped_share(PENDULUM, grid, indicators, **options) > 0.3


@pytest.mark.slow
def test_a_transient_counts_towards_the_reach_of_a_probe():
    grid = {"q": jf.Axis(0.2, 3, 100), "p": jf.Axis(-2.5, 2.5, 100)}
    indicators = {"stable": jf.FLI(2, jf.Window([0, 0], 0.1), transient=2)}
    assert skipped_share(PENDULUM, grid, indicators) > 0.3


@pytest.mark.slow
def test_a_grid_too_fine_for_float64_is_probed_in_double_double():
    system = jf.Map(lambda t, z, params: (z - 1) * jnp.array([4, 0.25]) + 1, ("u", "s"))
    side = jf.Axis("0.99999999999999999999", "1.00000000000000000001", 100)
    indicators = {"stable": jf.FLI(35, jf.Window([1.5, 1], 0.05))}
    assert (
        skipped_share(system, {"u": side, "s": side}, indicators, precision="double-double") > 0.3
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same(small_tiles):
    from jaxfli.scanning.cluster import connect

    with connect(workers=1) as client:
        remote = jf.scan(MAP, GRID, BOTH, adaptive=True, client=client)
    local = jf.scan(MAP, GRID, BOTH, adaptive=True)
    xarray.testing.assert_equal(remote, local)
    assert remote.audit == local.audit
