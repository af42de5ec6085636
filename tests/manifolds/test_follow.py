"""Followed connections against grown manifolds, closed forms and a fold found with heyoka."""

import json
import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from manifolds.grown_manifolds import standard_map_crossing

import jaxfli as jf
from jaxfli.cli import main


@pytest.fixture(scope="module")
def homoclinic():
    return jf.refine(jf.StandardMap(1), {"theta": 3.14, "p": 1.8}, from_=[0, 0], to=[0, 0])


def test_a_maps_homoclinic_point_stays_on_its_grown_manifolds(homoclinic, tmp_path):
    family = jf.follow(homoclinic, "k", 0.9, 1.2, members=3)
    assert [(event.reason, event.parameter) for event in family.events] == [
        ("bound", 0.9),
        ("bound", 1.2),
    ]
    for k, member in zip(family.parameters, family, strict=True):
        assert member.converged
        expected = {"theta": math.pi, "p": standard_map_crossing(k, math.pi, 1)}
        assert member.point == pytest.approx(expected, abs=1e-11)
    assert family.events[-1].state == pytest.approx(expected, abs=1e-11)
    family.save(tmp_path / "family.csv")
    assert (tmp_path / "family.csv").read_text().startswith("theta,p,k,flight_time_from")
    assert len(family.plot().axes) == 3


def test_what_cannot_be_followed_is_refused(homoclinic):
    with pytest.raises(jf.InputError, match="not between min and max"):
        jf.follow(homoclinic, "k", 2, 3)
    flat = jf.refine(jf.StandardMap(1), {"theta": 3.14, "p": 0.1}, from_=[0, 0], to=[0, 0])
    with pytest.raises(jf.InputError, match="has not converged"):
        jf.follow(flat, "k", 0.9, 1.2)


@pytest.mark.slow
def test_a_separatrix_follows_its_equilibrium():
    def pendulum(t, z, p):
        return jnp.stack([z[1], p["g"] * jnp.sin(z[0])])

    system = jf.Flow(pendulum, "q p", {"g": 1}, angles="q")
    start = jf.refine(system, {"p": 2.01}, fixed={"q": "pi"}, from_=[0, 0], to=[0, 0])
    family = jf.follow(start, "g", 0.25, 4, members=4)
    assert family.complete
    speeds = [member.point["p"] for member in family]
    np.testing.assert_allclose(speeds, 2 * np.sqrt(family.parameters), atol=1e-11)
    assert [event.state["p"] for event in family.events] == pytest.approx([1, 4], abs=1e-11)


@pytest.mark.slow
def test_damping_parts_a_forced_pendulums_manifolds_where_melnikov_says():
    amplitude = 0.002
    system = jf.ForcedPendulum(amplitude)
    saddle = jf.periodic_orbit(system, [math.pi, 0], "2pi")
    start = jf.refine(system, {"theta": 2.32, "p": 0.8}, from_=saddle, to=saddle)
    family = jf.follow(start, "damping", 0, 0.01, members=2)
    (fold,) = (event for event in family.events if event.kind == "fold")
    threshold = amplitude * math.pi / 4 / math.cosh(math.pi / 2)
    assert fold.parameter == pytest.approx(threshold, rel=amplitude)


@pytest.mark.slow
def test_the_command_locates_the_earth_moon_fold(tmp_path, monkeypatch, capsys):
    """The fold is from heyoka in 80 bits, by bisection between orbits that transit and return."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
    line = "follow earth-moon-fold --json --plot fold.png --set continuation.members=4"
    assert main(line.split()) == 0
    found = json.loads(capsys.readouterr().out)
    fold = next(event for event in found["events"] if event["kind"] == "fold")
    assert float(fold["parameter"]) == pytest.approx(3.16907308271056, abs=1e-11)
    assert float(fold["point"]["vx"]) == pytest.approx(0.1406053, abs=1e-6)
    assert [member["converged"] for member in found["members"]] == [True] * 4
    assert Path("fold.png").exists()
