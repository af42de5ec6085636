import math
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from jaxfli import Axis, InputError, Points
from jaxfli.io.tiling import Tiling, extent
from jaxfli.scanning.grid import Grid
from jaxfli.scanning.tile_size import choose_tile_size


def test_axis_values_are_the_nearest_floats_to_the_exact_ones():
    draw = random.Random(0)
    ends = [("-0.15", "0.15"), ("-pi", "pi"), ("-1.7e308", "1.7e308"), ("0", "1e-310")]
    ends += [(2**53, 2**53 + 400)]  # every other value is a tie
    ends += [sorted(draw.uniform(-9, 9) for _ in range(2)) for _ in range(10)]
    for low, high in ends:
        axis = Axis(low, high, 401)
        exact = [axis.min + (axis.max - axis.min) * i / 400 for i in range(401)]
        assert axis.limbs(1)[0].tolist() == [float(value) for value in exact]


def test_long_axis_hits_every_decimal():
    values = Axis(0, 1, 1_000_001).limbs(1)[0]
    np.testing.assert_array_equal(values, np.arange(1_000_001) / 1e6)


def test_axis_of_one_value():
    assert list(Axis(2, 3, 1)) == list(Axis(2, 2, 1)) == list(Axis.centered(2, 1, 1)) == [2]


@pytest.mark.parametrize("n", [6, 7])
def test_log_offsets_are_signed_and_ascending(n):
    axis = Axis.from_table({"center": "0.3", "log_min": -25, "log_max": -1, "n": n})
    above = [Fraction(1, 10**power) for power in (25, 13, 1)]
    offsets = [-offset for offset in above[::-1]] + [0] * (n % 2) + above
    assert [value - Fraction("0.3") for value in axis] == offsets


def test_grid_keeps_order_and_tells_axes_from_fixed_numbers():
    grid = Grid.parse({"b": [3, "0.1"], "y": 0.1, "a": {"center": 1, "width": 2, "n": 3}})
    assert {name: list(axis) for name, axis in grid.axes.items()} == {
        "b": [3, Fraction(1, 10)],
        "a": [0, 1, 2],
    }
    assert (grid.dimensions, grid.fixed) == (("b", "a"), {"y": Fraction(1, 10)})


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"min": 0, "max": 1, "n": 0}, "n must be a whole number"),
        ({"min": 0, "max": 1, "n": 2.5}, "n must be a whole number"),
        ({"min": 0, "max": 1, "n": 10**9}, "past the limit"),
        ({"min": 1, "max": 1, "n": 2}, "must be below max"),
        ({"min": math.nan, "max": 1, "n": 2}, "min must be a finite number"),
        ({"min": 0, "maxx": 1, "n": 2}, "Did you mean 'max'"),
        ({"min": 0, "width": 1, "n": 2}, "an axis needs"),
        ({"center": 0, "width": 0, "n": 2}, "width must be above 0"),
        ({"center": 0, "log_min": -1, "log_max": -5, "n": 4}, "smallest offset"),
        ([], "one number or more"),
        ([1, "1.0"], "listed twice"),
        (np.array([1, np.inf]), "number 2 is inf"),
        (np.ones((2, 2)), "flat list"),
        ("wide", "finite number"),
    ],
)
def test_bad_axis_is_named(entry, message):
    with pytest.raises(InputError, match=f"grid.x: .*{message}"):
        Grid.parse({"x": entry})


@pytest.mark.parametrize(
    ("axis", "precision", "cure"),
    [
        (Axis.centered(1, "1e-8", 100), "float32", 'precision = "float64"'),
        (Axis.centered(1, "1e-14", 100), "float64", 'precision = "double-double"'),
        (Axis.log_offsets(1, "1e-25", "0.1", 960), "float64", 'precision = "double-double"'),
        (Axis.centered(1, "1e-40", 100), "double-double", "No precision can"),
        (Axis.of(["1", "1." + "0" * 39 + "1"]), "double-double", "No precision can"),
    ],
)
def test_too_fine_a_grid_names_the_precision_needed(axis, precision, cure):
    with pytest.raises(InputError, match=cure):
        Grid.parse({"x": axis}).check_precision(precision)


def test_fine_grids_that_float64_can_hold_are_accepted():
    neighbours = np.array([1.0, np.nextafter(1.0, 2)])
    grid = {"a": Axis.centered(0, "1e-25", 99), "b": neighbours, "c": Axis.centered(1, "1e-13", 99)}
    Grid.parse(grid).check_precision("float64")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no points"),
        ({"x": [1, 2], "p": [1]}, "x has 2, p has 1"),
        ({"x": [1, math.nan]}, "finite"),
        ({"y": [1]}, "both a column"),
    ],
)
def test_bad_points_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        Points(columns, fixed={"y": 0})


def test_grids_need_no_jax():
    code = "import jaxfli.io.export, jaxfli.scanning.cluster, sys; exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("shape", [(), (1,), (37,), (5, 7), (3, 1, 4, 5)])
@pytest.mark.parametrize("size", [1, 3, 8, 1000])
def test_tiles_in_order_are_the_array_in_order(shape, size):
    numbers = np.arange(math.prod(shape)).reshape(shape)
    tiling = Tiling.of(shape, size)
    assert all(math.prod(extent(region)) <= size for region in tiling)
    joined = np.concatenate([numbers[region].ravel() for region in tiling])
    np.testing.assert_array_equal(joined, numbers.ravel())


def test_tiles_suit_the_work():
    assert choose_tile_size(900, workers=4, cost=2e-4) <= 900 / 4
    assert choose_tile_size(25, workers=4, cost=1e-5) >= 25
    assert 1024 <= choose_tile_size(1000**2, workers=2, cost=1e-3) <= 2048
    # A long scan is not cut into tens of thousands of files, yet loses little when it is killed.
    assert 1000 <= 4000**2 / choose_tile_size(4000**2, workers=2, cost=1e-3) <= 2000
    assert choose_tile_size(4000**2, workers=2, cost=0.1) * 0.1 <= 60
    assert choose_tile_size(10**8, 2, cost=3e-8) == choose_tile_size(10**7, 2, cost=3e-8)
