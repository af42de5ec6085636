"""Angles of any period. Changing an angle's unit must change nothing else."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from truth import REFERENCE

import jaxfli as jf

GOLDEN, TURN = (1 + math.sqrt(5)) / 2, 2 * math.pi
CAT = jf.Map(
    lambda z: jnp.array([2 * z[0] + z[1], z[0] + z[1]]) % 1, ("x", "y"), angles={"x": 1, "y": 1}
)


def standard_map(period):
    """With `k = 1`, and both coordinates in units of `2 pi / period`."""
    kick = lambda theta: period / TURN * jnp.sin(TURN / period * theta)
    return jf.Map(
        lambda z: jnp.array([z[0] + z[1] + kick(z[0]), z[1] + kick(z[0])]),
        ("theta", "p"),
        inverse=lambda z: jnp.array([z[0] - z[1], z[1] - kick(z[0] - z[1])]),
        angles={"theta": period},
    )


@pytest.mark.parametrize("precision", ["float64", "double-double"])
def test_a_window_reaches_across_the_edge_of_the_unit_torus(precision):
    fli = jf.FLI(4, jf.Window([0, 0], radius=0.2), vector=[GOLDEN, 1])
    data = jf.scan(CAT, {"x": 0.999, "y": 0.999}, {"fli": fli}, precision=precision)
    assert data.fli.item() == pytest.approx(8 * math.log(GOLDEN), abs=1e-12)


def test_portraits_and_lengths_in_degrees_are_those_in_radians():
    def run(system, unit):
        cells = {"theta": (-unit / 2, unit / 2, 5), "p": (-unit / 2, unit / 2, 5)}
        indicators = {"cells": jf.Portrait(9, cells), "length": jf.LagrangianDescriptor(9)}
        data = jf.scan(system, {"theta": 0.41 * unit, "p": 0.33 * unit}, indicators)
        return data.cells.item(), data.length.item() / unit

    assert run(standard_map(360), 360) == pytest.approx(run(jf.StandardMap(1), TURN), abs=1e-9)
    with pytest.raises(jf.InputError, match="more than a turn"):
        jf.scan(CAT, {"x": 0, "y": 0}, {"cells": jf.Portrait(9, {"x": (0, 2, 5)})})


@pytest.mark.parametrize("period", [1, 360])
def test_a_rotation_meets_a_plane_and_closes_once_in_each_period(period):
    field = lambda z: jnp.array([period / 3, -z[1]])
    system = jf.Flow(field, ("phase", "height"), angles={"phase": period})
    section = jf.poincare_section(system, [0, 0], 10, {"phase": 0.75 * period})
    assert section.time.values == pytest.approx([2.25, 5.25, 8.25])
    assert section.phase.values == pytest.approx(-0.25 * period)
    cycle = jf.periodic_orbit(system, [0.1 * period, 0.01], period=2.9)
    assert cycle.period == pytest.approx(3) and np.abs(cycle.points[:, 0]).max() <= period / 2
    # The orbit stays on the cycle, and so in any window around it.
    rows = np.column_stack([np.arange(8) / 8 * period, np.zeros(8)])
    flis = {
        name: jf.FLI(7, jf.Window(around, 0.01 * period), vector=[0, 1])
        for name, around in {"orbit": cycle, "rows": rows}.items()
    }
    data = jf.scan(system, {"phase": 0, "height": 0}, flis)
    assert (data.orbit.item(), data.rows.item()) == pytest.approx((-7, -7), abs=1e-6)


@pytest.mark.parametrize("period", [1, pytest.param(360, marks=pytest.mark.slow)])
def test_a_homoclinic_point_is_found_in_any_unit(period):
    want = float(REFERENCE["standard_map_homoclinic"]["p"]) * period / TURN
    guess = {"theta": 0.5001 * period, "p": 1.0001 * want}
    found = jf.refine(standard_map(period), guess, from_=[0, 0], to=[0, 0])
    assert found.converged
    assert [float(x) for x in found.point.values()] == pytest.approx([period / 2, want], rel=1e-10)


@pytest.mark.parametrize("period", [0, -1, "a", None])
def test_a_period_must_be_a_positive_number(period):
    with pytest.raises(jf.InputError, match="the period of x must be"):
        jf.Map(lambda z: z, ("x",), angles={"x": period})
