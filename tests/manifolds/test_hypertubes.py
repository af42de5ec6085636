"""Necks and their hypertubes, against heyoka's bisections and orbits followed by SciPy."""

import json
import logging
from fractions import Fraction
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from truth import REFERENCE, potential_field, solve

import jaxfli as jf
from jaxfli.cli import main

KNOWN = json.loads(Path(__file__).with_name("hypertubes.json").read_text())
CASES = [*KNOWN["tubes"], *KNOWN["connections"]]
SYSTEMS = {"cr3bp": jf.CR3BP, "er3bp": jf.ER3BP, "bicircular": jf.Bicircular}
MU = 1.215058560962404e-2
POINTS = {"L1": 0.836915125772357, "L2": 1.15568216544488}  # From JPL's catalogue.
# A halo orbit at L1 from the same catalogue, with a Jacobi constant of 3.150.
HALO = [0.8240597887491122, 0, 0.055283942517514735, 0, 0.16554523898304246, 0]
HALO_PERIOD = 2.7615596396221997
SLICE = {"y": 0, "z": "0.01", "vz": "0.02"}


def earth_moon(jacobi="3.15", **options):
    return jf.CR3BP.preset("earth-moon", jacobi, spatial=True, **options)


def posed(case):
    keys = dict(case["system"])
    system = SYSTEMS[keys.pop("name")](**keys)
    point = {name: float(case[name]) for name in ("x", "vx") if name in case}
    return system, point, {"from_": case.get("from"), "to": case.get("to")}


def marked(cases):
    """Each forced problem compiles code of its own."""
    names = [case["system"]["name"] for case in cases]
    return [
        pytest.param(case, id=f"{name}-{i}", marks=[pytest.mark.slow] * (name != "cr3bp"))
        for i, (name, case) in enumerate(zip(names, cases, strict=True))
    ]


def start_of(found, **shifts):
    """With `vy` from the textbook's Jacobi constant, unless it is given."""
    given = {name: float(x) for name, x in (found.fixed | found.exact_point).items()}
    given = {name: x + shifts.get(name, 0) for name, x in given.items()}
    if "vy" not in given:
        x, y, z, vx, vz = (given[name] for name in ("x", "y", "z", "vx", "vz"))
        pulls = (1 - MU) / np.hypot.reduce([x + MU, y, z]) + MU / np.hypot.reduce(
            [x - 1 + MU, y, z]
        )
        given["vy"] = np.sqrt(x * x + y * y + 2 * pulls - found.system.jacobi - vx * vx - vz * vz)
    return [given[name] for name in found.system.coordinates]


def assert_divides(found, end, point, field=None, aside=1e-9):
    """Its neighbours on the two sides leave the neck in opposite directions, after a long stay."""
    arrival, exits = found.flight_time[end], []

    def leaves(t, z):
        return abs(z[0] - POINTS[point]) - 0.1 if abs(t) > abs(arrival) + 1 else -1

    leaves.terminal = True
    for shift in (-aside, aside):
        field, start = field or potential_field(MU), start_of(found, vx=shift)
        orbit = solve(field, start, np.copysign(30, arrival), events=leaves)
        assert abs(orbit.t[-1] - arrival) > 3
        exits.append(np.sign(orbit.y[0, -1] - POINTS[point]))
    assert sorted(exits) == [-1, 1]


@pytest.mark.parametrize("case", marked(CASES))
def test_four_decimals_are_refined_to_the_bisected_point(case):
    system, point, ends = posed(case)
    guess = {name: round(x, 4) for name, x in point.items()}
    found = jf.refine(system, guess, fixed=case["fixed"], method="newton", **ends)
    assert found.converged
    assert found.error < 1e-12
    assert found.point == pytest.approx(point, abs=found.error + 1e-15, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gradient", "zoom"])
def test_the_necks_modified_fli_leads_to_the_connection(method):
    system, point, ends = posed(case := KNOWN["connections"][0])
    found = jf.refine(
        system, {"x": 1.0342, "vx": 0.0276}, fixed=case["fixed"], method=method, **ends
    )
    own = next(
        i for i, s in enumerate([*found.history, {"step": "newton"}]) if s["step"] == "newton"
    )
    assert found.history[own - 1]["error"] < 1e-11
    assert found.point == pytest.approx(point, abs=1e-12, rel=0)


@pytest.mark.slow
def test_double_double_leaves_only_the_references_error():
    system, point, ends = posed(case := KNOWN["tubes"][0])
    solver = jf.Solver(precision="double-double")
    found = jf.refine(system, point, fixed=case["fixed"], method="newton", solver=solver, **ends)
    assert found.converged
    assert found.error < 1e-26
    assert abs(found.exact_point["vx"] - Fraction(case["vx"])) < 1e-15


@pytest.mark.slow
def test_a_search_finds_the_bisected_connection():
    system, point, ends = posed(case := KNOWN["connections"][0])
    grid = {"x": jf.Axis(1.03, 1.04, 60), "vx": jf.Axis(0.02, 0.04, 60), **case["fixed"]}
    found = jf.connections(system, grid, time=4.5, method="newton", **ends)
    assert [one.point for one in found].count(pytest.approx(point, abs=1e-12, rel=0)) == 1
    header, row = found.table()[:2]
    assert row[header.index("out_of_plane_to")] == found[0].central_motion["to"]["out_of_plane"]


@pytest.mark.parametrize("case", marked(KNOWN["tubes"][1:]))
def test_the_modified_fli_is_minus_the_log_of_the_distance_for_ten_decades(case):
    system, point, _ = posed(case)
    sign, neck = (1, case["to"]) if "to" in case else (-1, case["from"])
    indicator = jf.FLI(14 * sign, jf.Window(jf.neck(system, neck), 1e-2))
    offsets = 10.0 ** -np.arange(3, 14)
    sides = [
        jf.scan(
            system, {"vx": jf.Axis.of(values), **case["fixed"]}, {"f": indicator}, tolerance=1e-14
        )
        for values in (point["vx"] - offsets, point["vx"] + offsets)
    ]
    # An orbit may come back for a second visit, which only adds.
    values = np.minimum(*(side.f.values for side in sides))
    # The FLI is a running maximum that starts at 0, so the law ends there.
    law = np.maximum(np.median(values + np.log(offsets)) - np.log(offsets), 0)
    assert (law[1:] > 0).all()
    assert np.ptp(values - law) < 0.4


@pytest.fixture(scope="module")
def transfer():
    guess = {"x": 1.0887, "vx": 0.1052}
    return jf.refine(earth_moon(), guess, fixed=SLICE, from_="L1", to="L2", method="newton")


def test_an_earth_moon_connection_divides_transit_from_return_at_both_necks(transfer):
    assert transfer.converged
    assert_divides(transfer, "from", "L1")
    assert_divides(transfer, "to", "L2")


def test_the_central_motion_is_the_size_of_the_orbit_in_each_neck(transfer):
    for end, neck in transfer.ends.items():
        first = abs(transfer.flight_time[end]) + 5 / neck.growth_rate
        times = np.linspace(first, first + 1.25 * neck.central_period, 2000)
        times *= np.sign(transfer.flight_time[end])
        path = solve(potential_field(MU), start_of(transfer), times[-1]).sol(times)
        in_plane, out_of_plane = np.abs(path[1:3]).max(axis=1)
        expected = {"in_plane": in_plane, "out_of_plane": out_of_plane}
        assert transfer.as_dict()["central_motion"][end] == pytest.approx(expected, rel=1e-3)
    assert transfer.plot().axes[0].name == "3d"


def test_the_angle_is_that_between_the_two_hypertubes(transfer):
    slopes = []
    for end in ({"from_": "L1"}, {"to": "L2"}):
        guess, x = {"vx": transfer.point["vx"]}, transfer.point["x"]
        low, high = (
            jf.refine(earth_moon(), guess, fixed={**SLICE, "x": x + dx}, method="newton", **end)
            for dx in (-1e-7, 1e-7)
        )
        slopes.append(np.degrees(np.arctan2(high.point["vx"] - low.point["vx"], 2e-7)))
    assert transfer.angle == pytest.approx(min(np.ptp(slopes), 180 - np.ptp(slopes)), abs=1e-3)


def test_in_the_plane_a_neck_has_the_lyapunov_orbits_connections():
    known = REFERENCE["earth_moon_heteroclinic"]
    point = {name: float(known[name]) for name in ("x", "vx")}
    guess, fixed = {n: round(x, 4) for n, x in point.items()}, {"y": 0, "z": 0, "vz": 0}
    found = jf.refine(earth_moon(), guess, fixed=fixed, from_="L1", to="L2", method="newton")
    assert found.point == pytest.approx(point, abs=1e-12, rel=0)
    assert found.central_motion["to"]["out_of_plane"] == 0


def test_a_halo_orbit_lies_on_its_neck():
    halo = solve(potential_field(MU), HALO, HALO_PERIOD).sol(np.linspace(0, HALO_PERIOD, 50))
    assert np.abs(halo[:, -1] - HALO).max() < 1e-8
    assert np.abs(jf.neck(earth_moon(), "L1").target.offsets(halo, 0.0)).max() < 1e-3


def test_a_high_energy_gets_a_warning_and_still_an_answer(caplog):
    caplog.set_level(logging.WARNING, "jaxfli")
    for jacobi in ("3.15", "3.1"):
        jf.neck(earth_moon(jacobi), "L1"), jf.neck(earth_moon(jacobi), "L2")
    assert not caplog.records
    fixed = {"x": 0.93, "y": 0, "z": 0.02, "vz": 0.03}
    found = jf.refine(earth_moon("3.04"), {"vx": 0.3774}, fixed=fixed, to="L1", method="newton")
    assert caplog.text.count("neck at L1 is not a clean divide") == 1
    assert found.converged


@pytest.mark.slow
def test_a_perturbation_moves_the_neck_out_of_the_plane():
    def sail(t, z, params):
        return jnp.array([0.02, 0, 0.05])

    def field(t, z):
        return potential_field(MU)(t, z) + np.array([0, 0, 0, 0.02, 0, 0.05])

    grid = {"vx": jf.Axis(-0.4, 0, 60), "x": 0.9, "y": 0, "z": 0.01, "vy": -0.1, "vz": 0}
    found = jf.connections(
        earth_moon(None, perturbation=sail), grid, to="L1", time=2, method="newton"
    )
    assert_divides(min(found, key=lambda one: one.flight_time["to"]), "to", "L1", field)


@pytest.mark.slow
@pytest.mark.parametrize("point", POINTS)
def test_the_planar_elliptic_problem_has_necks_at_a_large_eccentricity(point):
    x, vy = (0.9, -0.1) if point == "L1" else (1.09, 0.1)
    grid = {"vx": jf.Axis(-0.5, 0.5, 120), "x": x, "y": 0, "vy": vy}
    found = jf.connections(jf.ER3BP(MU, 0.2), grid, to=point, time=3, method="newton")
    direct = min(found, key=lambda one: one.flight_time["to"])
    assert_divides(direct, "to", point, potential_field(MU, 0.2))


@pytest.mark.slow
def test_following_a_connection_of_necks_locates_the_planar_fold():
    """The fold is from heyoka in 80 bits."""
    system, fixed = earth_moon("3.168"), {"y": 0, "z": 0, "vz": 0}
    start = jf.refine(
        system, {"x": 1.04954, "vx": 0.1021}, fixed=fixed, from_="L1", to="L2", method="newton"
    )
    family = jf.follow(start, "jacobi", "3.168", "3.18", members=3)
    (fold,) = (event for event in family.events if event.kind == "fold")
    assert fold.parameter == pytest.approx(3.16907308271056, abs=1e-11)
    assert [member.converged for member in family] == [True] * 3


@pytest.mark.slow
def test_the_planar_hypertube_is_followed_into_the_elliptic_problem():
    case = KNOWN["tubes"][2]
    system, point, ends = posed(case)
    grid = {"vx": jf.Axis(-0.12, -0.03, 60), **case["fixed"]}
    found = jf.connections(system.replace(e=0), grid, time=2, method="newton", **ends)
    family = jf.follow(
        min(found, key=lambda one: one.flight_time["to"]), "e", 0, "0.0489", members=2
    )
    assert family.events[-1].state == pytest.approx(point, abs=1e-11, rel=0)


@pytest.mark.slow
def test_a_halos_grown_tube_lies_on_the_ridge_of_its_window_and_of_the_necks():
    system = earth_moon(None)
    halo = jf.periodic_orbit(system, HALO, HALO_PERIOD, hold=("y", "z"))
    tubes = jf.manifold(system, halo, 0.5, orbits=2, tolerance=1e-8)
    assert tubes.plot().axes[0].name == "3d"
    assert tubes.plot(axes=["x", "z"], size=[Fraction(7), "5"]).axes[0].name == "rectilinear"
    start = dict(zip(system.coordinates, tubes["stable"][0][-1], strict=False))
    passage = solve(potential_field(MU), [*start.values()], 3.5).y[:, -1]
    assert np.linalg.norm(halo.points - passage, axis=1).min() < 1e-3
    grid = {**start, "vx": jf.Axis.of(start["vx"] + np.array([-1e-3, -1e-5, 0, 1e-5, 1e-3]))}
    for around in (halo, jf.neck(system, "L1")):
        values = jf.scan(system, grid, {"f": jf.FLI(5.5, jf.Window(around, 0.02))}).f.values
        assert values.argmax() == 2
        assert values[[1, 3]] - values[[0, 4]] == pytest.approx([np.log(100)] * 2, abs=0.6)


@pytest.mark.slow
def test_commands_take_a_name_for_the_neck_at_any_energy(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    line = "scan earth-moon-hypertubes --set grid.x=1.08 --set system.jacobi=none -o a.zarr --set"
    assert main([*line.split(), "grid.jacobi={min=3,max=3.17,n=4}"]) == 0
    assert capsys.readouterr().err.count("is not a clean divide") == 2
    assert (
        main(["refine", "earth-moon-hypertubes", "--json", "--set", "connection.method=newton"])
        == 0
    )
    out, err = capsys.readouterr()
    assert set(json.loads(out)["central_motion"]) == {"from", "to"}
    assert "divide" not in err


def test_what_has_no_neck_is_refused():
    with pytest.raises(jf.InputError, match="three-body problems, not to standard-map"):
        jf.neck(jf.StandardMap(1), "L1")
    with pytest.raises(jf.InputError, match="no neck 'L4'"):
        jf.neck(earth_moon(), "L4")
    with pytest.raises(jf.InputError, match="states of 6 numbers"):
        jf.Window(jf.neck(earth_moon(), "L1"), 0.01).for_system(jf.CR3BP(MU))
