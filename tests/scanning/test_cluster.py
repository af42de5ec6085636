"""A real scheduler and worker processes, on loopback."""

import itertools
import os
import pickle
import signal
import socket
import sys
import textwrap
import threading

import numpy as np
import pytest
import xarray as xr
from scanning.standard_map import GRID, assert_right, scan

import jaxfli as jf
from jaxfli.io.writer import StoreWriter
from jaxfli.scanning import cluster


@pytest.fixture(scope="module")
def client():
    with (
        cluster.connect(workers=2) as own,
        cluster.connect(scheduler=own.scheduler.address) as by_address,
    ):
        yield by_address


def test_each_local_worker_sees_its_own_gpu_and_takes_memory_on_demand(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,2")
    names = ("CUDA_VISIBLE_DEVICES", "XLA_PYTHON_CLIENT_PREALLOCATE")
    with cluster.connect(workers=2) as client:
        seen = client.run(lambda: [os.environ[name] for name in names])
    assert sorted(seen.values()) == [["2", "false"], ["5", "false"]]


def test_workers_give_the_local_values(client):
    xr.testing.assert_identical(scan(time=200, client=client, tile_size=2), scan(time=200))


def test_system_from_a_file_reaches_workers_which_trace_it_once(client, tmp_path, monkeypatch):
    log = tmp_path / "traces"
    source = f"""
        import os
        import jax.numpy as jnp

        def kick(theta):
            with open({str(log)!r}, "a") as log:
                print(os.getpid(), file=log)
            return 0.9 * jnp.sin(theta)

        def step(z):
            p = z[1] + kick(z[0])
            return jnp.stack([z[0] + p, p])
    """
    (tmp_path / "only_here.py").write_text(textwrap.dedent(source))
    monkeypatch.syspath_prepend(tmp_path)
    import only_here

    system = jf.Map(lambda z: only_here.step(z), ("theta", "p"))
    assert_right(jf.scan(system, GRID, {"fli": jf.FLI(8)}, client=client, tile_size=1))

    traces = log.read_text().split()
    on_client = traces.count(str(os.getpid()))
    on_workers = [traces.count(str(pid)) for pid in client.run(os.getpid).values()]
    # The client compiles once, and a worker that compiled for each of its tiles would trace more.
    assert 0 < max(on_workers) <= on_client


def test_a_large_table_goes_to_each_worker_once(client, monkeypatch):
    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: (sent.append(a), submit(*a, **k))[1])
    rates = np.arange(1.0, 300_000)
    system = jf.Map(lambda z, p: z * p["rates"][z[0].astype(int)], ["x"], {"rates": rates})
    data = jf.scan(system, {"x": [1, 7, 9999]}, {"f": jf.FLI(1)}, client=client, tile_size=1)
    np.testing.assert_allclose(data["f"], np.log([2, 8, 10_000]))
    assert len(sent) == 3 and len(pickle.dumps(sent)) < 10_000


def test_system_that_cannot_be_sent_is_refused(client):
    lock = threading.Lock()
    system = jf.Map(lambda z: 2 * z if lock else z, ("x",))
    with pytest.raises(jf.InputError, match="cannot be sent to the workers"):
        jf.scan(system, {"x": np.ones(1)}, {"fli": jf.FLI(2)}, client=client)


def test_interrupted_scan_frees_the_workers(client, monkeypatch):
    count, asked = cluster.ClusterRunner.workers, itertools.count()

    def interrupt(runner):
        if next(asked) == 4:
            raise KeyboardInterrupt
        return count(runner)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cluster.ClusterRunner, "workers", interrupt)
        scan(time=10**11, client=client, tile_size=1)
    assert_right(scan(client=client, tile_size=1))


def test_killed_worker_loses_nothing(client, tmp_path, monkeypatch):
    victims, write = list(client.run(os.getpid).values())[:1], StoreWriter.write

    def write_and_kill(*given):
        write(*given)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(StoreWriter, "write", write_and_kill)
    data = scan(time=10**5, client=client, tile_size=1, store=tmp_path / "out.zarr")
    assert not victims
    xr.testing.assert_identical(data.load(), scan(time=10**5))


def test_lost_scheduler_is_reported_and_the_store_resumes(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    write, store = StoreWriter.write, tmp_path / "out.zarr"
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp", **options) as doomed,
        Client(doomed.scheduler_address, set_as_default=False) as client,
        monkeypatch.context() as patch,
    ):
        patch.setattr(StoreWriter, "write", lambda *given: (write(*given), doomed.close()))
        with pytest.raises(jf.ComputationError, match=r"scheduler was lost.*carries on"):
            scan(client=client, tile_size=1, store=store)
    assert_right(scan(store=store))


def test_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with (
            pytest.raises(jf.InputError, match=f"cannot reach .*{address}"),
            cluster.connect(address),
        ):
            pass


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(jf.InputError, match=r"dask\[distributed\]"), cluster.connect(workers=1):
        pass
