"""Programs that are kept between commands: used again only for the very same computation."""

import os
import shutil
import subprocess
import sys
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest

import jaxfli as jf
from jaxfli.config import user_code
from jaxfli.engines import program_cache, runner
from jaxfli.io.store import open_store

START = {"theta": [0.5, 1.0], "p": 0.25}
CONFIG = """
[system]
name = "standard-map"
k = 2
[grid]
theta = 1
p = { min = 0, max = 1, n = 2 }
[indicators.fli]
time = 3
"""


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Scans as a fresh command would. Gives the values, and how many programs were traced."""
    monkeypatch.setenv("JAXFLI_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(program_cache, "_since", None)
    program_cache.keep_programs()
    traced, trace = [], runner.trace
    monkeypatch.setattr(runner, "trace", lambda *request: traced.append(1) or trace(*request))

    def scan(system, indicator):
        monkeypatch.setattr(runner, "_kernels", OrderedDict())
        traced.clear()
        return jf.scan(system, START, {"value": indicator}).value.values, len(traced)

    return scan


def one_iterate(k):
    """The standard map's FLI, from its Jacobian."""
    bend = k * np.cos(START["theta"])
    return np.log(np.hypot(1 + bend, 2 + bend) / np.sqrt(2))


def test_other_numbers_need_no_tracing_but_other_settings_and_damaged_entries_do(traces, tmp_path):
    for k, count in ((1, 1), (2, 0)):
        values, traced = traces(jf.StandardMap(k), jf.FLI(1))
        assert traced == count and values == pytest.approx(one_iterate(k))
    (entry,) = (tmp_path / "programs").iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert [traces(jf.StandardMap(1), jf.FLI(1))[1] for _ in range(2)] == [1, 0]
    assert traces(jf.StandardMap(1), jf.FLI(-1))[1] == 1
    assert traces(jf.StandardMap(1), jf.FLI(1, running_max=True))[1] == 1


def test_a_users_function_or_class_is_never_kept(traces, tmp_path):
    class Doubled(jf.FLI):
        def value(self, end):
            return 2 * super().value(end)

    assert traces(jf.StandardMap(1), Doubled(1))[0] == pytest.approx(2 * one_iterate(1))
    assert traces(jf.Map(lambda z: 2 * z, ("theta", "p")), jf.FLI(1))[0] == pytest.approx(np.log(2))
    assert not any((tmp_path / "programs").iterdir())


def test_nothing_kept_is_used_once_a_users_file_has_run(traces, tmp_path):
    traces(jf.StandardMap(1), jf.FLI(1))
    (tmp_path / "model.py").write_text("NAME = 1")
    user_code.load("model.py:NAME", tmp_path.joinpath)
    assert traces(jf.StandardMap(1), jf.FLI(1))[1] == 1


@pytest.mark.slow
def test_a_command_sees_an_edit_to_the_package(tmp_path):
    package = shutil.copytree(Path(jf.__file__).parent, tmp_path / "jaxfli")
    (tmp_path / "map.toml").write_text(CONFIG)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "JAXFLI_CACHE_DIR": str(tmp_path)}

    def scan():
        command = [sys.executable, "-B", "-m", "jaxfli", "scan", "map.toml", "--overwrite"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        return open_store(tmp_path / "map.zarr").fli.values

    before = scan()
    assert any((tmp_path / "programs").iterdir()) and (scan() == before).all()
    source = package / "indicators" / "fli.py"
    source.write_text(
        source.read_text().replace("return now.log_lengths[0]", "return 0 * now.y[0]")
    )
    assert before.all() and not scan().any()
