"""Published values and laws of the indicators.

Exponents: Sprott, Common Chaotic Systems. MEGNO: Cincotta & Simó 2000. SALI: Skokos 2001.
GALI and the Hénon-Heiles orbits: the tests of ChaosTools.jl, and the examples of LP-VIcode.
"""

import numpy as np
import pytest

import jaxfli as jf

PERIODIC, TORUS, CHAOTIC, WILD = range(4)
ORBITS = jf.Points(
    {"y": [0.295456, 0.483, 0.509, -0.25], "px": [0.407308431, 0.27898039, 0.254624859, 0.42081]},
    {"x": 0, "py": 0},
)


def indicators(time):
    return {
        "fli": jf.FLI(time),
        "ofli": jf.OFLI(time),
        "megno": jf.MEGNO(time),
        "sali": jf.SALI(time),
        **{f"gali{k}": jf.GALI(time, k) for k in (2, 3, 4)},
    }


def slope(data, name):
    return np.polyfit(np.log(data.time), np.log(data[name]), 1)[0]


def test_henon_exponents():
    spectrum = jf.scan(jf.Henon(), {"x": 0.1, "y": 0.1}, {"l": jf.Lyapunov(2_000_000)}).l.values
    assert spectrum == pytest.approx([0.41922, -1.62319], abs=1e-3)
    assert spectrum.sum() == pytest.approx(np.log(0.3), abs=1e-9)


def test_lorenz_exponents():
    grid = {"x": np.linspace(1, 8, 8), "y": 1, "z": 20}
    spectra = jf.scan(jf.Lorenz(), grid, {"l": jf.Lyapunov(2000)}).l
    assert spectra.mean("x").values == pytest.approx([0.9056, 0, -14.5723], abs=5e-3)
    assert spectra.sum("l_index").values == pytest.approx(-41 / 3, abs=1e-8)


def test_exponents_at_an_equilibrium_are_its_eigenvalues():
    spectrum = jf.scan(jf.Lorenz(), {"x": 0, "y": 0, "z": 0}, {"l": jf.Lyapunov(1000)}).l.values
    root = np.sqrt(1201)
    assert spectrum == pytest.approx([(root - 11) / 2, -8 / 3, (-root - 11) / 2], abs=2e-3)


def test_exponents_after_three_iterates_are_those_of_the_jacobians():
    x, y, product = 0.1, 0.1, np.eye(2)
    for _ in range(3):
        x, y, product = 1 - 1.4 * x * x + y, 0.3 * x, [[-2.8 * x, 1], [0.3, 0]] @ product
    first = np.log(np.linalg.norm(product @ [1, 1]) / np.sqrt(2)) / 3
    spectrum = jf.scan(jf.Henon(), {"x": 0.1, "y": 0.1}, {"l": jf.Lyapunov(3)}).l.values
    assert spectrum == pytest.approx([first, np.log(0.3) - first], abs=1e-14)


def test_indicators_tell_the_henon_heiles_orbits_apart():
    early, late = (jf.scan(jf.HenonHeiles(), ORBITS, indicators(time)) for time in (1000, 30_000))
    assert early.gali2[WILD] < 1e-12
    assert late.megno[TORUS] == pytest.approx(2, abs=0.05)
    assert late.sali[TORUS] > 0.01 and late.sali[[CHAOTIC, WILD]].max() < 1e-10
    assert late.megno[CHAOTIC] > 10
    # Only the OFLI tells a periodic orbit from a torus.
    assert late.ofli[PERIODIC] < 2 < 6 < min(late.ofli[TORUS], late.fli[PERIODIC])
    exponent = late.fli[WILD] / 30_000
    assert late.megno[WILD] == pytest.approx(exponent * 30_000 / 2, rel=0.25)


def test_gali_on_a_torus_follows_its_power_laws():
    start = {"x": 0, "y": 0.483, "px": 0.27898039, "py": 0}
    data = jf.history(jf.HenonHeiles(), start, indicators(30_000), samples=48)
    late = data.sel(time=slice(1000, None))
    assert [slope(late, f"gali{k}") for k in (2, 3, 4)] == pytest.approx([0, -2, -4], abs=0.25)


def test_megno_of_a_harmonic_oscillator_tends_to_zero():
    spring = jf.Flow(lambda z: [z[1], -4 * z[0]], ("q", "p"))
    assert abs(jf.scan(spring, {"q": 1, "p": 0}, {"m": jf.MEGNO(2000)}).m) < 0.01


def test_sali_of_a_regular_orbit_of_a_2d_map_falls_as_the_inverse_square():
    data = jf.history(jf.StandardMap(0.5), [2.5, 0], jf.SALI(100_000))
    assert slope(data.sel(time=slice(1000, None)), "sali") == pytest.approx(-2, abs=0.05)


def test_megno_stays_finite_and_grows_at_half_the_exponent_in_strong_chaos():
    both = {"m": jf.MEGNO(100_000), "f": jf.FLI(100_000)}
    data = jf.scan(jf.StandardMap(10), {"theta": 1, "p": 1}, both)
    assert data.m == pytest.approx(float(data.f) / 2, rel=0.01)
    assert data.f / 100_000 == pytest.approx(np.log(10 / 2), rel=0.02)  # Chirikov's estimate


def test_an_autonomous_system_ignores_its_start_time():
    first, later = (
        jf.scan(jf.HenonHeiles().replace(start_time=t), ORBITS, indicators(1000)) for t in (0, 1e6)
    )
    assert first.megno.equals(later.megno)


def test_the_unperturbed_arnold_web_shears_its_tangent_vector():
    grid = {"phi1": 0, "phi2": 1, "phi3": 2, "I1": [-0.5, 1.5], "I2": 0.3, "I3": 0}
    data = jf.scan(jf.ArnoldWeb(0), grid, {"f": jf.FLI(1000)})
    assert data.f.values == pytest.approx(np.log((2 * 1001**2 + 4) / 6) / 2, abs=1e-11)


def test_a_henon_grid_marks_what_escapes():
    both = {"l": jf.Lyapunov(100), "e": jf.EscapeTime(100)}
    data = jf.scan(jf.Henon(), jf.Points({"x": [0, 10, 3], "y": [0, 10, 0]}), both)
    assert data.l_status.values.tolist() == [0, jf.Status.ESCAPED, jf.Status.ESCAPED]
    assert np.isnan(data.l[1:]).all() and not data.e_status.any()
    assert data.e.values.tolist() == [100, 1, 2]
