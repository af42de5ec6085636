import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scanning.standard_map import GRID, assert_right, contents, expected_fli, scan

import jaxfli as jf
from jaxfli.io import atomic
from jaxfli.io.store import open_store
from jaxfli.io.summary import summarize
from jaxfli.scanning.job import Job

# Written by `scan(store=..., tile_size=14)` of standard_map.py, with its middle tile then removed.
VERSION_1 = Path(__file__).with_name("version1.zarr")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def computed(monkeypatch):
    """The tiles computed from now on."""
    tiles, compute = [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda *given: (tiles.append(given), compute(*given))[1])
    return tiles


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_a_partial_store_without_warnings(store):
    scan(store=store, tile_size=7, config={"plot": {}})
    for chunk in store.glob("*/c.0.0"):
        chunk.unlink()
    data = xr.open_zarr(store).load()
    status = data.fli_status
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    assert status.dtype == np.uint8 and data.fli.dims == ("theta", "p")
    assert [meanings[code] for code in status.values[:2, 0]] == ["not_computed", "ok"]
    assert (data.fli.isnull() == (status != 0)).all()
    assert (data.jaxfli_format, json.loads(data.config)) == (1, {"plot": {}})
    assert "jax" in json.loads(data.versions)
    # Only codecs that every Zarr reader has.
    assert {type(codec).__name__ for codec in data.fli.encoding["compressors"]} == {"ZstdCodec"}


def test_store_of_version_1_still_opens():
    data = open_store(VERSION_1)
    assert data.theta.values.tolist() == [0.5, 1, 1.5, 2, 2.5]
    assert data.p.values.tolist() == [third / 3 for third in range(-3, 4)]
    expected = expected_fli(data.theta, data.p).transpose("theta", "p").values
    expected[2:4] = np.nan
    np.testing.assert_allclose(data.fli, expected, rtol=0, atol=1e-10)
    counts = summarize(data)["fli"].counts
    assert (counts[jf.Status.OK], counts[jf.Status.NOT_COMPUTED]) == (21, 14)


def test_store_of_version_1_still_resumes_with_its_own_tiles(store, computed):
    shutil.copytree(VERSION_1, store)
    assert_right(scan(store=store, tile_size=2))
    assert len(computed) == 1


def test_finished_scan_is_reused_and_takes_the_new_plot_settings(store, computed):
    scan(store=store, config={"system": {"k": "0.90"}, "plot": {"title": "old"}})
    computed.clear()
    config = {"system": {"k": 0.9}, "plot": {"title": "new"}, "connection": {"time": 6}}
    assert_right(scan(store=store, config=config))
    assert not computed
    assert json.loads(xr.open_zarr(store).attrs["config"]) == config


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"k": "0.9000000000000000000001"}, "k was 0.9, and is now 0.9000000000000000000001"),
        ({"time": 9}, "indicators.fli.time was 8, and is now 9"),
        ({"grid": {**GRID, "p": jf.Axis(-1, 1, 8)}}, "p.n was 7, and is now 8"),
        ({"grid": dict(reversed(GRID.items()))}, "dimensions was"),
        ({"max_steps": 5}, "solver.max_steps was absent, and is now 5"),
        ({"config": {"system": {"digest": "b"}}}, "system.digest was a, and is now b"),
    ],
)
def test_changed_request_is_refused_by_name_and_loses_nothing(store, change, difference):
    request = {"store": store, "config": {"system": {"digest": "a"}}}
    scan(**request)
    before = contents(store.parent)
    with pytest.raises(jf.InputError, match=f"{difference}(.|\n)*overwrite"):
        scan(**{**request, **change})
    assert contents(store.parent) == before


def test_changed_points_are_refused(store):
    scan(jf.Points({"theta": [1, 2, 3], "p": [0, 0, 0]}), store=store)
    with pytest.raises(jf.InputError, match=r"grid\.columns\.theta was"):
        scan(jf.Points({"theta": [1, 3, 2], "p": [0, 0, 0]}), store=store)


def test_changed_function_is_refused(store):
    def run(step):
        return jf.scan(jf.Map(step, ("x",)), {"x": [1]}, {"fli": jf.FLI(2)}, store=store)

    run(lambda z: 2 * z)
    run(lambda state: 2 * state)
    with pytest.raises(jf.InputError, match="the system's function"):
        run(lambda z: 2.0000000000000004 * z)


def test_overwrite_replaces_a_store_but_not_for_a_bad_request(store):
    scan(store=store)
    before = contents(store.parent)
    no_inverse = jf.Map(lambda z: 2 * z, ("x",))
    with pytest.raises(jf.InputError, match="no inverse"):
        jf.scan(no_inverse, {"x": [1]}, {"fli": jf.FLI(-2)}, store=store, overwrite=True)
    assert contents(store.parent) == before
    assert_right(scan(time=3, store=store, overwrite=True), time=3)
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("file", ["", "notes.txt", "zarr.json"])
def test_what_is_not_a_store_is_never_replaced(store, file, overwrite):
    (store / file).parent.mkdir(exist_ok=True)
    (store / file).write_text('{"attributes": {}}')
    before = contents(store.parent)
    with pytest.raises(jf.InputError, match="not a jaxfli store"):
        scan(store=store, overwrite=overwrite)
    assert contents(store.parent) == before


def test_overwrite_spares_a_file_kept_inside_a_store(store):
    store.mkdir()
    scan(store=store)
    (store / "notes.txt").write_text("mine")
    with pytest.raises(jf.InputError, match=r"also holds 'notes\.txt'"):
        scan(store=store, overwrite=True)
    assert (store / "notes.txt").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_part_of_a_result_saved_by_xarray_is_not_taken_for_the_scan(store):
    scan().isel(p=slice(2)).to_zarr(store)
    with pytest.raises(jf.InputError, match="rewritten by another program"):
        scan(store=store)


def test_missing_newer_and_damaged_stores_are_named(store):
    with pytest.raises(jf.InputError, match="no store at"):
        open_store(store)
    scan(store=store)
    (store / "fli/c.0.0").write_bytes(b"rubbish")
    with pytest.raises(jf.InputError, match="is damaged"):
        summarize(open_store(store))
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"jaxfli_format": 1', '"jaxfli_format": 2'))
    for use in (open_store, lambda path: scan(store=path)):
        with pytest.raises(jf.InputError, match=r"format 2.*Upgrade jaxfli"):
            use(store)


def test_second_writer_is_refused_until_the_first_dies(store):
    code = (
        "import pathlib, sys; from jaxfli.io.atomic import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, store], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(jf.InputError, match="another scan is writing"):
            scan(store=store)
        first.kill()
    assert_right(scan(store=store))


def before_each_disk_change(monkeypatch, act):
    def preceded(call):
        return lambda *arguments, **options: (act(), call(*arguments, **options))[1]

    for name in ("rename", "replace", "symlink", "fsync"):
        monkeypatch.setattr(os, name, preceded(getattr(os, name)))


def assert_whole_or_absent_and_resumable(store, whole):
    if store.exists():
        data = xr.open_zarr(store, chunks=None)
        done = data.fli_status.values == 0
        np.testing.assert_array_equal(data.fli, np.where(done, whole.fli, np.nan))
    xr.testing.assert_identical(scan(store=store).load(), whole)
    assert not [path for path in store.parent.rglob(".*") if path.suffix != ".lock"]


def test_store_is_sound_at_every_instant_a_kill_could_come(tmp_path, monkeypatch):
    """A copy of the folder, taken just before each change, is what kill -9 would leave."""
    live, moments, copying = tmp_path / "live", [], threading.Lock()

    def snapshot():
        # Zarr's own threads only fill the draft folder, which the other moments cover.
        if threading.current_thread() is threading.main_thread() and copying.acquire(False):
            moments.append(tmp_path / str(len(moments)))
            shutil.copytree(live, moments[-1], symlinks=True)
            copying.release()

    with monkeypatch.context() as patch:
        before_each_disk_change(patch, snapshot)
        whole = scan(store=live / "out.zarr", tile_size=21).load()
    assert len(moments) > 16
    for moment in moments:
        assert_whole_or_absent_and_resumable(moment / "out.zarr", whole)


@pytest.mark.parametrize("fraction_written", [0.1, 0.5, 0.7, 0.8, 0.9])
def test_full_disk_is_reported_and_the_scan_carries_on(tmp_path, monkeypatch, fraction_written):
    changes, room = [], float("inf")

    def use_disk():
        changes.append(None)
        if len(changes) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    store = tmp_path / "full" / "out.zarr"
    with monkeypatch.context() as patch:
        before_each_disk_change(patch, use_disk)
        whole = scan(store=tmp_path / "whole.zarr", tile_size=14).load()
        room = len(changes) * (1 + fraction_written)
        with pytest.raises(jf.ComputationError, match=r"No space left.*carries on"):
            scan(store=store, tile_size=14)
    assert_whole_or_absent_and_resumable(store, whole)


def test_disk_without_links_works(store, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "symlink", refuse)
    assert_right(scan(store=store, tile_size=7))
    assert not atomic.was_cut_short(store)


@pytest.mark.parametrize("chunk", ["fli/c.1.0", "fli_status/c.1.0", "p/c.0"])
@pytest.mark.parametrize(
    "spoil",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data[:-5] + b"\x55" * 5],
    ids=["half", "empty", "changed"],
)
def test_a_damaged_chunk_is_named_and_made_again(store, chunk, spoil, computed, caplog):
    scan(store=store, tile_size=14)
    whole = contents(store)
    (store / chunk).write_bytes(spoil((store / chunk).read_bytes()))
    with pytest.raises(jf.InputError, match=f"damaged in {chunk}. Run the same scan"):
        summarize(open_store(store))
    computed.clear()
    assert_right(scan(store=store))
    assert contents(store) == whole and len(computed) == chunk.startswith("fli")
    assert f"damaged in {chunk.removesuffix('/c.0')}" in caplog.text


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(atomic, "LEASE_SECONDS", 1.0)


def test_without_flock_a_live_writer_blocks_and_a_dead_one_on_another_node_does_not(
    store, no_flock
):
    lease = atomic.hidden_sibling(store, "lease")
    with atomic.locked(store):
        left_behind = lease.read_text().replace(socket.gethostname(), "another-node")
        with ThreadPoolExecutor(1) as other, pytest.raises(jf.InputError, match="another scan"):
            other.submit(scan, store=store).result()
    assert "another-node" in left_behind
    lease.write_text(left_behind)
    atomic.hidden_sibling(store, "lock").write_text("1\nanother-node\n")  # The first release's.
    assert_right(scan(store=store))
    assert list(store.parent.iterdir()) == [store]


def test_a_writer_that_has_lost_its_lease_writes_no_more(store, no_flock):
    with atomic.locked(store):
        atomic.hidden_sibling(store, "lease").write_text("another's")
        with pytest.raises(jf.ComputationError, match="taken over"):
            atomic.write_together(store, {"fli/c.0": b""})
    assert not store.exists()


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (("i", "I"), "differ only in case"),
        (("aux", "y"), "'aux'"),
        (("a*", "y"), "'a*'"),
        (("x", "auxin"), ""),
    ],
)
def test_names_that_other_disks_cannot_hold_get_one_warning(store, names, warning, caplog):
    system, grid = jf.Map(lambda z: -z, names), dict.fromkeys(names, (1, 2))
    jf.scan(system, grid, {"f": jf.FLI(1)}, store=store)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
