"""A user's file, named orbits, spectra, histories and sections, through the commands."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

MODEL = """\
import jax.numpy as jnp
import numpy as np
import jaxfli as jf

TENTH = jnp.array(0.1)
print("loading")

def step(t, z, params):
    return jnp.array([params["rate"] * z[0], TENTH * z[1]])

saddle = jf.Map(step, coordinates=("a", "b"))
nameless = jf.Map(step)

def made(rate):
    return jf.Map(lambda z: [rate * z[0], TENTH * z[1]], ("a", "b"))
"""
CONFIG = """
[system]
name = "model.py:saddle"
rate = 2
[orbits.origin]
guess = [0.3, 0.2]
[grid]
a = [0, 1e-3]
b = [0, 1e-3, 2e-3]
[indicators.l]
kind = "lyapunov"
time = 3
vector = [0, 1]
[indicators.near]
time = 3
vector = [1, 0]
window = { around = "origin", radius = 1 }
[plot]
dpi = 30
"""


@pytest.fixture(autouse=True)
def _model(folder):
    (folder / "sub").mkdir()
    Path("sub/model.py").write_text(MODEL)
    Path("sub/own.toml").write_text(CONFIG)


def edit(old, new):
    Path("sub/model.py").write_text(MODEL.replace(old, new))


def test_a_file_beside_the_config_is_scanned_but_never_run_by_its_store(jaxfli):
    code, out, _ = jaxfli("scan sub/own.toml --json")
    assert (code, json.loads(out)["sizes"]) == (0, {"a": 2, "b": 3})
    data = xr.open_zarr("own.zarr")
    assert data.l.dims == ("a", "b", "l_index")
    assert data.l[0, 0].values == pytest.approx(np.log([2, 0.1]), abs=1e-14)
    assert data.near.values == pytest.approx(np.log(8), abs=1e-14)

    edit("0.1)", "0.2)")
    code, _, err = jaxfli("scan sub/own.toml")
    assert code == 2 and "system.file_sha256 was" in err
    edit('print("loading")', 'open("ran", "w")')
    for line in ("plot own.zarr --set plot.at.l_index=1", "info own.zarr", "export own.zarr"):
        assert jaxfli(line).code == 0
    assert not Path("ran").exists()
    assert "l[0],l[1],l_status" in Path("own.csv").read_text()


@pytest.mark.parametrize("name", ["saddle", "nameless", "made"])
def test_a_named_orbit_of_a_users_system_has_its_multiplier(jaxfli, name):
    out = jaxfli(f"orbit sub/own.toml origin --json --set system.name=model.py:{name}").out
    assert json.loads(out)["multiplier"] == pytest.approx(2)


def test_a_users_parameter_can_be_an_axis(jaxfli):
    line = "scan sub/own.toml --set system.rate=none --set grid.rate=[2,3] --set grid.a=0"
    assert jaxfli(line + " --set grid.b=0").code == 0
    assert xr.open_zarr("own.zarr").l[:, 0].values == pytest.approx(np.log([2, 3]))


@pytest.mark.slow
def test_a_users_file_reaches_the_workers_in_float64(jaxfli):
    assert jaxfli("scan sub/own.toml --workers 1").code == 0
    assert xr.open_zarr("own.zarr").l[0, 0].values == pytest.approx(np.log([2, 0.1]), abs=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TENTH * z[1]])", "z[1], z[1]])", "model.py:8: the function must return 2 real numbers"),
        ("* z[0], TENTH * z[1]])", "* np.sin(z[0]), z[1]])", "model.py:9: NumPy was called"),
        ("TENTH * z[1]])", "1 if z[1] > 0 else 0])", "model.py:9: a Python `if`"),
        ("TENTH * z[1]])", "z[2]])", "model.py:9: the index 2 is outside"),
        ('["rate"]', '["speed"]', "model.py:9: there is no parameter 'speed'"),
        ('params["rate"]', "2", "system.rate: the system's equations do not use"),
        ("import numpy as np", "import nonesuch", "model.py:2: ModuleNotFoundError"),
        ('print("loading")', "print(", "model.py:6: SyntaxError"),
        ('print("loading")', "raise SystemExit(0)", "model.py:6: SystemExit"),
        ("saddle =", "sadle =", "Did you mean 'sadle'"),
        ("nameless = jf.Map(step)", "saddle = step", "wrap it"),
    ],
)
def test_a_mistake_in_the_file_is_pointed_at(jaxfli, old, new, message):
    edit(old, new)
    code, _, err = jaxfli("scan sub/own.toml")
    assert code == 2 and message in err and "Traceback" not in err
    assert not Path("own.zarr").exists()


def test_a_perturbation_comes_from_a_file_with_its_parameters(jaxfli):
    Path("drag.py").write_text("def drag(t, z, params):\n    return -params['drag'] * z[2:]\n")
    Path("drag.toml").write_text(
        '[system]\npreset = "sun-jupiter"\nperturbation = "drag.py:drag"\nparams = { drag = 0 }\n'
        "[grid]\nx = 1.03\ny = 0\nvx = 0\nvy = 0.1\ndrag = [0, 0.1]\n"
        "[indicators.f]\ntime = 2\n[plot]\ndpi = 30\n"
    )
    assert jaxfli("scan drag.toml").code == 0
    import jaxfli as jf

    start = {"x": 1.03, "y": 0, "vx": 0, "vy": 0.1}
    plain = float(jf.scan(jf.CR3BP.preset("sun-jupiter"), start, {"f": jf.FLI(2)}).f)
    values = xr.open_zarr("drag.zarr").f.values
    assert values[0] == pytest.approx(plain, abs=1e-9) and abs(values[1] - plain) > 1e-3


def test_a_history_of_the_shear_matches_its_closed_form(jaxfli):
    assert "start = { theta = …, p = … }" in jaxfli("history shear.toml").err
    line = "history shear.toml --json --csv h.csv --set history.start={theta=1,p=1}"
    data = json.loads(jaxfli(line).out)
    n = np.arange(1, 11)
    assert data["time"] == n.tolist()
    assert data["fli"] == pytest.approx(np.log(((n + 1) ** 2 + 1) / 2) / 2)
    assert Path("shear-history.png").exists() and jaxfli(line).code == 2  # h.csv is kept.


def test_a_section_is_drawn_and_listed(jaxfli):
    assert jaxfli("section shear.toml --set section.time=4 --csv s.csv").code == 0
    rows = np.genfromtxt("s.csv", delimiter=",", names=True)
    assert len(rows) == 15 * 5 and Path("shear-section.png").exists()
    assert rows["theta"][rows["orbit"] == 3] == pytest.approx(0.5 * np.arange(5))
