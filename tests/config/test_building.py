from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from jaxfli import InputError
from jaxfli.config.document import Config, read_system
from jaxfli.config.resolving import resolve_target
from jaxfli.config.scan import ScanRequest
from jaxfli.config.targets import read_target
from jaxfli.declaration import systems

PLAIN = ("plot=none", "indicators={fli={time=1}}")
FROM_FILE = (*PLAIN, "grid=none", "points.file=a.csv")


@pytest.mark.parametrize("name", systems())
def test_what_a_table_says_of_its_system_is_true(name):
    required = read_system({"name": name}).required
    table = read_system({"name": name} | dict.fromkeys(required, "0.25"))
    system = table.build()
    assert (system.name, system.coordinates) == (name, table.coordinates)
    assert (system.derived, system.level or None) == (table.derived, table.level)
    assert set(system.parameters()) == {*table.parameters, *table.settings}


def test_a_preset_gives_the_mass_ratio_and_keys_refine_it(tubes):
    table = "system={preset=earth-moon,jacobi=3.15,root=-1,start_time=2,secondary_radius=0.004}"
    system = tubes(*PLAIN, table).arguments()["system"]
    assert system.mu.exact == Fraction("1.215058560962404e-2")
    assert (system.jacobi, system.root, system.start_time) == (3.15, -1, 2)
    assert system.parameters()["secondary_radius"] == 0.004


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("system.preset=earth-mon", "system.preset: unknown preset.*'earth-moon'"),
        ("system.mu=0.7", "system.mu: .*at most 1/2"),
        ("grid.y=none", "grid: no value for y"),
        ("indicators.fli.vector=[1,0]", "indicators.fli.vector: give 4"),
    ],
)
def test_a_mistake_found_while_building_names_its_key(tubes, setting, message):
    with pytest.raises(InputError, match=f"^tubes.toml: {message}"):
        tubes(*PLAIN, setting).arguments()


def test_an_orbit_that_does_not_exist_is_blamed_on_its_window(tubes):
    with pytest.raises(InputError, match=r"^tubes.toml: indicators.stable.window.around: .*L2"):
        tubes("system.jacobi=3.04", "plot=none", "indicators.unstable=none").arguments()


def test_a_named_orbit_moves_with_a_parameter_axis(tubes):
    job = tubes(
        "system={preset=earth-moon}",
        "grid.jacobi=[3.17, 3.17753765840264]",
        "plot=none",
        "indicators.stable=none",
    ).arguments()
    at = lambda jacobi: job["indicators"](job["system"].replace(jacobi=jacobi))["unstable"]
    assert at("3.17").describe() != at("3.17753765840264").describe()
    # Where the L1 orbit of that energy crosses y = 0, from JPL's catalogue.
    assert "[0.82485622," in at("3.17753765840264").describe()["window"]["around"]


def test_files_are_found_beside_the_config_not_in_the_current_folder(tubes, tmp_path):
    (tmp_path / "run").mkdir()
    Path("a.csv").write_text("theta,p\n9,9\n")
    Path("run/a.csv").write_text("1;0,5\n2;0,25\n")
    Path("run/a.toml").write_text(
        '[system]\nname = "standard-map"\nk = 1\n[indicators.fli]\ntime = 3\n'
        '[points]\nfile = "a.csv"\ncolumns = ["p", "theta"]\ndecimal = ","\n'
    )
    config = Config.load("run/a.toml")
    assert ScanRequest(config).starts.grid.columns["theta"].tolist() == [[0.5, 0.25]]
    curve = read_target({"file": "a.csv", "columns": ["p", "theta"]})
    rows = resolve_target(config, curve, config.system.build())
    np.testing.assert_array_equal(rows, [[0.5, 1], [0.25, 2]])


def test_full_states_need_no_jacobi_constant(tubes):
    Path("a.csv").write_text("x,y,vx,vy,jacobi\n0.8,0,0,0.1,3.1\n0.7,0,0,0.2,3.0\n")
    job = tubes(*FROM_FILE, "system.jacobi=none").arguments()
    assert set(job["grid"].columns) == {"x", "y", "vx", "vy"}


def test_a_file_may_give_each_point_its_energy_and_leave_a_coordinate_to_fixed(tubes, caplog):
    Path("a.csv").write_text("x,vx,jacobi\n0.8,0,3.1\n0.7,0,3.0\n")
    points = tubes(*FROM_FILE, "points.fixed.y=0").arguments()["grid"]
    assert (points.columns["jacobi"].tolist(), points.fixed) == ([[3.1, 3.0]], {"y": 0})
    assert "system.jacobi: a.csv has its own" in caplog.text


@pytest.mark.parametrize(
    ("mu", "used", "warns"),
    [("none", "0.0121", False), ("0.0121", "0.0121", False), ("0.0122", "0.0122", True)],
)
def test_a_files_mass_ratio_is_used_or_its_disagreement_reported(tubes, caplog, mu, used, warns):
    Path("a.csv").write_text("x,y,vx,vy,Mass ratio\n0.8,0,0,0.1,0.0121\n0.7,0,0,0.2,0.0121\n")
    job = tubes(*FROM_FILE, f"system.mu={mu}").arguments()
    assert job["system"].mu.exact == Fraction(used)
    assert "mu" not in job["grid"].columns
    assert ("0.0122 is used, but a.csv has 0.0121" in caplog.text) == warns


def test_a_missing_points_file_is_blamed_on_its_key(tubes):
    with pytest.raises(InputError, match=r"^tubes.toml: points.file: a.csv: there is no such file"):
        tubes(*FROM_FILE)
