import shutil
from pathlib import Path
from typing import NamedTuple

import matplotlib.figure  # noqa: F401  (once it is loaded, a scan draws in this process)
import pytest

from jaxfli.cli import main

# At k = 0 the standard map is a shear, whose FLI is known in closed form.
SHEAR = """
[system]
name = "standard-map"
k = 0

[grid]
theta = { min = 0, max = "pi", n = 3 }
p = { min = -1, max = 1, n = 5 }

[indicators.fli]
time = 10

[plot]
dpi = 30
"""


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True, scope="module")
def _no_disk_cache():
    # It would change JAX's global settings for every test that follows.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxfli.engines.cache.use_disk_cache", lambda: None)
        yield


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A current folder that holds only shear.toml."""
    monkeypatch.chdir(tmp_path)
    Path("shear.toml").write_text(SHEAR)
    return tmp_path


@pytest.fixture
def jaxfli(capsys):
    def run(line, *more):
        return Outcome(main([*line.split(), *more]), *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def _scanned(tmp_path_factory, _no_disk_cache):
    place = tmp_path_factory.mktemp("scanned")
    (place / "shear.toml").write_text(SHEAR)
    assert main(["scan", str(place / "shear.toml"), "-o", str(place / "shear.zarr")]) == 0
    return place


@pytest.fixture
def store(_scanned, folder):
    """The finished scan of shear.toml, without its picture."""
    return Path(shutil.copytree(_scanned / "shear.zarr", "shear.zarr"))
