import csv
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from manifolds.grown_manifolds import standard_map_crossing
from scipy.spatial import KDTree
from truth import REFERENCE, jacobi_constant, solve, three_body_field

import jaxfli as jf
from jaxfli.cli import main
from jaxfli.manifolds.growing.tracing import Cuts, Tracer


def from_curves(points, curves, columns=(0, 1)):
    """From each point to the nearest chord."""
    starts = np.vstack([curve[:-1, columns] for curve in curves])
    chords = np.vstack([np.diff(curve[:, columns], axis=0) for curve in curves])
    near = KDTree(starts + chords / 2).query(points, min(200, len(starts)))[1]
    offsets, chords = np.asarray(points)[:, None] - starts[near], chords[near]
    shares = np.sum(offsets * chords, axis=-1) / np.sum(chords**2, axis=-1)
    return np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * chords, axis=-1).min(axis=1)


def test_the_tracer_keeps_to_its_tolerance_and_joins_no_gap():
    def wave(places):
        return np.column_stack([places, 0.2 * np.sin(40 * places) + 1e-4 * (places > 0.3)])

    def cut(places):
        return Cuts(np.arange(len(places)), 0 * places, wave(places))

    tracer = Tracer(cut, (), 1e-6)
    tracer.run(np.linspace(0, 1, 9), 1e-10, lambda _: None)
    curves = [tracer.states[path] for path in tracer.curves()]
    np.testing.assert_allclose([c[[0, -1], 0] for c in curves], [[0, 0.3], [0.3, 1]], atol=1e-8)
    assert from_curves(wave(np.linspace(0, 1, 20_000)), curves).max() < 1e-6


def test_the_tracer_tells_apart_two_cuts_that_come_almost_at_once():
    def cut(places):
        own, second = places.repeat(2), np.tile([0, 1], len(places))
        states = np.column_stack([own, own**2 + second])
        return Cuts(np.arange(len(own)) // 2, own + 1e-9 * second, states)

    tracer = Tracer(cut, (), 1e-4)
    tracer.run(np.linspace(0, 1, 9), 1e-5, lambda _: None)
    ends = [tracer.states[path][[0, -1], 1].tolist() for path in tracer.curves()]
    assert ends == [[0, 1], [1, 2]] and len(tracer.places) < 1000


def test_the_standard_maps_curves_pass_through_points_of_its_manifolds():
    found = jf.manifold(jf.StandardMap(1), [0, 0], 5, tolerance=1e-7)
    assert found.columns == ("theta", "p", "time")
    for name, sign in (("unstable", 1), ("stable", -1)):
        angles = np.linspace(0.3, 3, 7) if sign > 0 else np.linspace(3.3, 6, 7)
        points = np.array([[x, standard_map_crossing(1, x, sign)] for x in angles], float)
        points[:, 0] -= 2 * np.pi * (sign < 0)
        # The other branch is the mirror image.
        assert from_curves(np.vstack([points, -points]), found[name]).max() < 1e-7
        assert len(found[name]) < 12
        assert max(np.abs(np.diff(c[:, :2], axis=0)).max() for c in found[name]) < 0.1


def test_a_maps_time_is_the_iterates_back_to_the_radius():
    rows = np.vstack(jf.manifold(jf.StandardMap(1), [0, 0], 3, radius=0.1)["stable"])
    theta, p, time = rows.T.copy()
    count = np.zeros(len(rows))
    for _ in range(3):
        count += np.hypot(*((np.array([theta, p]) + np.pi) % (2 * np.pi) - np.pi)) > 0.1
        theta += (p := p + np.sin(theta))
    assert set(time) == {0, 1, 2, 3}
    assert np.mean(count == time) > 0.99


def test_a_negative_multiplier_gives_both_sides_once(caplog):
    # The unstable manifold of the origin is the parabola y = 2 x^2 / 7.
    system = jf.Map(lambda z: jnp.stack([-2 * z[0], z[1] / 2 + z[0] ** 2]), ("x", "y"))
    found = jf.manifold(system, [0, 0], 3)
    assert list(found) == ["unstable"] and "no inverse" in caplog.text
    assert sorted(np.sign(curve[-1, 0]) for curve in found["unstable"]) == [-1, 1]
    x = np.linspace(1e-3, 0.75, 999) * [[1], [-1]]
    assert (
        from_curves(np.column_stack([x.ravel(), 2 * x.ravel() ** 2 / 7]), found["unstable"]).max()
        < 1e-6
    )


def test_an_equilibrium_gives_its_separatrices():
    def pendulum(t, z, params):
        return jnp.stack([z[1], jnp.sin(z[0])])

    found = jf.manifold(jf.Flow(pendulum, coordinates=("q", "p"), angles=("q",)), [0.01, 0], 4)
    q = np.linspace(-3.1, 3.1, 1000)
    for name, sign in (("unstable", 1), ("stable", -1)):
        assert from_curves(np.column_stack([q, 2 * sign * np.sin(q / 2)]), found[name]).max() < 1e-6
        assert max(curve[-1, -1] for curve in found[name]) == pytest.approx(4)


def test_the_tubes_cuts_cross_at_the_papers_point(paper):
    system, ends = paper
    truth = REFERENCE["cr3bp"]["heteroclinic_L1_to_L2"]
    point = [[float(truth["x"]), float(truth["vx"])]]
    for orbit, name in ((ends["from_"], "unstable"), (ends["to"], "stable")):
        curves = jf.manifold(system, orbit, 2.6, {"y": 0}, tolerance=1e-5)[name]
        assert from_curves(point, curves, (0, 2)).max() < 1e-5
        rows = np.vstack(curves)
        slow = rows[np.abs(rows[:, 2:4]).max(axis=1) < 1]
        energies = jacobi_constant(float(system.mu), slow[:, :4].T)
        assert np.abs(energies - float(system.jacobi)).max() < 1e-7
        assert np.abs(rows[:, 1]).max() < 1e-12 and rows[:, 3].min() > 0
        assert 0 <= rows[:, -1].min() < rows[:, -1].max() <= 2.6


def test_a_tubes_whole_orbits_come_from_their_radius(paper):
    system, ends = paper
    found = jf.manifold(system, ends["to"], 1, orbits=2, radius=0.005, tolerance=1e-5)
    for name, sign in (("unstable", -1), ("stable", 1)):
        assert len(found[name]) == 4
        for *state, time in (curve[-1] for curve in found[name]):
            path = solve(three_body_field(float(system.mu)), state, sign * (time + 1.5)).sol
            gaps = KDTree(ends["to"].points).query(path(sign * (time + np.array([0, 1.5]))).T)[0]
            assert gaps[0] == pytest.approx(0.005, rel=0.01) and gaps[1] < 5e-4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([3.14, 0], 3), "0 unstable and 0 stable"),
        (([0, 0], -3), "time must be above 0"),
        (([0, 0], 2.5), "counts iterates"),
        (([0, 0], 3, {"p": 0}), "takes no plane"),
    ],
)
def test_bad_requests_are_refused(arguments, words):
    with pytest.raises(jf.InputError, match=words):
        jf.manifold(jf.StandardMap(1), *arguments)


def test_the_command_writes_the_curves_and_draws_them_over_a_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    jf.scan(jf.StandardMap(1), {"theta": [0, 3, 6], "p": [0, 2]}, {"f": jf.FLI(3)}, store="s.zarr")
    line = ["manifold", "standard-map-manifolds", "saddle", "--set=manifold.time=4", "-o", "m.csv"]
    assert main([*line, "--json", "--plot", "m.svg", "--over", "s.zarr"]) == 0
    counts = json.loads(capsys.readouterr().out)["manifolds"]
    header, *rows = csv.reader(Path("m.csv").read_text().splitlines())
    assert header == ["manifold", "curve", "theta", "p", "time"]
    assert sum(row[0] == "stable" for row in rows) == counts["stable"]["points"] > 100
    assert "grown unstable" in Path("m.svg").read_text()
    assert main(line) == 2
    assert main([*line, "--overwrite", "--plot", "alone.png"]) == 0
