"""Periodic orbits of the elliptic and bicircular problems, against published values."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfli as jf
from jaxfli.cli import main


@pytest.mark.parametrize(("x", "vy", "period"), [(0.8376, -0.0099, 6.79), (0.837, 0, None)])
def test_the_orbit_that_replaces_l1_has_the_suns_period(x, vy, period):
    orbit = jf.periodic_orbit(jf.Bicircular("0.0121505816"), [x, 0, 0, vy], period)
    assert orbit.state == pytest.approx([0.837595408585, 0, 0, -0.009917018863], abs=1e-12)
    assert orbit.period == pytest.approx(2 * np.pi / 0.925195985520347, rel=1e-15)
    # From heyoka in 80 bits. The literature's 4.28738981e8 has six of these digits.
    assert orbit.multiplier == pytest.approx(428738869.309, rel=1e-9)


def test_the_command_knows_that_orbit_as_l1(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    (config := tmp_path / "sun.toml").write_text('[system]\nname = "bicircular"\nmu = 0.0121505816')
    assert main(["orbit", str(config), "L1", "--json"]) == 0
    state = json.loads(capsys.readouterr().out)["state"]
    assert float(state["x"]) == pytest.approx(0.837595408585, abs=1e-12)


def test_an_orbit_of_brouckes_family_7p():
    """Broucke (1969, table 12) gives 0.1461519 and 3.1962405, which close only to 6e-4. These
    digits are from heyoka in 80 bits."""
    orbit = jf.periodic_orbit(jf.ER3BP("0.012155", "0.025"), [0.146, 0, 0, 3.198], 6.28)
    assert orbit.state == pytest.approx([0.14615158, 0, 0, 3.1962443], abs=1e-8)
    assert orbit.period == 2 * np.pi


def test_l4_is_unstable_in_the_tongue_of_danbys_chart():
    system = jf.ER3BP("0.02", "0.1")
    family = jf.family(jf.periodic_orbit(system, system.lagrange_point("L4")), "mu", 0.02, 0.036)
    edges = [event.parameter for event in family.events if event.kind == "period-doubling"]
    assert edges == pytest.approx([0.0231256434, 0.0343637878], abs=1e-9)
    is_inside = (edges[0] < family.parameters) & (family.parameters < edges[1])
    np.testing.assert_array_equal(family.stability_indices > 1 + 1e-9, is_inside)


def test_a_period_that_the_forcing_does_not_have_is_refused():
    with pytest.raises(jf.InputError, match=r"multiple of the forcing's, 6\.28318"):
        jf.periodic_orbit(jf.ER3BP("0.012155", "0.025"), [0.82, 0, 0, 0.15], 2.8)


def test_an_equilibrium_whose_surroundings_change_with_time_warns(caplog):
    mathieu = jf.Flow(
        lambda t, z, _: jnp.array([z[1], -(1 + jnp.cos(2 * t) / 2) * z[0]]), ("q", "p")
    )
    jf.periodic_orbit(mathieu, [0.1, 0.1])
    assert "Give the period of the forcing" in caplog.text
