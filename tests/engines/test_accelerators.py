"""What guards the users of a GPU, tried with stand-ins for one."""

import os
import sys
import zlib
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxfli as jf
from jaxfli.engines import cache, runner
from jaxfli.engines.choice import engine_for
from jaxfli.engines.cuda import trust
from jaxfli.engines.evaluate import evaluate
from jaxfli.engines.native import machine
from jaxfli.engines.xla import XLALanes


class Gpu:
    device_kind, compute_capability = "Stand-in", "9.0"
    client = SimpleNamespace(platform_version="cuda 12")


@pytest.fixture
def choose(monkeypatch, tmp_path):
    """What `auto` takes in a new process beside one GPU, whose trial is the given program."""
    monkeypatch.setenv("JAXFLI_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(trust, "TRIAL_SECONDS", 2)

    def run(program, driver="550"):
        gpus = [Gpu()]
        monkeypatch.setattr(trust, "devices", lambda: gpus)
        monkeypatch.setattr(trust, "driver_version", lambda: driver)
        monkeypatch.setattr(trust, "TRIAL_COMMAND", [sys.executable, "-S", "-c", program])
        trust._all_pass.cache_clear()
        (engine,) = {engine_for(jf.Solver(), "gpu") for _ in range(2)}
        return engine

    yield run
    trust._all_pass.cache_clear()


@pytest.mark.parametrize(
    ("program", "told"),
    [
        ("print('a section differs')", "a section differs"),
        ("import os; os.kill(os.getpid(), 9)", "it ended with -9"),
        ("print('passed'); raise SystemExit(1)", "failed its trial"),
        ("raise RuntimeError('no kernel image')", "no kernel image"),
        ("import time; time.sleep(60)", "did not finish"),
    ],
)
def test_a_failed_trial_is_told_once_and_leads_to_xla(program, told, choose, caplog):
    assert choose(program) == "xla"
    (message,) = caplog.messages
    assert told in message and "running on XLA" in message


def test_a_trial_is_repeated_only_for_another_driver(choose):
    assert choose("print('passed')") == "cuda"
    assert choose("print('wrong')") == "cuda"
    assert choose("print('wrong')", driver="560") == "xla"


def test_the_cuda_engine_without_a_gpu_is_refused_with_the_cure():
    with pytest.raises(jf.InputError, match=r"needs an NVIDIA GPU.*\[cuda\]"):
        jf.scan(jf.StandardMap(1), {"theta": 1, "p": 0}, {"f": jf.FLI(1)}, engine="cuda")


def test_any_failure_of_the_compiler_falls_back_to_xla(monkeypatch, caplog):
    def broken(*_):
        raise RuntimeError("LLVM ERROR: out of registers\nand more")

    monkeypatch.setattr(machine, "load", broken)
    doubling = jf.Map(lambda z: 2 * z, ["a"])
    assert jf.scan(doubling, {"a": 1}, {"f": jf.FLI(3)})["f"] == pytest.approx(np.log(8))
    assert "out of registers); running on XLA" in caplog.text
    with pytest.raises(jf.ComputationError, match='Use engine = "auto" or "xla"'):
        jf.scan(doubling, {"a": 1}, {"f": jf.FLI(3)}, engine="native")


def test_an_accelerators_buffers_follow_the_jobs_size():
    lanes = XLALanes(SimpleNamespace(sizes=(5, 30, 2)))
    for points in (1, 700, 50_000, 10**6):
        width, capacity = lanes.sizes("gpu", points)
        assert width <= capacity and points <= capacity <= max(8 * points, 512)


def test_the_energy_is_checked_on_the_tiles_own_device(monkeypatch):
    used, run = [], runner.run
    noting = lambda *given: (used.append(given[3]), run(*given))[1]
    monkeypatch.setattr(runner, "run", noting)
    points, device = dict.fromkeys(("x", "y", "py"), np.zeros((1, 1))), jax.local_devices()[1]
    evaluate(jf.HenonHeiles(energy=0.1), {"f": jf.FLI(1)}, points, jf.Solver(), device=device)
    assert used == [device, device]


def test_a_truncated_file_in_xlas_cache_is_dropped(tmp_path):
    whole = zlib.compress(os.urandom(1000))
    (tmp_path / "whole-cache").write_bytes(whole)
    (tmp_path / "cut-cache").write_bytes(whole[:500])
    cache._drop_damaged_entries(tmp_path)
    assert [entry.name for entry in tmp_path.glob("*-cache")] == ["whole-cache"]
