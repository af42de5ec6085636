"""The spatial, elliptic and bicircular problems, against heyoka and the textbook equations."""

import json
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from truth import cosine_window, potential_field, solve

import jaxfli as jf
from jaxfli.indicators.state import FinalState

ORBITS = json.loads(Path(__file__).with_name("space_orbits.json").read_text())["orbits"]
CLASSES = {"cr3bp": jf.CR3BP, "er3bp": jf.ER3BP, "bicircular": jf.Bicircular}
MU, SUN = 0.0121505816, (328900.5423094043, 388.8111430233511, 0.925195985520347, 0.4)
START = np.array([1.06, 0.01, 0.02, 0.05, 0.3, 0.03])
IN_PLANE = [0, 1, 3, 4]
slow = pytest.mark.slow


def run(system, z, indicators, **settings):
    return jf.scan(system, dict(zip(system.coordinates, z, strict=True)), indicators, **settings)


def problem(name, **options):
    """A system, and its equations for SciPy."""
    if name == "bicircular":
        return jf.Bicircular(sun_phase=SUN[3], **options), potential_field(MU, sun=SUN)
    if name == "er3bp":
        return jf.ER3BP(MU, 0.2, **options), potential_field(MU, 0.2)
    return jf.CR3BP(MU, **options), potential_field(MU)


def linearized(field, z, time):
    """The solution that holds the state, then its Jacobian, by differences of fourth order."""
    n = len(z)

    def both(t, x):
        def change(h):
            return np.array([field(t, x[:n] + d) - field(t, x[:n] - d) for d in h * np.eye(n)]).T

        slopes = (8 * change(2e-5) - change(4e-5)) / 24e-5
        return np.append(field(t, x[:n]), slopes @ x[n:].reshape(n, n))

    return solve(both, np.append(z, np.eye(n)), time, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({}, id="native"),
        pytest.param({"engine": "xla"}, id="xla", marks=slow),
        pytest.param({"engine": "diffrax"}, id="diffrax", marks=slow),
        pytest.param({"precision": "double-double"}, id="double-double", marks=slow),
    ],
)
@pytest.mark.parametrize(
    "number", [pytest.param(i, marks=[slow] * (i > 2)) for i in range(len(ORBITS))]
)
def test_orbits_and_cartesian_tangents_match_heyoka_through_near_collisions(number, settings):
    orbit = ORBITS[number]
    options, time = dict(orbit["system"]), orbit["time"]
    system = CLASSES[options.pop("name")](**options, tangents="cartesian")
    indicators = {"end": FinalState(time), "fli": jf.FLI(time), "ftle": jf.FTLE(time)}
    data = jf.scan(system, orbit["start"], indicators, **settings)
    assert data.end.values == pytest.approx(orbit["end"], abs=1e-10)
    assert data.fli == pytest.approx(orbit["cartesian_fli"], abs=1e-9)
    assert data.ftle == pytest.approx(orbit["cartesian_ftle"], abs=1e-9)


@pytest.mark.parametrize(
    "place", [[0.1, 0.2, -0.3], [-0.1, -1e-9, 0.2], [0, 0, 0.1], [0, 0, -0.1], [-0.2, 0, 0]]
)
def test_ks_variables_give_the_state_and_obey_their_constraint(place, x64):
    chart, z = jf.CR3BP(0.25, spatial=True).chart, np.array([*place, 0.3, -0.5, 0.7])
    z[0] += 0.75
    y = jnp.stack(chart.variables(jnp.array(z)))
    gauge = np.array(y).reshape(2, 4)[:, ::-1] * [1, -1, 1, -1]
    assert chart.state(y) == pytest.approx(z, abs=1e-15)
    assert chart.time_scale(y) == pytest.approx(np.linalg.norm(place))
    assert gauge[0] @ y[4:] == pytest.approx(0, abs=1e-16)
    vectors = np.array(chart.displacements(y, jnp.eye(6)))
    assert vectors @ vectors.T == pytest.approx(np.eye(6), abs=1e-14)
    assert vectors @ gauge.ravel() == pytest.approx(0, abs=1e-15)
    assert vectors @ np.append(-gauge[1], gauge[0]) == pytest.approx(0, abs=1e-15)
    assert chart.components(y, gauge.ravel()) == pytest.approx(0, abs=1e-15)


def test_the_spatial_fli_is_the_planar_one_in_the_plane_and_has_no_jump_out_of_it():
    grid = {"x": [0.9, 1.06], "y": [-0.03, -1e-12, 0, 0.04], "vx": 0.05, "vy": 0.3}
    planar = jf.scan(jf.CR3BP(MU), grid, {"fli": jf.FLI(3, vector=[1, 2, 3, 4])})

    def spatial(z, vector):
        system, indicators = jf.CR3BP(MU, spatial=True), {"fli": jf.FLI(3, vector=vector)}
        return jf.scan(system, {**grid, "z": z, "vz": 0}, indicators).fli.values

    assert spatial(0, [1, 2, 0, 3, 4, 0]) == pytest.approx(planar.fli.values, abs=1e-9)
    above = spatial(0.01, [1, 2, 5, 3, 4, 6])
    assert above[:, 1] == pytest.approx(above[:, 2], abs=1e-7)


@slow
@pytest.mark.parametrize(
    ("name", "spatial"), [("cr3bp", False), ("er3bp", True), ("bicircular", False)]
)
def test_cartesian_indicators_are_those_of_the_unregularized_equations(name, spatial):
    system, field = problem(name, spatial=spatial, tangents="cartesian")
    z, time, n = START if spatial else START[IN_PLANE], 1.5, system.dimension
    motion, times = linearized(field, z, time), np.linspace(0, time, 20001)
    states, jacobians = np.split(motion.sol(times).T, [n], axis=1)
    jacobian, flow, around = jacobians[-1].reshape(n, n), field(time, states[-1]), states[9000]
    logs = np.log(np.linalg.norm(jacobians.reshape(-1, n, n)[:, :, 0], axis=1))
    w, middles = jacobian[:, 0], (states[1:] + states[:-1]) / 2
    weights = cosine_window(np.linalg.norm(middles - around, axis=1), 0.1)
    moments = np.cumsum(np.diff(logs) * (times[1:] + times[:-1]) / 2)
    rates = np.log(np.abs(np.diag(np.linalg.qr(jacobian)[1]))) / time
    a, b = (jacobian / np.linalg.norm(jacobian, axis=0)).T[:2]
    first = np.eye(n)[0]
    expected = {
        "modified": (jf.FLI(time, jf.Window(around, 0.1), first), weights @ np.diff(logs)),
        "highest": (jf.FLI(time, vector=first, running_max=True), logs.max()),
        "megno": (jf.MEGNO(time, first), np.trapezoid([0, *2 * moments / times[1:]], times) / time),
        "ofli": (
            jf.OFLI(time, first),
            np.log(np.linalg.norm(w - flow * (w @ flow) / (flow @ flow))),
        ),
        "sali": (jf.SALI(time, first), min(np.linalg.norm(a + b), np.linalg.norm(a - b))),
        "spectrum": (jf.Lyapunov(time, vector=first), np.sort(rates)[::-1]),
    }
    data = run(system, z, {key: indicator for key, (indicator, _) in expected.items()})
    for key, (_, value) in expected.items():
        assert data[key].values == pytest.approx(value, abs=2e-6), key


@slow
@pytest.mark.parametrize("tangents", ["regularized", "cartesian"])
@pytest.mark.parametrize("name", ["cr3bp", "er3bp"])
def test_a_spectrum_pairs_up_on_a_chaotic_orbit_with_close_approaches(name, tangents):
    # The orbit wanders between two nearly equal bodies. SciPy's exponent for it, over a time of
    # 100, is 0.14, or 0.29 in the elliptic problem. Rounding decides any one long orbit's fate,
    # so several neighbours are followed, and one may end at the unregularized body.
    system = CLASSES[name](0.4, *[0.01] * (name == "er3bp"), spatial=True, tangents=tangents)
    z = [list(0.14 + 1e-9 * np.arange(12)), 0.1, 0.05, 0.3, 0, 0.1]
    data = run(system, z, {"spectrum": jf.Lyapunov(400), "fli": jf.FLI(400)})
    spectra, flis = data.spectrum.transpose("x", ...).values, data.fli.values
    ended = np.isnan(spectra[:, 0] + flis)
    assert ended.sum() <= 3
    spectra, flis = spectra[~ended], flis[~ended]
    assert np.median(spectra[:, 0]) > 0.1
    assert spectra == pytest.approx(-spectra[:, ::-1], abs=0.03)
    assert flis / 400 == pytest.approx(spectra[:, 0], abs=0.03)


@pytest.mark.parametrize(
    ("name", "spatial"),
    [
        ("er3bp", True),
        *(pytest.param(*case, marks=slow) for case in [("cr3bp", True), ("bicircular", False)]),
    ],
)
def test_a_perturbation_adds_to_the_forces(name, spatial, x64):
    def push(t, z, params, xp=jnp):
        position, velocity = xp.split(z, 2)
        return params["size"] * (xp.sin(t) * position[::-1] - velocity)

    options = {"perturbation": push, "params": {"size": 0.1}, "start_time": 0.7}
    system, free = problem(name, spatial=spatial, **options)
    z = START if spatial else START[IN_PLANE]

    def field(t, z):
        return free(0.7 + t, z) + np.pad(push(0.7 + t, z, {"size": 0.1}, np), (len(z) // 2, 0))

    end = run(system, z, {"end": FinalState(2)}).end.values
    assert end == pytest.approx(solve(field, z, 2).y[:, -1], abs=1e-9)
    assert system.field(0.7, jnp.array(z)) == pytest.approx(field(0, z), abs=1e-12)


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("speed", [0.999, 1.001])
def test_an_orbit_escapes_if_it_is_unbound_in_inertial_space(name, speed, x64):
    system, e = problem(name, spatial=True, start_time=1)[0], 0.2 * (name == "er3bp")
    position, direction = np.array([6, 8, 5]), np.array([2, -1, 2]) / 3
    # The distance between the bodies, and the rates in physical time of its log and of f.
    distance = (1 - e * e) / (1 + e * np.cos(1))
    turning = np.sqrt(1 - e * e) / distance**2
    swelling = turning * e * np.sin(1) / (1 + e * np.cos(1))
    gravity = sum(
        mass / np.linalg.norm(distance * (position - [x, 0, 0]))
        for mass, x in ((1 - MU, -MU), (MU, 1 - MU))
    )
    inertial = speed * np.sqrt(2 * gravity) * direction
    velocity = (inertial / distance - swelling * position) / turning - np.cross([0, 0, 1], position)
    y, _ = system.start(dict(zip(system.coordinates, jnp.append(position, velocity), strict=True)))
    assert (system.termination(1, y) == jf.Status.ESCAPED) == (speed > 1)


@pytest.mark.parametrize(
    ("name", "gm"),
    [
        ("sun-jupiter", 1.32712440e11 + 1.26712764e8),
        ("sun-earth", 1.32712440e11 + 403503),
        ("earth-moon", 403503.2),
        ("mars-phobos", 42828.37),
        ("jupiter-europa", 1.26686532e8 + 3203),
        ("saturn-titan", 3.7931206e7 + 8978),
    ],
)
def test_a_presets_units_obey_keplers_third_law(name, gm):
    units = jf.CR3BP.preset(name).units
    # JPL's units for Titan imply a mass of Saturn that is larger by about Titan's own.
    assert units.length**3 / units.time**2 == pytest.approx(gm, rel=3e-4)
    assert units.secondary_radius < units.primary_radius < units.length / 2


def test_units_can_be_overridden_and_change_no_computation():
    system = jf.ER3BP.preset("earth-moon", e=0.05, length_unit=384400)
    assert (system.units.length, system.units.time) == (384400, 382981.289129055)
    assert system.describe() == jf.ER3BP("1.215058560962404e-2", 0.05).describe()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jf.ER3BP(MU, 1), "e must be 0 or more and below 1"),
        (lambda: jf.ER3BP(MU, 0.1, params={"e": 1}), "give e as its own argument"),
        (lambda: jf.CR3BP(MU, tangents="cartesain"), "Did you mean 'cartesian'"),
        (lambda: jf.CR3BP(MU, spatial="yes"), "True or False"),
        (lambda: jf.CR3BP(MU, time_unit=0), "time_unit must be a number above 0"),
        (lambda: jf.Bicircular.preset("sun-jupiter"), "unknown preset"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(jf.InputError, match=message):
        make()


@slow
def test_a_halo_orbit_from_jpls_catalogue_serves_as_points(tmp_path):
    """The first row of the northern L1 family. Its mass ratio comes from the file."""
    period, index = 2.7430007981241529, 1180.40653338576
    (tmp_path / "halo.csv").write_text(
        '"Id ","x0 (LU) ","y0 (LU) ","z0 (LU) ","vx0 (LU/TU) ","vy0 (LU/TU) ","vz0 (LU/TU) ",'
        '"Mass ratio"\n"1147","8.2339081983651485E-1","0","9.8941366235910004E-4","0",'
        '"1.2634272983881797E-1","0","1.215058560962404E-2"\n'
    )
    (tmp_path / "halo.toml").write_text(
        '[system]\nname = "cr3bp"\nspatial = true\ntangents = "cartesian"\n'
        f'[points]\nfile = "halo.csv"\n[indicators.ftle]\nkind = "ftle"\ntime = {period}\n'
    )
    command = [sys.executable, "-m", "jaxfli", "scan", "halo.toml", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    z = [0.82339081983651485, 0, 9.8941366235910004e-4, 0, 0.12634272983881797, 0]
    end = linearized(potential_field(0.01215058560962404), z, period).y[:, -1]
    monodromy = end[6:].reshape(6, 6)
    assert np.abs(np.linalg.eigvals(monodromy)).max() == pytest.approx(2 * index, rel=1e-6)
    found = json.loads(done.stdout)["indicators"]["ftle"]["max"]
    assert found == pytest.approx(np.log(np.linalg.norm(monodromy, 2)) / period, abs=1e-7)
